"""Whether the stack is starved of reactant, or only has a high resistance.

Either takes the cells to their voltage limit, which cuts the current. A resistance's voltage then falls
in proportion. A starved stack's falls by far more.
"""

from gains.battery.model import Direction, Model
from node.control.estimation.observation import Voltage
from node.control.sensors.readings import ACTIVE_ABOVE

STARVED_V, NEAR_LIMIT_V = 0.04, 0.01  # in a cell
PEAK_LASTS_S = 60.0
TRAILS_S = 20.0  # for which a voltmeter may still show a step of the whole rating


class Starvation:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._peak_v = self._peak_a = self._peak_s = 0.0
        self._most_a, self._least_a = 0.0, model.rated_a  # that the voltmeter may still be showing

    def shows(self, voltage: Voltage | None, way: Direction, seconds: float) -> bool:
        self._peak_s -= seconds
        if voltage is None:
            return False
        excess_v, amps = way * voltage.residual_v, way * voltage.current_a
        faded_a = self._model.rated_a * seconds / TRAILS_S
        self._most_a = max(amps, self._most_a - faded_a)
        self._least_a = min(amps, self._least_a + faded_a)
        at_limit = way * (self._model.cell_limits_v[way > 0] - voltage.cell_v) < NEAR_LIMIT_V
        if at_limit and amps == self._most_a and (excess_v > self._peak_v or self._peak_s <= 0):
            self._peak_v, self._peak_a, self._peak_s = excess_v, amps, PEAK_LASTS_S
        was_cut = self._peak_s > 0 and ACTIVE_ABOVE * self._model.rated_a < amps < self._peak_a
        bent = was_cut and self._peak_v * amps / self._peak_a - excess_v > STARVED_V
        return bent and amps == self._least_a
