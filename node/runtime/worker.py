"""A thread for work on a disk that may hang.

A call into such a disk cannot be cancelled. So the caller stops waiting, and the thread, unlike an
executor's, does not keep its process from ending.
"""

import asyncio
import errno
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

IDLE_S = 5.0  # after which the thread ends, until there is work again
MOMENT_S = 0.2
BACK_OFF_S = 10.0  # for which nobody stands waiting on a disk that has taken more than a moment


class Worker:
    """Does its jobs in order. Behind one that is overdue, only the latest is kept."""

    def __init__(self) -> None:
        self._jobs: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._lock = threading.Condition()
        self._running = self._idle = False
        self._overdue = False
        self._skip_until = 0.0

    async def do(self, work: Callable[[], T], timeout_s: float) -> T:
        """Raises what `work` does, or TimeoutError, an OSError. The work may then still be done."""
        loop, ended, hopeless = asyncio.get_running_loop(), asyncio.Event(), self._overdue

        def tell(_: object) -> None:
            with suppress(RuntimeError):  # the event loop has closed
                loop.call_soon_threadsafe(ended.set)

        job = self.start(work)
        if not hopeless:
            job.add_done_callback(tell)
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await ended.wait()
        if self._is_late(job):
            raise TimeoutError(errno.ETIMEDOUT, "The disk does not answer")
        return job.result()

    def try_now(self, work: Callable[[], object]) -> None:
        """For a caller that cannot await. On a sound disk, the work is done when this returns."""
        waits = not self._overdue and time.monotonic() >= self._skip_until
        job = self.start(work)
        if waits:
            wait([job], MOMENT_S)
            if self._is_late(job):
                self._skip_until = time.monotonic() + BACK_OFF_S

    def start(self, work: Callable[[], T]) -> Future[T]:
        job: Future[T] = Future()
        with self._lock:
            if self._overdue or time.monotonic() < self._skip_until:
                self._jobs.clear()
            self._jobs.append((work, job))
            self._idle = False
            self._lock.notify()
            if not self._running:
                threading.Thread(target=self._work, daemon=True).start()
                self._running = True
        return job

    def _is_late(self, job: Future[Any]) -> bool:
        with self._lock:
            late = not job.done()
            self._overdue |= late and not self._idle
        return late

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._jobs:
                    self._idle, self._overdue = True, False
                if not self._lock.wait_for(lambda: self._jobs, IDLE_S):
                    self._running = False
                    return
                work, job = self._jobs.popleft()
            try:
                job.set_result(work())
            except Exception as error:
                job.set_exception(error)
