"""For how long the tank has stood still, and what it should have done meanwhile.

Only flow carries charge to the tank, so an inlet OCV that moves proves that the pump runs. Two things
move it with no flow, and are allowed for. It drifts with the temperature. And slow mixing goes on in
the tank's dead corners, which makes it sag against the charge that came before.
"""

import math
import operator
from collections import deque
from typing import NamedTuple

from node.control.estimation.observation import SLOW_TANK_PULL, Trend
from node.control.sensors.readings import ACTIVE_ABOVE

LATE_S = 45.0  # by which a healthy tank may answer late at full flow
HEAVY_LOAD = 0.25  # of the rating
FAST_S = 120.0  # within which neither drift nor self-discharge makes a move
MARKS = 40  # that are kept


class Sums(NamedTuple):
    """Each adds up from the start, so the difference of two covers the time between them."""

    seconds: float = 0.0
    heavy_s: float = 0.0  # under a heavy load
    seen: float = 0.0  # the inlet's move, in SOC as are the rest
    counted: float = 0.0  # the charge
    due: float = 0.0  # the tank's move by the battery file
    late_due: float = 0.0
    sag: float = 0.0  # at most
    drift: float = 0.0

    def since(self, then: "Sums") -> "Sums":
        return Sums(*map(operator.sub, self, then))

    def beyond_sag(self, then: "Sums") -> float:
        """The inlet's move since then, less what needs no flow."""
        seen = self.seen - then.seen
        sign = math.copysign(1.0, seen)
        sag, drift = sign * (self.sag - then.sag), sign * (self.drift - then.drift)
        return sign * seen - max(sag, 0.0) - max(drift, 0.0)

    def missing(self, expected: float) -> float:
        """How much of that move the inlet has not shown. A move the other way counts for nothing."""
        return abs(expected) - max(self.seen * math.copysign(1.0, expected), 0.0)

    def shortfall(self, expected: float) -> float:
        """That, less what dead corners may have held back."""
        held_back = math.copysign(1.0, expected) * (SLOW_TANK_PULL * expected + self.sag)
        return self.missing(expected) + min(held_back, 0.0)


class Tank:
    def __init__(self) -> None:
        self.now = Sums()
        self._marks = [self.now]  # since the tank last moved
        self._recent: deque[Sums] = deque(maxlen=MARKS)
        self._late_rate = 0.0

    @property
    def still(self) -> Sums:
        """Since the tank last moved."""
        return self.now.since(self._marks[0])

    def restart(self) -> None:
        self._marks = [self.now]

    def add(self, trend: Trend, known: bool) -> None:
        """While the inlet's moves are not `known`, the evidence stays as it is."""
        now, seconds = self.now, trend.seconds
        if not known:
            self.now = now._replace(seconds=now.seconds + seconds)
            return
        rate = trend.tank_change / seconds
        self._late_rate -= math.expm1(-seconds / LATE_S) * (rate - self._late_rate)
        self.now = Sums(
            now.seconds + seconds,
            now.heavy_s + seconds * (abs(trend.load) >= HEAVY_LOAD),
            now.seen + (trend.move or 0.0),
            now.counted + trend.counted * (abs(trend.load) > ACTIVE_ABOVE),
            now.due + trend.tank_change,
            now.late_due + self._late_rate * seconds,
            now.sag - SLOW_TANK_PULL * trend.slow_rate * seconds,
            now.drift + trend.drift,
        )
        self._recent.append(self.now)
        marks = self._marks
        for index in reversed(range(len(marks))):
            if self.now.beyond_sag(marks[index]) > trend.least_move:
                del marks[: index + 1]
                break
        marks.append(self.now)
        if len(marks) > MARKS:
            del marks[1]

    def has_moved_fast(self, by: float, since_s: float) -> bool:
        since_s = max(since_s, self.now.seconds - FAST_S)
        return any(self.now.beyond_sag(m) > by for m in self._recent if m.seconds >= since_s)
