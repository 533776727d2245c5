"""What the electrodes allow: the limiting current of mass transfer, and the cells' voltage.

The voltage limit is the current at which the model reaches the bound. A voltmeter corrects the model
by what it has just read at the current that then flowed, and never by the limit that was sent. So it
makes no difference how late the converter obeys.
"""

import math

from gains.battery.model import SOC_FLOOR, Direction, Model, headroom
from node.control.estimation.cell_voltage import LOADED, CellVoltage
from node.control.estimation.observation import Voltage
from node.control.sensors.readings import ACTIVE_ABOVE
from node.control.types import Estimate

LIMITING_SHARE = 0.8  # of the limiting current, that is allowed
VOLTAGE_MARGIN_V = 0.005
OFFSET_V = 0.02  # of a residual under current, that is not taken for resistance
NEAR_V = 0.1  # to the bound, within which a higher resistance is believed at once
EASES_S = 60.0
RESOLUTION = 2e-4  # of the rating


class Electrodes:
    """For one direction. A voltmeter that fails leaves its last correction in force."""

    def __init__(self, model: Model, cell: CellVoltage, direction: Direction) -> None:
        self._model, self._cell, self._way = model, cell, direction
        self._bound_v = model.cell_limits_v[direction > 0] - direction * VOLTAGE_MARGIN_V
        self._celsius = model.battery.electrolyte.temperature_c
        self._offset_v = self._ohms = self._latest_ohms = 0.0

    def correct(self, voltage: Voltage | None, celsius: float, seconds: float) -> None:
        """A starved stack's resistance grows with the current, so the highest seen eases slowly."""
        self._celsius, way, rated_a = celsius, self._way, self._model.rated_a
        if voltage is None:
            return
        excess_v, amps = way * voltage.residual_v, max(way * voltage.current_a, 0.0)
        ohms = max(voltage.usual_ohms, 0.0)
        if amps > ACTIVE_ABOVE * rated_a:
            ohms = max(excess_v - OFFSET_V, 0.0) / max(amps, LOADED * rated_a)
        if ohms > self._ohms and way * (self._bound_v - voltage.cell_v) < NEAR_V:
            self._ohms = ohms
        else:
            self._ohms -= math.expm1(-seconds / EASES_S) * (ohms - self._ohms)
        self._latest_ohms, self._offset_v = ohms, excess_v - ohms * amps
        if amps < LOADED * rated_a:  # an error seen one way excuses nothing the other way
            self._offset_v = max(self._offset_v, 0.0)

    def limits_a(self, estimate: Estimate, worst_outlet: float) -> tuple[float, float]:
        """By mass transfer, and by the voltage."""
        transfer_a = self._cell.transfer_a(estimate.flow_l_per_s, estimate.pump_gain)
        limiting_a = transfer_a * max(headroom(worst_outlet, self._way), SOC_FLOOR)
        way, rated_a = self._way, self._model.rated_a
        within_a, step_a = 0.0, rated_a
        while within_a < rated_a and step_a > RESOLUTION * rated_a:  # a bisection
            amps, step_a = within_a + step_a, step_a / 2
            cell_v = self._cell.volts(estimate.outlet_soc, transfer_a, way * amps, self._celsius)
            if way * (self._bound_v - cell_v) >= self._offset_v + self._ohms * amps:
                within_a = amps
        return LIMITING_SHARE * limiting_a, within_a

    def flow_for(self, outlet: float, amps: float) -> float:
        """The least flow at which both limits allow this current; infinite if none does."""
        way, ohms = self._way, self._cell.ohms + self._latest_ohms
        surface_v = self._bound_v - way * (self._offset_v + ohms * amps)
        surface = self._model.soc(surface_v, self._celsius)
        lead = min(LIMITING_SHARE * headroom(outlet, way), way * (surface - outlet))
        return self._cell.flow_for(amps / lead) if lead > SOC_FLOOR else math.inf
