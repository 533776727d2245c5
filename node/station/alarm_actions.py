"""What an operator can do to an alarm. Each attempt is audited, whether it is accepted or not."""

import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

from node.process.alarms import ALARMS
from node.process.events import Event, Kind
from node.station.conditions import LONGEST_SHELVING_S, Conditions
from node.station.logins import Caller, Logins
from node.station.orders import Outcome

MAX_TEXT = 200  # of a comment, or of a refused value in the audit log

_NODE = Caller("vrb-node", "node")
_VERBS = {
    "acknowledge": "acknowledged",
    "comment": "commented on",
    "shelve": "shelved",
    "unshelve": "unshelved",
}


class AlarmActions:
    """An `event_id` is that of the alarm's latest event, which shows that the user has seen it."""

    def __init__(
        self,
        unit: str,
        conditions: Conditions,
        logins: Logins,
        emit: Callable[[Event], Awaitable[None]],
        settle: Callable[[], Awaitable[None]],
    ) -> None:
        self._unit, self._conditions, self._logins = unit, conditions, logins
        self._emit, self._settle = emit, settle

    async def acknowledge(
        self, who: Caller, name: str, event_id: str, comment: str = ""
    ) -> Outcome:
        outcome, comment = self._check(who, name, event_id), comment[:MAX_TEXT]
        if outcome is Outcome.ACCEPTED:
            if self._conditions.latest(name).acknowledged:
                outcome = Outcome.ALREADY_ACKNOWLEDGED
            else:
                await self._emit(self._conditions.acknowledge(name, who.name, comment))
        return await self._answer(who, "acknowledge", name, outcome, comment=comment)

    async def comment(self, who: Caller, name: str, event_id: str, comment: str) -> Outcome:
        outcome, comment = self._check(who, name, event_id), comment[:MAX_TEXT]
        if outcome is Outcome.ACCEPTED and comment:
            await self._emit(self._conditions.comment(name, who.name, comment))
        return await self._answer(who, "comment", name, outcome, comment=comment)

    async def shelve(self, who: Caller, name: str, seconds: float) -> Outcome:
        if (outcome := self._check(who, name)) is Outcome.ACCEPTED:
            if not 0 < seconds <= LONGEST_SHELVING_S:
                outcome = Outcome.SHELVING_OUT_OF_RANGE
            elif self._is_shelved(name):
                outcome = Outcome.ALREADY_SHELVED
            else:
                await self._emit(self._conditions.shelve(name, seconds))
        asked = seconds if math.isfinite(seconds) else str(seconds)
        return await self._answer(who, "shelve", name, outcome, new=asked)

    async def unshelve(self, who: Caller, name: str) -> Outcome:
        if (outcome := self._check(who, name)) is Outcome.ACCEPTED:
            if self._is_shelved(name):
                await self._emit(self._conditions.unshelve(name, time.time()))
            else:
                outcome = Outcome.NOT_SHELVED
        return await self._answer(who, "unshelve", name, outcome)

    async def end_shelving(self, name: str, when: float, why: str) -> None:
        """By the node itself, if it is shelved."""
        if self._is_shelved(name):
            await self._emit(self._conditions.unshelve(name, when))
            await self._audit(_NODE, "unshelve", name, Outcome.ACCEPTED, comment=why)

    async def end_overdue_shelving(self) -> bool:
        """Returns whether there was any."""
        for name in (overdue := self._conditions.overdue()):
            await self.end_shelving(name, time.time(), "its time is up")
        return bool(overdue)

    def _is_shelved(self, name: str) -> bool:
        return self._conditions.latest(name).shelved_until is not None

    def _check(self, who: Caller, name: str, event_id: str | None = None) -> Outcome:
        if not self._logins.may_operate(who):
            return Outcome.NOT_ALLOWED
        if name not in ALARMS or event_id not in (None, self._conditions.latest(name).id):
            return Outcome.UNKNOWN_EVENT
        return Outcome.ACCEPTED

    async def _answer(
        self, who: Caller, kind: Kind, name: str, outcome: Outcome, **details: Any
    ) -> Outcome:
        await self._audit(who, kind, name, outcome, **details)
        await self._settle()
        return outcome

    async def _audit(
        self, who: Caller, kind: Kind, name: str, outcome: Outcome, **details: Any
    ) -> None:
        await self._emit(
            Event(
                unit=self._unit, kind=kind, name=name, user=who.name, source=who.source,
                message=f"{who.name} {_VERBS[kind]} {name}: {outcome.value}",
                result=outcome.value, **details,
            )
        )  # fmt: skip
