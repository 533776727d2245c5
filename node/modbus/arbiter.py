"""Who has the line next."""

import asyncio
import math
from typing import NamedTuple


class _Waiter(NamedTuple):
    rank: float
    overdue_at: float
    turn: asyncio.Future[None]


class Arbiter:
    """A lock that goes to the lowest rank, and that a task keeps until it next waits for anything.

    So a sample's read and write follow each other, whoever else is waiting.
    """

    def __init__(self) -> None:
        self._taken = False
        self._last: object = None  # the task that had it
        self._waiters: list[_Waiter] = []

    @property
    def overdue_at(self) -> float:
        """When the first of those who wait can wait no longer."""
        return min((waiter.overdue_at for waiter in self._waiters), default=math.inf)

    async def take(self, rank: float, overdue_at: float, timeout_s: float | None) -> None:
        """Raises TimeoutError."""
        task = asyncio.current_task()
        if self._taken or (self._waiters and self._last is not task):
            waiter = _Waiter(rank, overdue_at, asyncio.get_running_loop().create_future())
            self._waiters.append(waiter)
            if not self._taken:  # those ahead may have given up
                self.release()
            try:
                async with asyncio.timeout(timeout_s):
                    await waiter.turn
            except BaseException:
                if waiter.turn.done() and not waiter.turn.cancelled():
                    self.release()
                raise
            finally:
                self._waiters.remove(waiter)
        self._taken, self._last = True, task

    def release(self) -> None:
        self._taken = False
        if self._waiters:
            asyncio.get_running_loop().call_soon(self._hand_over)

    def _hand_over(self) -> None:
        waiting = [waiter for waiter in self._waiters if not waiter.turn.done()]
        if waiting and not self._taken:
            self._taken = True
            min(waiting, key=lambda waiter: waiter.rank).turn.set_result(None)
