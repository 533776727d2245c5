"""What happened: a change in an alarm, or something that a user did or tried."""

import math
import secrets
import time
from dataclasses import dataclass, field
from typing import Literal

from node.process.orders import BUTTONS

SAME_VALUE = 2e-6  # a value is still the same after a change of unit, or as a 32-bit float

Kind = Literal["alarm", "write", "acknowledge", "comment", "shelve", "unshelve", "login"]


def new_id() -> str:
    return secrets.token_hex(16)


@dataclass(frozen=True, kw_only=True)
class Event:
    time: float = field(default_factory=lambda: time.time())
    unit: str  # empty for a login
    kind: Kind
    name: str  # of the alarm or the variable
    message: str
    severity: int = 100
    # Of an alarm:
    active: bool = False
    acknowledged: bool = False
    comment: str = ""
    # Of an action:
    user: str = ""
    source: str = ""
    old: float | None = None
    new: float | str | None = None
    result: str = ""  # the name of an OPC UA status code
    id: str = field(default_factory=new_id)
    # `export events` has its columns in this order, so add new fields here at the end.
    onset: float | None = None  # when the alarm was raised, or the first of `count` actions came
    cleared: float | None = None  # when the alarm's cause went
    count: int = 1  # of the actions that were folded into this one; `time` is that of the last
    shelved_until: float | None = None  # of an alarm
    acknowledged_by: str = ""  # `user` is whoever did the latest thing to it

    @property
    def changed_something(self) -> bool:
        """Of an action. What a button changes shows in events or values of its own."""
        if self.result not in ("Good", "Uncertain") or self.name in BUTTONS:
            return False
        if self.old is None or not isinstance(self.new, int | float):
            return True
        return not math.isclose(self.old, self.new, rel_tol=SAME_VALUE)
