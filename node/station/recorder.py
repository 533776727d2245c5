"""Writes the history and the audit log, and reads the history, without blocking the event loop.

Each commit rewrites a dozen pages, however little it adds. So samples wait in memory for minutes, which
spares a flash disk; an event or a reader has them written at once.

No trouble with the disk raises from here, or holds a caller for long. It shows in `failures`.
"""

import asyncio
import math
import sqlite3
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

from gains.errors import UserError
from node.config.settings import Settings
from node.process.events import Event
from node.runtime.pacing import period_s
from node.runtime.worker import Worker
from node.station.repeats import Repeats
from node.station.spool import HANG_S, Spool
from node.storage.history.database import History, history_path
from node.storage.history.flush_request import request_path
from node.storage.history.retention import Retention
from node.storage.history.salvage import RecoveringHistory
from node.storage.security.audit import AuditLog

T = TypeVar("T")
_Rows = Sequence[Sequence[object]]

FLUSH_S = 1.0
SAMPLES_WAIT_S = 240.0  # of the plant's time
MOST_WAITING = 4000  # samples of all units, so that no commit takes long
AUDIT_TIMEOUT_S = 0.5  # of the reply to an action
START_TIMEOUT_S = 1.0  # of the front's start; a salvage can take minutes
QUERY_TIMEOUT_S = 30.0


class Recorder:
    def __init__(self, settings: Settings) -> None:
        path = history_path(settings.state_dir)
        audit = AuditLog(settings.state_dir, settings.audit_max_mb)
        self._retention = _retention(settings)
        self._file = RecoveringHistory(path)
        self._history = Spool(path, self._append, "samples", "starts", "alarms", "actions")
        self._audit = Spool(audit.path, audit.append, "actions")
        self._repeats = Repeats()
        self._started: set[object] = set()  # the units that have a sample
        self._waiting: list[asyncio.Future[bool]] = []
        self._flush_request, self._worker = request_path(path), Worker()
        self._samples_wait_s = min(period_s(SAMPLES_WAIT_S, settings.speed), SAMPLES_WAIT_S)
        self._due_at = 0.0  # the next write of the history

    @property
    def failures(self) -> set[str]:
        """The files that could not be written at the last attempt, or whose disk hangs."""
        return {spool.path.name for spool in (self._history, self._audit) if spool.failing}

    def add_sample(self, *row: object) -> None:
        if self._retention:
            self._history.add("samples", row)
            if row[0] not in self._started:
                self._started.add(row[0])
                self._history.add("starts", row[:2])
                self._due_at = 0.0

    def add_event(self, event: Event) -> None:
        if event.kind == "alarm":
            self._history.add("alarms", event)
            self._due_at = 0.0
        elif actions := self._repeats.take(event, time.monotonic()):
            self._add_actions(actions)
            self._audit.start()

    async def audited(self, with_history: bool = False) -> None:
        """Returns when the actions so far are synced to the audit log, or after a moment."""
        spools = [self._audit, self._history] if with_history else [self._audit]
        await asyncio.gather(*(spool.flush(AUDIT_TIMEOUT_S) for spool in spools))

    async def written(self) -> bool:
        """Whether all that was added before the call is on disk. Waits for the next flush."""
        waiter: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting.append(waiter)
        return await waiter

    async def query(self, read: Callable[[History], T], latest: bool = True) -> T:
        """Raises sqlite3.Error. Without `latest`, the samples that wait are left out."""
        if latest:
            await self._history.flush(HANG_S)
        if self._history.hanging:
            raise sqlite3.OperationalError("the history is busy")
        try:
            async with asyncio.timeout(QUERY_TIMEOUT_S):
                return await self._in_thread(lambda: self._file.use(read))
        except (OSError, UserError) as error:  # TimeoutError is one
            raise sqlite3.OperationalError(str(error)) from error

    async def run(self) -> None:
        while True:
            await asyncio.sleep(FLUSH_S)
            self._add_actions(self._repeats.due(time.monotonic()))
            requested = False
            with suppress(OSError):
                requested = await self._worker.do(self._flush_request.exists, FLUSH_S)
            crowded = self._history.waiting >= MOST_WAITING
            if requested or crowded or self.failures or time.monotonic() >= self._due_at:
                await self.flush()
            if requested:
                self._worker.start(self._flush_request.unlink)

    async def flush(self, always: bool = False) -> None:
        """`always` is for the start: it raises UserError if the history is a later release's."""
        self._add_actions(self._repeats.due(time.monotonic()))
        self._due_at = time.monotonic() + self._samples_wait_s
        waiting, timeout_s = list(self._waiting), START_TIMEOUT_S if always else HANG_S
        done = await asyncio.gather(self._history.flush(timeout_s), self._audit.flush(timeout_s))
        self._waiting = [waiter for waiter in self._waiting if waiter not in waiting]
        for waiter in waiting:
            if not waiter.done():
                waiter.set_result(all(done))
        if always and isinstance(self._history.error, UserError):
            raise self._history.error

    async def close(self) -> None:
        self._add_actions(self._repeats.due(math.inf))
        await self.flush()
        with suppress(OSError, sqlite3.Error):
            async with asyncio.timeout(0 if self._history.hanging else HANG_S):
                await self._in_thread(self._file.close)
        await self._history.close()
        await self._audit.close()

    def _add_actions(self, actions: Iterable[Event]) -> None:
        for action in actions:
            self._history.add("actions", action)
            self._audit.add("actions", action)
            self._due_at = 0.0

    async def _in_thread(self, job: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._history.thread.submit(job))

    def _append(
        self, samples: _Rows, starts: _Rows, alarms: list[Event], actions: list[Event]
    ) -> None:
        events = alarms + actions
        self._file.use(lambda history: history.append(samples, events, self._retention, starts))


def _retention(settings: Settings) -> Retention | None:
    if not settings.history_days:
        return None
    units = settings.all_units
    intervals_s = [settings.record_every(unit) * unit.sample_time_s for unit in units]
    # A change of state adds a row, so in real time any sample may. A simulation counts plant time.
    shortest_s = [unit.sample_time_s for unit in units] if settings.speed == 1 else intervals_s
    return Retention(
        keep_s=86_400 * settings.history_days,
        least_row_s=1 / sum(1 / seconds for seconds in shortest_s),
        longest_interval_s=max(intervals_s),
    )
