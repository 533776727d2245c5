"""The OCVs against the counted charge: whether they agree, and whether they are the right way round."""

from gains.battery.model import Model
from node.control.debounce import ABSENT, CANNOT_TELL, Verdict, verdict
from node.control.estimation.observation import (
    LARGEST_ZERO,
    SLOW_TANK_PULL,
    SLOW_TANK_S,
    Observation,
    Trend,
)

GAP_DOUBT = 0.5  # of s₂ − s₁, by which a count may misplace the outlet


def outlet_ahead(seen: Observation, lenient: bool) -> float:
    """With the inlet OCV failed: how far the outlet has run ahead of the count, over what it may."""
    estimate = seen.estimate
    if estimate is None or not estimate.doubt or seen.socs[0] or not seen.socs[1]:
        return 0.0
    misfit = lenient * GAP_DOUBT * abs(estimate.outlet_soc - estimate.inlet_soc)
    return seen.direction * estimate.outlet_lead / (estimate.doubt + misfit)


class ChargeBalance:
    """Whether the OCVs show the charge that the current sensor counts."""

    SPAN = 0.04  # of SOC, over which an agreement counts
    AGREED, TOLERANCE = 0.4, 0.6  # of the larger of the two; wear explains far less
    SLACK = 0.02  # of SOC, for what the stack and the pipes hold unseen
    LEAST_LOAD = 0.05  # of the rated current; slower than this, a sensor's offset would count

    def __init__(self, model: Model) -> None:
        self._model = model
        self._full_s = model.capacity_c / model.rated_a
        self._window_s = 2 * self.SPAN * self._full_s / self.LEAST_LOAD
        self._begin(None)

    def _begin(self, soc: float | None, slow_rate: float = 0.0) -> None:
        self._start = soc
        self._counted = self._furthest = self._elapsed_s = 0.0
        self._doubted = 0.0  # of the count, from readings that may be the sensor's zero
        # The tank's dead corners may yet take up this much of the charge that came before.
        self._owed = SLOW_TANK_PULL * SLOW_TANK_S * slow_rate

    def judge(self, trend: Trend) -> Verdict:
        self._counted += trend.counted
        self._elapsed_s += trend.seconds
        if abs(trend.load) < LARGEST_ZERO:
            self._doubted += trend.load * trend.seconds / self._full_s
        if not trend.unbroken:
            self._begin(None)
        if trend.inlet is None or not trend.unbroken:
            return CANNOT_TELL
        soc = self._model.mixed_soc(trend.inlet, trend.outlet or trend.inlet + trend.gap)
        if self._start is None:
            self._begin(soc, trend.slow_rate)
            return ABSENT
        seen, counted = soc - self._start, self._counted
        larger, surplus = max(abs(seen), abs(counted)), counted - seen
        self._furthest = max(self._furthest, larger)  # a reversal does not undo the error
        owed = sum(abs(part) for part in (self._owed, self._doubted) if part * surplus > 0)
        violated = abs(surplus) > self.TOLERANCE * self._furthest + self.SLACK + owed
        agreed = larger >= self.SPAN and abs(surplus) <= self.AGREED * larger
        if violated or agreed or self._elapsed_s > self._window_s:
            self._begin(soc, trend.slow_rate)
        return verdict(violated)


class Swap:
    """Whether the two OCV cells are wired the wrong way round.

    The gap between them is then the opposite of the current's, though the SOC moves with the current.
    A current of the wrong sign gives the same gap, and moves the SOC against it.
    """

    LEAST_GAP, OPPOSED = 0.015, -0.3
    WASHOUTS = 0.7  # for which it must last; a reversal takes less to come down the pipes
    LEAST_MOVE = 0.01  # of the count; a tank's dead corners could make less
    FOLLOWS = 0.4, 3.0  # times the count; a drained stack that fills moves much faster

    def __init__(self, model: Model) -> None:
        self._model = model
        self._start: float | None = None
        self._washouts = self._counted = 0.0

    def judge(self, trend: Trend) -> Verdict:
        self._washouts += trend.washouts
        self._counted += trend.counted
        if not trend.unbroken or abs(trend.gap) <= self.LEAST_GAP or trend.gap * trend.counted <= 0:
            self._start = None
        elif trend.inlet is None or trend.outlet is None:
            pass
        elif (trend.outlet - trend.inlet) / trend.gap >= self.OPPOSED:
            self._start = None
            return ABSENT
        elif self._start is None:
            self._start = self._model.mixed_soc(trend.outlet, trend.inlet)
            self._washouts = self._counted = 0.0
        elif self._washouts >= self.WASHOUTS and abs(self._counted) >= self.LEAST_MOVE:
            moved = self._model.mixed_soc(trend.outlet, trend.inlet) - self._start
            return verdict(self.FOLLOWS[0] < moved / self._counted < self.FOLLOWS[1], absent=False)
        return CANNOT_TELL
