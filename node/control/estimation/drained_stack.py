"""Whether a node that has just started meets a stack that stood still before it came.

The stack's voltage shows it at once, while no current flows. The outlet's cell shows it when the stack's
content has come down the pipe. A battery with neither must be taken to have stood.
"""

import math

from gains.battery.model import Model
from node.control.sensors.readings import ACTIVE_ABOVE, NOT_FITTED, Scan

DRAINED_SHARE = 0.67  # a stack under this share of the inlet's SOC is more than any X_s explains
GAP_DOUBT = 2.0  # a worn battery's s₂ − s₁ may be this many times the battery file's
LIVE_CELL_V = 0.5  # less is a sensor that is missing or has failed
SEEN_AFTER = 1.0  # stack volumes pumped, beyond the pipes'


class DrainedStack:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._washouts = -model.battery.plumbing.pipes_l / model.stack_l
        self._first = self.looking = True
        self.gap = 0.0  # by which the first sample's stack has sunk below the tank

    def is_found(self, scan: Scan, celsius: float, gap: float, litres: float) -> bool:
        """`gap` is the s₂ − s₁ that the current explains. Readings count whatever their quality."""
        model, readings, first, self._first = self._model, scan.readings, self._first, False
        self._washouts += litres / model.stack_l
        cell_v = readings["stack_voltage"].value / model.cells
        inlet, outlet, stack = (
            model.soc(volts, celsius) if volts > LIVE_CELL_V else math.nan
            for volts in (readings["inlet_ocv"].value, readings["outlet_ocv"].value, cell_v)
        )
        least = DRAINED_SHARE * (inlet + GAP_DOUBT * min(gap, 0)) if 0.05 < inlet < 0.99 else 0.0
        if first and not math.isnan(stack):  # it settles the matter, and gas cannot fake it
            drained, self.looking = stack < least, False
            self.gap = min(0.0, stack - inlet)
        else:
            drained = outlet < least or readings["outlet_ocv"].quality is NOT_FITTED
            self.looking = not drained and self._washouts < SEEN_AFTER
        if first and abs(readings["current"].value) > ACTIVE_ABOVE * model.rated_a:  # the pump runs
            drained, self.looking, self.gap = False, False, 0.0
        return drained
