"""One unit id on a line, and the manners that keep a dead one from harming its neighbours.

- A device that answers goes before one that is silent.
- One that has waited half a period cuts short a reply that is taking unusually long.
- A silent one rests between attempts, so that all the silent ones take a third of the line at most.
- Over Modbus TCP, one that is kept waiting tries a connection of its own. If the far end refuses,
  ignores or drops that, it goes back, and none tries again for ten minutes.
"""

import asyncio
import math
from collections.abc import Sequence
from typing import NamedTuple

from node.modbus.gap import Gap
from node.modbus.line import Line, Terms, frame_gap_s
from node.modbus.requests import LinkError, NoConnection, Read, Refused, Request, Unreachable

OVERDUE, CROWDED = 0.5, 0.2  # of a period, spent waiting for the line
RECONNECT_PAUSES_S = (0.0, 0.05, 0.15)
SPLIT_AGAIN_S = 600.0
LONGEST_REST_S = 5.0  # unless the line needs more


class Pace(NamedTuple):
    timeout_s: float
    period_s: float
    gap_s: float = 0.0  # at least


class Device:
    def __init__(self, line: Line, pace: Pace) -> None:
        self._common = self._line = line
        self.pace = pace
        self._gap = Gap(max(pace.gap_s, frame_gap_s(line.where)), line.gaps)
        self._clock = asyncio.get_running_loop().time
        self._silences = 1  # in a row; until it has answered, it is taken to have missed one
        self._rest_until = 0.0
        self._why_resting = ""
        self._crowded = False

    @property
    def is_silent(self) -> bool:
        return self._silences > 0

    def wake(self) -> None:
        self._rest_until = 0.0

    def close(self) -> None:
        self._common.family.discard(self)
        self._move_to(self._common)

    async def read(self, request: Read, overdue_at: float = math.inf) -> Sequence[int]:
        if self._crowded and not self.is_silent and self._clock() > self._common.splits_after:
            await self._try_a_line_of_its_own(request)
        return request.values(await self.ask(request, overdue_at))

    async def ask(self, request: Request, overdue_at: float = math.inf) -> bytes:
        """A device that was answering may close an idle connection, or each one after its reply.

        Then the request is sent again, which is safe: each of ours can be repeated.
        """
        if self._clock() < self._rest_until:
            raise Unreachable(self._why_resting)
        latest = self._clock() + self.pace.timeout_s
        pauses_s = iter(RECONNECT_PAUSES_S[: 1 if self.is_silent else None])
        while True:
            try:
                return await self._in_turn(request, overdue_at)
            except NoConnection:
                if self._line is not self._common:
                    self._go_back()
                if self._clock() + (pause_s := next(pauses_s, math.inf)) >= latest:
                    self._silences = max(1, self._silences)
                    raise
            await asyncio.sleep(pause_s)

    async def _in_turn(self, request: Request, overdue_at: float) -> bytes:
        line, (timeout_s, period_s, _), asked_at = self._line, self.pace, self._clock()
        line.members.add(self)
        self._common.family.add(self)
        try:
            if self.is_silent:
                await line.arbiter.take(asked_at + OVERDUE * period_s, math.inf, timeout_s)
            else:
                await line.arbiter.take(asked_at, asked_at + OVERDUE * period_s, None)
        except TimeoutError:
            raise Unreachable("no answer, and the line is busy with others") from None
        began = self._clock()
        self._crowded |= began - asked_at > CROWDED * period_s
        grace_s = 0.0 if self.is_silent else 2 * min(timeout_s, period_s)
        terms = Terms(timeout_s, self._gap.needed_s, overdue_at, grace_s)
        try:
            reply = await line.exchange(request, terms)
        except NoConnection:
            raise
        except Refused:
            self._answered()
            raise
        except LinkError as error:
            self._failed(error, self._clock() - began)
            raise
        finally:
            line.arbiter.release()
        self._answered()
        return reply

    def _answered(self) -> None:
        self._gap.note(self._line.last_gap_s, answered=True)
        if self._silences > 1:  # what ailed this one may have ailed the others
            for member in self._common.family:
                member.wake()
        self._silences = 0

    def _failed(self, error: LinkError, held_s: float) -> None:
        if isinstance(error, Unreachable):
            self._gap.note(self._line.last_gap_s, answered=False)
        self._silences += 1
        silent = sum(member.is_silent for member in self._common.family)
        if silent == len(self._common.family):
            rest_s = (silent - 1) * held_s
        else:
            rest_s = max(2 * silent * held_s, min(self._silences * held_s, LONGEST_REST_S))
        if self._silences > 2:
            self._rest_until, self._why_resting = self._clock() + rest_s, str(error)
            if self._line is not self._common:  # there, the silent ones take turns
                self._move_to(self._common)

    async def _try_a_line_of_its_own(self, request: Read) -> None:
        self._crowded = False
        if len(self._line.members) == 1:
            return
        self._move_to(line := Line(self._common.where, self._common))
        line.members.add(self)
        try:
            await line.exchange(request, Terms(self.pace.timeout_s, self._gap.needed_s))
        except LinkError:
            self._go_back()

    def _go_back(self) -> None:
        self._move_to(self._common)
        self._common.splits_after = self._clock() + SPLIT_AGAIN_S

    def _move_to(self, line: Line) -> None:
        self._line.leave(self)
        self._line = line
