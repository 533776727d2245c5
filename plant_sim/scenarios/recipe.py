"""The recipe for a log that determines a battery, and a PLC that follows it with no node."""

import math
from collections.abc import Iterator, Sequence

from gains.battery.model import Direction, Model, headroom
from node.control.types import Command
from node.points.plc import SENSORS
from plant_sim.physics.losses import pump_power_w
from plant_sim.physics.plant import Plant
from plant_sim.plc.program import Plc

REST_S, STEP_S = 1200, 600
TURNS_AT = {Direction.CHARGE: 0.8, Direction.DISCHARGE: 0.2}  # the tank's SOC
PUMP_SHARES = (1.0, 0.5, 0.15, 0.75, 0.0, 0.3)  # of its range, each for STEP_S
LOADS = (0.8, 0.3)  # of the rated current; they change halfway through each of the pump's steps
MOST_CONVERSION = 0.4  # by Faraday's law, to which the current is cut at low flow


class OwnPlc(Plc):
    """It ignores the node's registers, and shows its own pump reference in them."""

    def __init__(self, plant: Plant) -> None:
        self._model = Model(plant.battery)
        self._way = Direction.CHARGE if plant.electrolyte.tank_soc < 0.5 else Direction.DISCHARGE
        self._own_v = plant.battery.pump.max_v
        self._began_s: float = REST_S
        super().__init__(plant, self._follow, obey_limits=False)
        plant.prime(self._own_v)

    @property
    def watchdog_tripped(self) -> bool:
        return False

    @property
    def pump_v(self) -> float:
        return self._own_v

    @property
    def own_pump_v(self) -> float | None:
        return self._own_v

    def _follow(self, time_s: float, limits: Command) -> float:
        model, pump, soc = self._model, self.plant.battery.pump, self.plant.electrolyte.tank_soc
        if self._way * (soc - TURNS_AT[self._way]) >= 0:
            self._way, self._began_s = Direction(-self._way), time_s + REST_S
        if time_s < self._began_s:
            self._own_v = pump.max_v
            return 0.0
        share = PUMP_SHARES[math.floor(time_s / STEP_S) % len(PUMP_SHARES)]
        self._own_v = pump.min_v + share * (pump.max_v - pump.min_v)
        load = LOADS[math.floor(time_s / STEP_S + 0.5) % len(LOADS)]
        carried_a = model.coulombs_per_l * model.pump_flow(self._own_v) * headroom(soc, self._way)
        return self._way * min(load * model.rated_a, MOST_CONVERSION * carried_a)


def logged(plant: Plant, samples: int) -> Iterator[Sequence[object]]:
    """The header, and then the rows that the recipe gives."""
    plc, losses = OwnPlc(plant), plant.battery.losses
    yield "time", "pump_voltage", *SENSORS, "pump_power"
    for _ in range(samples):
        values = [getattr(plc.measurement, s.field) * s.scale for s in SENSORS.values()]
        values.append(pump_power_w(losses, plant.flow_l_per_s) if losses else math.nan)
        cells = ("" if math.isnan(value) else float(f"{value:.6g}") for value in values)
        yield plc.time_s, plc.pump_v, *cells
        plc.tick()
