"""The PLC's program, between the node and the plant. Its rules are those of `vrb-node export plc`."""

from collections import deque
from typing import Protocol

from gains.battery.model import clamp
from node.control.types import Command
from node.points.measurement import Measurement
from node.points.plc import WATCHDOG_SAMPLES
from plant_sim.physics.plant import Plant
from plant_sim.plc.faults import BAD_CONTACT, LATE_S, Corruption


class Demand(Protocol):
    def __call__(self, time_s: float, limits: Command) -> float:
        """Amperes, positive to charge. Called once a sample, with time moving forward."""


class Plc:
    def __init__(self, plant: Plant, demand: Demand, obey_limits: bool = True) -> None:
        self.plant = plant
        self.samples = 0
        self.faults: set[str] = set()
        self._corruption = Corruption()
        self.command = Command(0.0, 0.0, 0.0)
        self._earlier = deque([self.command], maxlen=max(1, round(LATE_S / plant.sample_time_s)))
        self.node_heartbeat = 0
        self.demand = demand
        self._obey_limits = obey_limits
        self._seen_heartbeat = 0
        self._still_for = 0
        self.demand_a = demand(0.0, self.command)
        self.measurement = self._scan()

    def reboot(self) -> None:
        """It starts tripped, whatever its registers have retained, until the heartbeat moves."""
        self._seen_heartbeat, self._still_for = self.node_heartbeat, WATCHDOG_SAMPLES
        self.measurement = self._scan()

    @property
    def time_s(self) -> float:
        return round(self.samples * self.plant.sample_time_s, 9)

    @property
    def watchdog_tripped(self) -> bool:
        return self._still_for >= WATCHDOG_SAMPLES

    @property
    def current_a(self) -> float:
        """What flows now. A stopped pump allows nothing, nor does a negative limit or a NaN."""
        if self.watchdog_tripped:
            return 0.0
        if not self._obey_limits or "limits-ignored" in self.faults:
            return self.demand_a
        if not self.command.pump_v > 0:
            return 0.0
        rated_a = self.plant.battery.limits.current_a
        limits = self._earlier[0] if "converter-late" in self.faults else self.command
        if self.demand_a > 0:
            return min(self.demand_a, rated_a, max(0.0, limits.charge_limit_a))
        return max(self.demand_a, -rated_a, min(0.0, -limits.discharge_limit_a))

    @property
    def pump_v(self) -> float:
        """A reference that is negative or no number means full flow."""
        pump, asked_v = self.plant.battery.pump, self.command.pump_v
        if "local-control" in self.faults:
            return (pump.min_v + pump.max_v) / 2
        if self.watchdog_tripped or not asked_v >= 0:
            return pump.max_v
        return clamp(asked_v, pump.min_v, pump.max_v) if asked_v else 0.0

    @property
    def own_pump_v(self) -> float | None:
        """What the PLC itself puts in the pump's register, if it does."""
        return None

    def tick(self) -> None:
        """Run the plant for one sample under the latest command."""
        moved = self.node_heartbeat != self._seen_heartbeat
        self._still_for = 0 if moved else self._still_for + 1
        self._seen_heartbeat = self.node_heartbeat
        self.plant.resistance_factor = BAD_CONTACT if "bad-contact" in self.faults else 1.0
        self.plant.advance(0.0 if "pump-stall" in self.faults else self.pump_v, self.current_a)
        self.samples += 1
        self.demand_a = self.demand(self.time_s, self._heeded())
        before, self.measurement = self.measurement, self._scan()
        self._earlier.append(self.command)
        self.measurement = self._corruption.of(self.measurement, before, self.faults, self.time_s)

    def answer(self, command: Command) -> None:
        """A live node's write and the sample that follows it, without a network between."""
        self.command = command
        self.node_heartbeat += 1
        self.tick()

    def _heeded(self) -> Command:
        """The limits that a demand goes by. Without the node's, it knows the battery's shut-offs."""
        if self._obey_limits:
            return self.command
        limits, percent = self.plant.battery.limits, 100 * self.plant.inlet_soc
        charge_a, discharge_a = percent < limits.soc_max_percent, percent > limits.soc_min_percent
        return Command(self.pump_v, limits.current_a * charge_a, limits.current_a * discharge_a)

    def _scan(self) -> Measurement:
        return self.plant.sense(self.current_a)._replace(
            heartbeat=self.samples % 0x10000,
            watchdog_tripped=self.watchdog_tripped,
            local_control="local-control" in self.faults,
            current_wanted=self.demand_a != 0,
        )
