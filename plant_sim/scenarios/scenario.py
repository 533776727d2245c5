"""A scenario: everything about a simulated run but its controller."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from gains.battery.model import Direction
from gains.battery.parameters import Battery
from plant_sim.physics.flaws import PLANTS, Flaws
from plant_sim.physics.plant import Plant
from plant_sim.plc.program import Demand, Plc
from plant_sim.scenarios.demand import SquareWave

NOMINAL_LOAD = 2 / 3  # of the rated current: the paper's 20 A


@dataclass(frozen=True)
class Scenario:
    battery: Battery
    demand: Callable[[], Demand]  # a factory, since a demand has state and scenarios are rerun
    soc: float = 0.1
    flaws: Flaws = PLANTS["clean"]
    seed: int = 0
    sample_time_s: float = 1.0
    flow_meter: bool = False
    obey_limits: bool = True
    # Only studies use the rest. A run ends at `until_soc` or after `duration_s`, whichever is first.
    setpoint: float = 0.14
    until_soc: float | None = None
    duration_s: float = 86_400.0

    def build(self) -> Plc:
        plant = Plant(
            self.battery, self.sample_time_s, self.soc, self.flaws, self.seed, self.flow_meter
        )
        return Plc(plant, self.demand(), self.obey_limits)

    def is_over(self, plc: Plc) -> bool:
        if plc.time_s >= self.duration_s:
            return True
        end = self.until_soc
        return end is not None and (plc.plant.inlet_soc - end) * (end - self.soc) >= 0


def scored_scenario(battery: Battery, plant: str, direction: Direction, seed: int) -> Scenario:
    """The paper's simulation, on which tracking is scored."""
    start, end = (0.10, 0.85) if direction is Direction.CHARGE else (0.85, 0.10)
    amps = direction * NOMINAL_LOAD * battery.limits.current_a
    return Scenario(
        battery,
        partial(SquareWave, amps, seed),
        start,
        PLANTS[plant],
        seed,
        obey_limits=False,
        until_soc=end,
    )
