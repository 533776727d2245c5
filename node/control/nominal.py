"""What the current and the pump's command should do by the battery file alone.

The monitors compare the readings with this, and not with the estimate, which a fault misleads.
"""

import math

from gains.battery.model import Model, clamp
from node.control.twin import washed

SLOW_TANK_S = 1200.0  # the dead corners of a tank catch up in about this long
SLOW_TANK_PULL = 0.45  # at most, of the change in current: 30 % of the tank against the other 70 %


class Nominal:
    """`tank_change`, `counted`, `load` and `washouts` are of the latest sample."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._volume_l = model.stack_l + model.tank_l
        self.gap = 0.0  # s₂ − s₁
        self.tank_change = 0.0
        self.counted = 0.0  # the change in the whole battery's SOC
        self.load = 0.0  # the current, over the rating
        self.washouts = 0.0  # stack volumes pumped
        self.slow_rate = 0.0  # of the counted SOC, as a tank's dead corners feel it

    def advance(self, command: float, current_a: float, soc: float, seconds: float) -> None:
        model = self._model
        converted = seconds * (
            current_a / (model.coulombs_per_l * model.stack_l) - model.self_discharge(soc)
        )
        self.load = current_a / model.rated_a
        self.washouts = command * seconds / model.stack_l
        z = command * seconds * model.exchange_per_l(0.0)
        kept, added = washed(z)
        mean_gap = kept * self.gap + added * converted
        self.gap = clamp(self.gap + converted - z * mean_gap, -1.0, 1.0)
        self.tank_change = command * seconds * mean_gap / model.tank_l
        self.counted = converted * model.stack_l / self._volume_l
        share = -math.expm1(-seconds / SLOW_TANK_S)
        self.slow_rate += share * (self.counted / seconds - self.slow_rate)
