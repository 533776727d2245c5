"""Whether a node that has just started meets a stack that stood still before it came.

The stack's voltage shows it at once, while no current flows. The outlet's cell shows it when the stack's
content has come down the pipe. A battery with neither must be taken to have stood.
"""

import math

from gains.battery.model import Model
from node.control.current import ACTIVE_ABOVE
from node.control.nominal import Nominal
from node.points.measurement import Measurement

DRAINED_SHARE = 0.67  # a stack under this share of the inlet's SOC is more than any X_s explains
GAP_DOUBT = 2.0  # a worn battery's s₂ − s₁ may be this many times the battery file's
LEAST_GAP = 0.02  # less may be noise, or an offset between the sensors
LIVE_CELL_V = 0.5  # less is a sensor that is missing or has failed
SEEN_AFTER, MIXED_AFTER = 1.0, 3.0  # stack volumes pumped, beyond the pipes'


class FirstLook:
    def __init__(self, model: Model, nominal: Nominal, outlet_fitted: bool) -> None:
        self._model = model
        self._nominal = nominal
        self._outlet_fitted = outlet_fitted
        self._plumbing = model.battery.plumbing
        self._washouts = -self._plumbing.pipes_l / model.stack_l
        self._first = True
        self.unseen_loss = 0.0  # of the whole battery's SOC, that the OCV cells have yet to show

    @property
    def is_over(self) -> bool:
        return self._washouts >= MIXED_AFTER

    def finds_drained(self, sample: Measurement, celsius: float, litres: float) -> bool:
        if self.is_over:
            return False
        model, first, self._first = self._model, self._first, False
        self._washouts += litres / model.stack_l
        inlet, outlet, stack = (
            model.soc(volts, celsius) if volts > LIVE_CELL_V else math.nan
            for volts in (*sample[:2], sample.stack_v / model.battery.stack.cells)
        )
        explained = GAP_DOUBT * min(self._nominal.gap, 0)
        least = DRAINED_SHARE * (inlet + explained) if 0.05 < inlet < 0.99 else 0.0
        drained = self._washouts < SEEN_AFTER and outlet < least
        if first and abs(sample.current_a) > ACTIVE_ABOVE * model.rated_a:  # then the pump runs
            self._washouts, drained = math.inf, False
        elif first:
            drained |= stack < least or (math.isnan(stack) and not self._outlet_fitted)
            self._warn_the_monitors(inlet, outlet, stack)
        if drained or self.is_over:
            self._washouts, self.unseen_loss = math.inf, 0.0
        return drained

    def _warn_the_monitors(self, inlet: float, outlet: float, stack: float) -> None:
        """A stack that has lost a little makes the tank answer a charge late, and short."""
        gaps = (soc - inlet for soc in (outlet, stack))
        self._nominal.gap = min((gap for gap in gaps if gap < -LEAST_GAP), default=0.0)
        if math.isnan(stack):
            stack = DRAINED_SHARE * inlet if self._plumbing.outlet_pipe_l else inlet
        if (unseen := (inlet if math.isnan(outlet) else outlet) - stack) > 0:
            self.unseen_loss = self._model.mixed_soc(0.0, unseen)
