"""The current that the outside world asks of the battery."""

import bisect
import random
from collections.abc import Sequence

from node.control.types import Command


class Constant:
    def __init__(self, amps: float) -> None:
        self._amps = amps

    def __call__(self, time_s: float, limits: Command) -> float:
        return self._amps


class SquareWave:
    """`eq:I`: I = (1 + k)·I_s, with k uniform in ±0.5 and drawn again every 600 s."""

    PERIOD_S = 600

    def __init__(self, nominal_a: float, seed: int) -> None:
        self._nominal_a = nominal_a
        self._random = random.Random(f"current {seed}")
        self._draws = 0
        self._amps = 0.0

    def __call__(self, time_s: float, limits: Command) -> float:
        while self._draws * self.PERIOD_S <= time_s:
            self._amps = self._nominal_a * (1 + self._random.uniform(-0.5, 0.5))
            self._draws += 1
        return self._amps


class Cycles:
    """The square wave until the node shuts that direction off, a rest, and then the other way."""

    REST_S = 600

    def __init__(self, nominal_a: float, seed: int) -> None:
        self._wave = SquareWave(abs(nominal_a), seed)
        self._charging = nominal_a >= 0
        self._rest_until_s = 0.0
        self._turns = 0

    @property
    def completed(self) -> int:
        return self._turns // 2

    def __call__(self, time_s: float, limits: Command) -> float:
        if time_s < self._rest_until_s:
            return 0.0
        ahead, back = limits.charge_limit_a, limits.discharge_limit_a
        if not self._charging:
            ahead, back = back, ahead
        if ahead == 0 and back > 0:  # with both at 0 the node is off or in a fault
            self._charging = not self._charging
            self._turns += 1
            self._rest_until_s = time_s + self.REST_S
            return 0.0
        return self._wave(time_s, limits) * (1 if self._charging else -1)


class Series:
    """Each value holds until the next time, the last one as long as the one before. Then it repeats."""

    def __init__(self, times_s: Sequence[float], amps: Sequence[float]) -> None:
        self.times_s = [time_s - times_s[0] for time_s in times_s]
        self.amps = amps
        self.duration_s = 2 * self.times_s[-1] - self.times_s[-2]

    def __call__(self, time_s: float, limits: Command) -> float:
        return self.amps[bisect.bisect_right(self.times_s, time_s % self.duration_s) - 1]
