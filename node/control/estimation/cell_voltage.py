"""A cell's voltage under current, and what the stack's voltmeter shows beyond it.

It is the OCV at the electrode's surface plus an ohmic drop. The surface's SOC leads the outlet's by
I/(F·k_m·A·c̄), and more flow shortens that lead.
"""

import math

from gains.battery.losses import LossModel
from gains.battery.model import SOC_CEILING, SOC_FLOOR, Model, clamp
from node.control.estimation.observation import Voltage
from node.control.sensors.readings import ACTIVE_ABOVE
from node.control.types import Estimate

ASSUMED_DROP_V = 0.1  # in a cell at the rated current, for a battery with no losses
LOADED = 0.1  # of the rated current, from which a resistance shows
LEARNT_IN_S = 600.0  # slowly, so that a stall stays in the residual until it is found
LARGEST_OFFSET_V = 0.03


class CellVoltage:
    def __init__(self, model: Model, losses: LossModel | None) -> None:
        self._model, self._losses = model, losses
        self.ohms = losses.ohms if losses else ASSUMED_DROP_V / model.rated_a

    def transfer_a(self, flow: float, pump_gain: float) -> float:
        """The limiting current for each unit of headroom, as if the pump never stood still."""
        least = pump_gain * self._model.min_flow
        return (
            self._losses.transfer_a(flow if flow > least else least) if self._losses else math.inf
        )

    def volts(self, outlet: float, transfer_a: float, current_a: float, celsius: float) -> float:
        surface = clamp(outlet + current_a / transfer_a, SOC_FLOOR, SOC_CEILING)
        return self._model.ocv.volts(surface, celsius) + self.ohms * current_a

    def flow_for(self, transfer_a: float) -> float:
        return self._losses.flow_for_transfer(transfer_a) if self._losses else 0.0


class VoltageFit:
    """What is usual in the residual: the voltmeter's offset, and a resistance that the file lacks."""

    def __init__(self, model: Model, cell: CellVoltage) -> None:
        self._model, self._cell = model, cell
        self._offset_v = self.ohms = 0.0

    def compare(self, stack_v: float, estimate: Estimate, amps: float, celsius: float) -> Voltage:
        cell_v = stack_v / self._model.cells
        transfer_a = self._cell.transfer_a(estimate.flow_l_per_s, estimate.pump_gain)
        residual_v = cell_v - self._cell.volts(estimate.outlet_soc, transfer_a, amps, celsius)
        surprise_v = residual_v - self._offset_v - self.ohms * amps
        return Voltage(cell_v, amps, residual_v, surprise_v, self.ohms)

    def learn(self, voltage: Voltage, seconds: float) -> None:
        change_v = -math.expm1(-seconds / LEARNT_IN_S) * voltage.surprise_v
        if (load := abs(voltage.current_a) / self._model.rated_a) < ACTIVE_ABOVE:
            self._offset_v = clamp(self._offset_v + change_v, -LARGEST_OFFSET_V, LARGEST_OFFSET_V)
        elif load > LOADED:
            self.ohms += change_v / voltage.current_a
