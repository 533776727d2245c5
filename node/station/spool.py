"""Rows on their way to one file, on a disk that may be full, gone or hanging."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from node.station.spool_thread import SpoolThread

log = logging.getLogger(__name__)

BACKLOG = 20_000  # rows of each kind that wait in memory while the disk fails; the oldest go first
HANG_S = 5.0  # a disk that takes longer over one job has failed


class Spool:
    """`write` gets a list for each of `kinds`, by name, and writes all or raises. It may block."""

    def __init__(self, path: Path, write: Callable[..., None], *kinds: str) -> None:
        self.path = path
        self.thread = SpoolThread(path.name)
        self.error: Exception | None = None  # of the last attempt
        self._write = write
        self._waiting = {kind: deque[Any](maxlen=BACKLOG) for kind in kinds}
        self._added, self._written = 1, 0  # the first attempt is due even with no rows
        self._attempt: asyncio.Task[None] | None = None
        self._reported = False

    @property
    def failing(self) -> bool:
        return self.error is not None or self.hanging

    @property
    def hanging(self) -> bool:
        return self.thread.busy_s > HANG_S

    @property
    def waiting(self) -> int:
        return self._added - self._written

    def add(self, kind: str, row: object) -> None:
        self._waiting[kind].append(row)
        self._added += 1

    def start(self) -> asyncio.Task[None]:
        """Begin to write what waits, unless an attempt is under way."""
        if self._attempt is None or self._attempt.done():
            self._attempt = asyncio.create_task(self._write_waiting())
        return self._attempt

    async def flush(self, timeout_s: float) -> bool:
        """Whether all that was added is written. Past its timeout, the writing goes on alone."""
        wanted = self._added
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._written < wanted and self.thread.busy_s < timeout_s:
                    await asyncio.shield(self.start())
                    if self.error:
                        break
        self._report()
        return self._written >= wanted

    async def close(self) -> None:
        self.thread.stop()
        if self._attempt:
            self._attempt.cancel()
            await asyncio.wait([self._attempt])

    async def _write_waiting(self) -> None:
        added, batch = self._added, {kind: list(rows) for kind, rows in self._waiting.items()}
        for rows in self._waiting.values():
            rows.clear()
        try:
            await asyncio.wrap_future(self.thread.submit(lambda: self._write(**batch)))
        except Exception as error:  # whatever it is, the front must go on serving
            self.error = error
            for kind, rows in self._waiting.items():
                self._waiting[kind] = deque([*batch[kind], *rows], BACKLOG)
        else:
            self.error, self._written = None, added

    def _report(self) -> None:
        if self.failing == self._reported:
            return
        self._reported = not self._reported
        if self._reported:
            cause = self.error or f"it has been busy for {HANG_S:g} s"
            cure = (
                "free some space" if self.error else "check the disk, unless it is being salvaged"
            )
            log.error("cannot write %s: %s; control goes on, %s", self.path, cause, cure)
        else:
            log.info("writing %s again", self.path)
