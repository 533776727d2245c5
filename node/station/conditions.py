"""The state of a unit's alarms. Each change is a new event, which keeps all that did not change.

Shelving asks a SCADA system to keep an alarm off its list for a while. It changes nothing else: not
the control, the alarm's events or its Boolean. An alarm that comes with a protective action leaves
the shelf whenever it is raised.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from node.control.types import Fault
from node.process.alarms import ALARMS, LOW, STORAGE_FAILED
from node.process.events import Event, new_id

LONGEST_SHELVING_S = 86_400.0

# All others stop the current, narrow its window or take the pump from the operator.
ADVISORY = {name for name, alarm in ALARMS.items() if alarm.severity <= LOW} | {
    Fault.OVERRUN,
    STORAGE_FAILED,
    Fault.IMBALANCE,
}


class Conditions:
    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._latest: dict[str, Event] = {}
        self._shelf_ends: dict[str, float] = {}  # by the monotonic clock

    def latest(self, name: str) -> Event:
        if name not in self._latest:
            self._latest[name] = self._fresh(name, time.time(), acknowledged=True)
        return self._latest[name]

    def active(self) -> set[str]:
        return {name for name, event in self._latest.items() if event.active}

    def retained(self) -> list[Event]:
        """The alarms that an operator should see."""
        return [event for event in self._latest.values() if event.active or not event.acknowledged]

    def shelved_for_s(self, name: str) -> float:
        return max(0.0, self._shelf_ends.get(name, 0.0) - time.monotonic())

    def overdue(self) -> list[str]:
        """Those whose time on the shelf is up."""
        return [name for name in self._shelf_ends if not self.shelved_for_s(name)]

    def restore(self, events: Mapping[str, Event]) -> None:
        """After a restart. A clock that has gone back does not lengthen a shelving."""
        self._latest.update(events)
        for name, event in events.items():
            if event.shelved_until is not None:
                left_s = event.shelved_until - max(time.time(), event.time)
                self._shelf_ends[name] = time.monotonic() + left_s

    def activate(self, name: str, when: float) -> Event:
        until = self.latest(name).shelved_until
        self._latest[name] = self._fresh(name, when, active=True, onset=when, shelved_until=until)
        return self._latest[name]

    def clear(self, name: str, when: float) -> Event:
        return self._change(name, when, active=False, cleared=when, user="", comment="")

    def acknowledge(self, name: str, user: str, comment: str) -> Event:
        """With no comment, the last one stands."""
        comment = comment or self.latest(name).comment
        return self._change(
            name, time.time(), acknowledged=True, acknowledged_by=user, user=user, comment=comment
        )

    def comment(self, name: str, user: str, comment: str) -> Event:
        return self._change(name, time.time(), user=user, comment=comment)

    def shelve(self, name: str, seconds: float) -> Event:
        now, self._shelf_ends[name] = time.time(), time.monotonic() + seconds
        return self._change(name, now, shelved_until=now + seconds)

    def unshelve(self, name: str, when: float) -> Event:
        del self._shelf_ends[name]
        return self._change(name, when, shelved_until=None)

    def _fresh(self, name: str, when: float, **state: Any) -> Event:
        alarm = ALARMS[name]
        return Event(
            time=when, unit=self._unit, kind="alarm", name=str(name), message=alarm.message,
            severity=alarm.severity, **state,
        )  # fmt: skip

    def _change(self, name: str, when: float, **changes: Any) -> Event:
        self._latest[name] = replace(self.latest(name), time=when, id=new_id(), **changes)
        return self._latest[name]
