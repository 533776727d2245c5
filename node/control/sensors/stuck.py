"""Whether a reading has stuck. A quiet or coarse sensor may repeat itself, so there are two tests.

A sensor that has lately moved in most samples must not repeat itself more often than its converter
does by chance. And no sensor may stand still through a change that it could not have missed. A reading
that fails either is suspect, since a PLC may hold its inputs for some seconds, and then failed.
"""

import math

from node.control.sensors.readings import FAILED, GOOD, SUSPECT, Quality

LONGEST_HOLD_S, LONGEST_HOLD = 10.0, 2  # the latter in samples
RECENT, MEMORY = 30, 20_000  # samples
LIVELY, NOISY = (0.5, 0.0), (0.9, 0.3)  # the share of samples that move, and of moves that turn
IMPROBABLE = 1e-11


class Repeats:
    def __init__(self, by_noise: bool) -> None:
        """`by_noise` is for a quantity that may truly ramp and then stay put."""
        self.last = math.nan
        self.step = math.inf  # the smallest move so far
        self._least_moves, self._least_turns = NOISY if by_noise else LIVELY
        self._move = self._missed = self._doubted_s = 0.0
        self._moving = self._turning = 0.0
        self._repeats = 0
        self._seen = self._by_chance = 0.0  # moves, and those that ended a harmless repeat

    def moved(self, value: float) -> None:
        move, kept = value - self.last, 1 - 1 / MEMORY
        self._seen = kept * self._seen + 1
        self._by_chance = kept * self._by_chance + (self._repeats > 0 and not self._has_failed())
        if self._repeats:
            self._moving *= (1 - 1 / RECENT) ** self._repeats
            self._repeats, self._missed, self._doubted_s = 0, 0.0, 0.0
        self._moving += (1 - self._moving) / RECENT
        self._turning += ((move * self._move < 0) - self._turning) / RECENT
        if abs(move) < self.step:
            self.step = abs(move)
        self.last, self._move = value, move

    def repeated(self, may_rest: bool, due: float, seconds: float) -> Quality:
        """`due` is this sample's true change, in units of what the sensor could not miss."""
        self._repeats += 1
        self._missed += due
        if may_rest and not self._has_failed():
            self._moving = self._missed = self._doubted_s = 0.0
        lively = self._moving > self._least_moves and self._turning >= self._least_turns
        improbable = (self._by_chance / self._seen) ** self._repeats < IMPROBABLE
        if self._doubted_s or (lively and improbable) or abs(self._missed) > 1:
            self._doubted_s += seconds
        return FAILED if self._has_failed() else SUSPECT if self._doubted_s else GOOD

    def _has_failed(self) -> bool:
        return self._doubted_s > LONGEST_HOLD_S and self._repeats > LONGEST_HOLD
