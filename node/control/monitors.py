"""Detectors for the faults that a single sample cannot show."""

import math

from gains.battery.model import Model
from node.control.current import LARGEST_ZERO
from node.control.nominal import SLOW_TANK_PULL, SLOW_TANK_S, Nominal


class Repeats:
    """Whether a reading has stuck. A quiet or coarse sensor may repeat itself, so there are two tests.

    A sensor that has moved in every sample for a while is stuck as soon as it repeats itself three
    times, or more if its converter has been seen to repeat by chance. Any sensor is stuck once it has
    stood still through a change that it could not have missed.
    """

    LIVELY_AFTER, STUCK_AFTER, MEMORY = 50, 3, 20_000  # samples
    IMPROBABLE = 1e-11

    def __init__(self) -> None:
        self.stuck = False
        self._last = math.nan
        self._changes = self._repeats = 0
        self._missed = 0.0
        self._seen = self._by_chance = 0.0  # changes, and those that ended a harmless repeat

    def is_repeat(self, value: float) -> bool:
        """Take in a reading. A repeated one is then for `judge`."""
        if value == self._last:
            return True
        if math.isnan(value):  # which is no move
            self._changes = 0
            return False
        kept = 1 - 1 / self.MEMORY
        self._seen = kept * self._seen + 1
        self._by_chance = kept * self._by_chance + (self._repeats > 0 and not self.stuck)
        self._changes = 1 if self._repeats else self._changes + 1
        self._last, self._repeats, self._missed, self.stuck = value, 0, 0.0, False
        return False

    def judge(self, should_move: bool, expected_change: float) -> None:
        """`expected_change` is in units of the least that the sensor could not miss."""
        self._repeats += 1
        self._missed += expected_change
        if not should_move:
            self._changes = 0
        lively = self._changes >= self.LIVELY_AFTER
        improbable = (self._by_chance / self._seen) ** self._repeats < self.IMPROBABLE
        self.stuck |= lively and improbable and self._repeats >= self.STUCK_AFTER
        self.stuck |= abs(self._missed) > 1


class ChargeBalance:
    """Whether the OCVs show the charge that the current sensor counts."""

    SPAN = 0.04  # of SOC, over which an agreement counts
    AGREED, TOLERANCE = 0.4, 0.6  # of the larger of the two; wear explains far less
    SLACK = 0.02  # of SOC, for what the stack and the pipes hold unseen
    LEAST_LOAD = 0.05  # of the rated current; slower than this, a sensor's offset would count
    HOLD_S = 300.0

    def __init__(self, model: Model, nominal: Nominal) -> None:
        self._model = model
        self._nominal = nominal
        capacity_c = model.coulombs_per_l * (model.stack_l + model.tank_l)
        self._full_s = capacity_c / model.rated_a
        self._window_s = 2 * self.SPAN * self._full_s / self.LEAST_LOAD
        self._hold_s = 0.0
        self.restart()

    @property
    def violated(self) -> bool:
        return self._hold_s > 0

    def restart(self) -> None:
        self._start: float | None = None
        self._counted = self._furthest = self._elapsed_s = self._unseen_loss = 0.0
        self._doubted = 0.0  # of the count, from readings that may be the sensor's zero
        # The tank's dead corners may yet take up this much of the charge that came before.
        self._owed = SLOW_TANK_PULL * SLOW_TANK_S * self._nominal.slow_rate

    def wait(self, seconds: float) -> None:
        """A sample whose readings cannot be judged."""
        self._hold_s = max(0.0, self._hold_s - seconds)
        self.restart()

    def add(self, inlet: float, outlet: float, unseen_loss: float, seconds: float) -> None:
        """`unseen_loss` is charge that had gone before the count began, which makes its start unsure."""
        self._hold_s = max(0.0, self._hold_s - seconds)
        soc = self._model.mixed_soc(inlet, outlet)
        if self._start is None:
            self._start, self._unseen_loss = soc, unseen_loss
            return
        self._counted += self._nominal.counted
        self._elapsed_s += seconds
        if abs(self._nominal.load) < LARGEST_ZERO:
            self._doubted += self._nominal.load * seconds / self._full_s
        seen, counted = soc - self._start, self._counted
        larger, surplus = max(abs(seen), abs(counted)), counted - seen
        self._furthest = max(self._furthest, larger)  # a reversal does not undo the error
        owed = sum(abs(part) for part in (self._owed, self._doubted) if part * surplus > 0)
        agreed = larger >= self.SPAN and abs(surplus) <= self.AGREED * larger
        if abs(surplus) > self.TOLERANCE * self._furthest + self.SLACK + self._unseen_loss + owed:
            self._hold_s = self.HOLD_S
            self.restart()
        elif agreed or self._elapsed_s > self._window_s:
            self.restart()


class Swap:
    """Whether the two OCV cells are wired the wrong way round.

    The gap between them is then the opposite of the current's, though the SOC moves with the current.
    A current of the wrong sign gives the same gap, and moves the SOC against it.
    """

    LEAST_GAP = 0.015
    WASHOUTS = 0.7  # for which it must last; a reversal takes less to come down the pipes
    LEAST_MOVE = 0.005
    FOLLOWS = 0.4, 3.0  # times the count; a drained stack that fills moves much faster

    def __init__(self, model: Model, nominal: Nominal) -> None:
        self.swapped = False
        self._model = model
        self._nominal = nominal
        self._start: float | None = None
        self._washouts = self._counted = 0.0

    def clear(self) -> None:
        self.swapped, self._start = False, None

    def add(self, inlet: float, outlet: float) -> None:
        nominal = self._nominal
        driven = abs(nominal.gap) > self.LEAST_GAP and nominal.gap * nominal.counted > 0
        if not (driven and (outlet - inlet) / nominal.gap < -0.3):
            self._start = None
            return
        soc = self._model.mixed_soc(outlet, inlet)
        if self._start is None:
            self._start, self._washouts, self._counted = soc, 0.0, 0.0
        self._washouts += nominal.washouts
        self._counted += nominal.counted
        if self._washouts >= self.WASHOUTS and abs(self._counted) >= self.LEAST_MOVE:
            self.swapped |= self.FOLLOWS[0] < (soc - self._start) / self._counted < self.FOLLOWS[1]
