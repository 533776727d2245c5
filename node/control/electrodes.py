"""What the electrodes allow: the limiting current of mass transfer, and the cells' voltage.

Both depend on the SOC at the electrode's surface, which leads the outlet's by I/(F·k_m·A·c̄). More flow
shortens that lead, so each limit also has a flow that relieves it.
"""

import math

from gains.battery.losses import LossModel
from gains.battery.model import SOC_CEILING, SOC_FLOOR, Direction, Model, clamp, headroom

LIMITING_SHARE = 0.8  # of the limiting current, that is allowed
ASSUMED_DROP_V = 0.1  # in a cell at the rated current, for a battery with no losses
VOLTAGE_MARGIN_V = 0.005
ERROR_SHARE = 0.3  # of a new error in the voltage, that is taken in each sample
_BISECTIONS = 12


class Electrodes:
    def __init__(self, model: Model, losses: LossModel | None) -> None:
        limits = model.battery.limits
        self._model = model
        self._losses = losses
        self._ohms = losses.ohms if losses else ASSUMED_DROP_V / model.rated_a
        self._bounds_v = {
            Direction.CHARGE: limits.cell_max_v,
            Direction.DISCHARGE: limits.cell_min_v,
        }
        self._celsius = model.battery.electrolyte.temperature_c
        self._transfer_a = math.inf
        self._error_v = 0.0  # a cell's measured voltage less the model's
        self._current_a = 0.0

    def observe(
        self, outlet: float, flow: float, current_a: float, stack_v: float, celsius: float
    ) -> None:
        """Once a sample, before the questions below. `stack_v` may be NaN."""
        self._celsius, self._current_a = celsius, current_a
        self._transfer_a = self._losses.transfer_a(flow) if self._losses else math.inf
        measured_v = stack_v / self._model.battery.stack.cells
        error_v = 0.0 if math.isnan(stack_v) else measured_v - self._cell_v(outlet, current_a)
        self._error_v += ERROR_SHARE * (error_v - self._error_v)

    def transfer_limit_a(self, outlet: float, direction: Direction) -> float:
        return LIMITING_SHARE * self._transfer_a * max(headroom(outlet, direction), SOC_FLOOR)

    def voltage_limit_a(self, outlet: float, direction: Direction) -> float:
        low, high = 0.0, self._model.rated_a
        if (allowed_v := self._allowed_v(direction)) is None:
            return high
        if direction * (allowed_v - self._cell_v(outlet, direction * high)) >= 0:
            return high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            within = direction * (allowed_v - self._cell_v(outlet, direction * middle)) >= 0
            low, high = (middle, high) if within else (low, middle)
        return low

    def flow_for(self, outlet: float, direction: Direction, amps: float) -> float:
        """The least flow at which both limits allow this current; infinite if none does."""
        lead = LIMITING_SHARE * headroom(outlet, direction)
        if (allowed_v := self._allowed_v(direction)) is not None:
            surface = self._model.soc(allowed_v - direction * self._ohms * amps, self._celsius)
            lead = min(lead, direction * (surface - outlet))
        if lead <= SOC_FLOOR:
            return math.inf
        return self._losses.flow_for_transfer(amps / lead) if self._losses else 0.0

    def stack_v(self, outlet: float, flow: float, current_a: float) -> float:
        """By the model, at another flow than the present one."""
        transfer_a = self._losses.transfer_a(flow) if self._losses else math.inf
        surface = clamp(outlet + current_a / transfer_a, SOC_FLOOR, SOC_CEILING)
        cell_v = self._model.ocv.volts(surface, self._celsius) + self._ohms * current_a
        return self._model.battery.stack.cells * cell_v

    def _allowed_v(self, direction: Direction) -> float | None:
        """The bound on the model's voltage. An error seen one way excuses nothing the other way."""
        if (bound_v := self._bounds_v[direction]) is None:
            return None
        error_v = direction * self._error_v
        if direction * self._current_a < 0.1 * self._model.rated_a:
            error_v = max(error_v, 0.0)
        return bound_v - direction * (VOLTAGE_MARGIN_V + error_v)

    def _cell_v(self, outlet: float, current_a: float) -> float:
        surface = clamp(outlet + current_a / self._transfer_a, SOC_FLOOR, SOC_CEILING)
        return self._model.ocv.volts(surface, self._celsius) + self._ohms * current_a
