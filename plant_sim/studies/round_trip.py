"""One round trip between equal states of charge, under any way of driving the pump.

The plant ignores the current limits here, so that every strategy meets the same current and none
can look efficient by cutting it. One that takes the outlet out of bounds, or the current past the
limiting current, is marked unsafe instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from gains.battery.model import Model
from gains.battery.parameters import Battery, Losses
from gains.errors import UserError
from node.control.controller import Controller
from node.control.types import Command, Orders
from plant_sim.physics.flaws import PLANTS, Flaws
from plant_sim.physics.losses import limiting_current_a, pump_power_w
from plant_sim.physics.plant import Plant
from plant_sim.plc.program import Demand
from plant_sim.studies.report import table_for

LOW_SOC, HIGH_SOC = 0.15, 0.85
LONGEST_S = 3 * 86_400
_NO_LIMITS = Command(0, math.inf, math.inf)

# From the plant, the current and the time since this half began, to the pump voltage.
Policy = Callable[[Plant, float, float], float]


@dataclass(frozen=True)
class Trip:
    """Charge with the profile, then discharge with the same profile."""

    battery: Battery
    profile: Callable[[], Demand]
    name: str
    flaws: Flaws | None = None  # without them, the noisy plant

    @property
    def losses(self) -> Losses:
        assert self.battery.losses is not None
        return self.battery.losses


class Step(NamedTuple):
    time_s: float  # since this half began
    current_a: float
    mixed_soc: float
    flow_l_per_s: float


class Outcome(NamedTuple):
    efficiency: float  # (out − pumps on discharge) / (in + pumps on charge)
    safe: bool
    steps: list[Step]


def round_trip(trip: Trip, policy: Policy, sample_time_s: float = 1.0) -> Outcome:
    """A longer sample time, for searches, has an instant pump."""
    battery, losses = trip.battery, trip.losses
    flaws = trip.flaws or PLANTS["noisy"]
    if sample_time_s != 1:
        flaws = replace(flaws, pump_lag_s=0.0, delay_samples=0)
    plant = Plant(battery, sample_time_s, LOW_SOC, flaws)
    electrolyte, limits = plant.electrolyte, battery.limits
    electrolyte.max_exchange = 0.1
    plant.prime(battery.pump.min_v)
    drawn_j, safe, steps = {1: 0.0, -1: 0.0}, True, []
    for sign, end in ((1, HIGH_SOC), (-1, LOW_SOC)):
        demand, time_s, soc = trip.profile(), 0.0, electrolyte.mixed_soc
        while sign * (end - soc) > 0:
            amps = sign * max(abs(demand(time_s, _NO_LIMITS)), 1e-9)
            before_v = plant.stack_v(amps)
            plant.advance(policy(plant, amps, time_s), amps)
            flow, start, soc = plant.flow_l_per_s, soc, electrolyte.mixed_soc
            seconds = sample_time_s * (
                1 if sign * (end - soc) > 0 else (end - start) / (soc - start)
            )
            pumps_w = pump_power_w(losses, flow)
            drawn_j[sign] += seconds * (amps * (before_v + plant.stack_v(amps)) / 2 + pumps_w)
            safe &= limits.outlet_min_percent <= 100 * plant.outlet_soc <= limits.outlet_max_percent
            safe &= abs(amps) < limiting_current_a(battery, losses, electrolyte, flow, sign > 0)
            steps.append(Step(time_s, amps, start, flow))
            if (time_s := time_s + sample_time_s) > LONGEST_S:
                raise UserError(
                    f"{trip.name} does not cycle {battery.name!r} in three days; check it"
                )
        if sign > 0:
            # The overshoot of the last sample was not paid for, so is not to be given back.
            drawn_j[-1] += (soc - end) / (HIGH_SOC - LOW_SOC) * drawn_j[1]
    return Outcome(-drawn_j[-1] / drawn_j[1], safe, steps)


def by_flow(battery: Battery, flow: Callable[[Plant, float, float], float]) -> Policy:
    """An open-loop strategy that knows the true SOC."""
    model = Model(battery)
    return lambda plant, amps, time_s: model.pump_voltage(flow(plant, amps, time_s))


def by_node(believed: Battery, orders: Orders) -> Policy:
    """The node's controller, with its own idea of the battery."""
    controller = Controller(table_for(believed, "robust", 1.0))
    return lambda plant, amps, time_s: controller.step(plant.sense(amps), orders).command.pump_v
