"""What a monitor says, and the one class that turns it into a fault."""

from enum import IntEnum


class Verdict(IntEnum):
    ABSENT = 0
    PRESENT = 1
    CANNOT_TELL = 2


ABSENT, PRESENT, CANNOT_TELL = Verdict


def verdict(present: bool, absent: bool = True) -> Verdict:
    """A band in which neither holds gives a fault its hysteresis."""
    return PRESENT if present else ABSENT if absent else CANNOT_TELL


class Debounce:
    """An up-down counter, so a fault that comes and goes still counts. Cannot tell moves nothing.

    Its level fills in `raise_after` of presence and drains in `clear_after` of absence. It is
    active from full until empty.
    """

    def __init__(self, raise_after: float, clear_after: float) -> None:
        self._raise_after, self._clear_after = raise_after, clear_after
        self.level, self.active = 0.0, False

    def force(self, active: bool) -> None:
        self.level, self.active = float(active), active

    def update(self, said: Verdict, elapsed: float = 1.0) -> bool:
        if said is PRESENT:
            self.level += elapsed / self._raise_after
        elif said is ABSENT:
            self.level -= elapsed / self._clear_after
        if not 0 < round(self.level, 9) < 1:
            self.force(self.level > 0.5)
        return self.active
