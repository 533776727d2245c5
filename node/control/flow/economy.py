"""Economy: the conversion per pass at which stack and pumps together lose least.

At a given current and a given SOC of all the electrolyte, more flow brings the stack's SOC nearer the
tank's and thins the boundary layer; both lower the voltage on charge and raise it on discharge. The
pumps' power grows as the square of the flow. Charge or discharge, the best flow is the one that draws
the least power from outside, V·I + P_pumps.

The setpoint is the X that this flow gives, with the stack's own lag. A setpoint that jumped with the
current would have the law race the pump to get there, which costs more than it saves.
"""

from gains.battery.losses import LossModel
from gains.battery.model import MIN_SETPOINT, clamp, conversion
from node.control.flow.law import Situation, steady_flow
from node.control.types import Estimate

SETPOINT_RANGE = (MIN_SETPOINT, 0.6)
_BISECTIONS = 11
SEARCH_EVERY_S, SEARCH_AFTER = 5.0, 0.01  # or at once, when the current has changed by this share


class Economy:
    def __init__(self, losses: LossModel, sample_time_s: float) -> None:
        self._losses = losses
        self._tau = sample_time_s
        self._setpoint = self._cheapest = self._searched_a = self._searched_s = 0.0

    def steer(self, now: Situation, afresh: bool) -> Situation:
        """`now` with the setpoint and its rate of change. `afresh` starts it from the present X."""
        model, estimate = self._losses.model, now.estimate
        x = conversion(estimate.inlet_soc, estimate.outlet_soc, now.direction)
        setpoint = clamp(x if afresh else self._setpoint, *SETPOINT_RANGE)
        now = now._replace(setpoint=setpoint)
        # Protection has the last word: no flow so low that the limits would have to cut the current.
        needed = estimate.flow_at(max(now.least_command, model.min_flow), model.mid_flow)
        amps, self._searched_s = now.smooth_current_a, self._searched_s + self._tau
        changed = abs(amps - self._searched_a) > SEARCH_AFTER * abs(amps)
        if changed or self._searched_s >= SEARCH_EVERY_S:
            self._cheapest = cheapest_flow(self._losses, estimate, amps)
            self._searched_a, self._searched_s = amps, 0.0
        flow = max(self._cheapest, needed)
        rate = (
            (steady_flow(model, now) - flow)
            * setpoint
            * model.exchange_per_l(x, estimate.tank_factor)
        )
        # Below the least setpoint, as after a reversal, it waits for X to catch up.
        self._setpoint = setpoint + self._tau * rate if x >= MIN_SETPOINT / 2 else 0.0
        return now._replace(setpoint_rate=rate)


def cheapest_flow(losses: LossModel, estimate: Estimate, current_a: float) -> float:
    model = losses.model
    tank_l = model.tank_l * estimate.tank_factor
    tank_share = tank_l / (tank_l + model.stack_l)
    mixed = model.mixed_soc(estimate.inlet_soc, estimate.outlet_soc, estimate.tank_factor)
    # At a steady flow Q, the stack's SOC leads the mixed one by this over Q.
    lead = tank_share**2 * current_a / (model.coulombs_per_l * estimate.concentration_factor)

    def drawn_w(flow: float) -> float:
        stack_w = current_a * losses.stack_v(mixed + lead / flow, flow, current_a)
        return stack_w + losses.pumps_w(flow)

    low, high = (estimate.flow_at(q, model.mid_flow) for q in (model.min_flow, model.max_flow))
    for _ in range(_BISECTIONS):  # on the slope
        middle = (low + high) / 2
        low, high = (middle, high) if drawn_w(1.0001 * middle) < drawn_w(middle) else (low, middle)
    return (low + high) / 2
