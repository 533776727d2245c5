"""The battery with its pump, its heat and its sensors."""

import math
from collections import deque
from itertools import pairwise

from gains.battery.parameters import Battery
from node.points.measurement import Measurement
from plant_sim.physics.chemistry import FARADAY
from plant_sim.physics.circuit import Circuit, pipe_volumes_l
from plant_sim.physics.electrolyte import Electrolyte
from plant_sim.physics.flaws import PLANTS, Flaws
from plant_sim.physics.losses import pump_power_w, terminal_voltage
from plant_sim.physics.sensors import Sensors

J_PER_L_K = 1354 * 3.2  # density in g/L, times an assumed heat capacity
BOILING_C = 105.0
COOLING_S = 2 * 3600.0  # the time constant of the loss to the surroundings; assumed


class Plant:
    def __init__(
        self,
        battery: Battery,
        sample_time_s: float,
        soc: float,
        flaws: Flaws = PLANTS["clean"],
        seed: int = 0,
        flow_meter: bool = False,
    ) -> None:
        self.battery = battery
        self.sample_time_s = sample_time_s
        self.flaws = flaws
        plumbed = flaws.needs_circuit or any(pipe_volumes_l(battery, flaws))
        self.electrolyte = (Circuit if plumbed else Electrolyte)(battery, soc, flaws)
        self.flow_l_per_s = 0.0  # the mean of the two sides
        self.resistance_factor = 1.0
        self._pump_points = battery.pump.points()
        self._mid_range = (self._line(battery.pump.min_v) + self._line(battery.pump.max_v)) / 2
        self._fluidity = 1.0
        self._on_the_way_v = deque([0.0] * flaws.delay_samples)
        self._sensors = Sensors(battery, flaws, seed, flow_meter)
        self._follow_viscosity()

    @property
    def inlet_soc(self) -> float:
        return self.electrolyte.soc(self.electrolyte.inlet)

    @property
    def outlet_soc(self) -> float:
        return self.electrolyte.soc(self.electrolyte.stack)

    def conversion(self, charging: bool) -> float:
        """The true X."""
        inlet = self.inlet_soc
        return abs(self.outlet_soc - inlet) / (1 - inlet if charging else inlet)

    def can_hold(self, setpoint: float, current_a: float) -> bool:
        """Whether the pump has the flow at which X would rest there."""
        electrolyte, pump = self.electrolyte, self.battery.pump
        room = 1 - self.inlet_soc if current_a > 0 else self.inlet_soc
        per_litre_c = FARADAY * sum(electrolyte.tank) / 2 / self.battery.stack.cells
        share = electrolyte.tank_l / (electrolyte.tank_l + electrolyte.stack_l)  # of the charge
        needed = share * abs(current_a) / (per_litre_c * setpoint * room)
        return (
            self.steady_flow_l_per_s(pump.min_v) <= needed <= self.steady_flow_l_per_s(pump.max_v)
        )

    def steady_flow_l_per_s(self, pump_v: float) -> float:
        """From standstill to the most that the drive gives."""
        if not pump_v > 0 or (line := self._line(min(pump_v, self.battery.pump.max_v))) <= 0:
            return 0.0
        bend = math.pow(line / self._mid_range, self.flaws.pump_exponent)
        return self.flaws.pump_factor * self._fluidity * bend * line

    def _line(self, pump_v: float) -> float:
        """What the battery file says of the pump, in L/s."""
        pieces = list(pairwise(self._pump_points))
        (v0, q0), (v1, q1) = next((p for p in pieces if pump_v <= p[1][0]), pieces[-1])
        return (q0 + (q1 - q0) * (pump_v - v0) / (v1 - v0)) / 60

    def stack_v(self, current_a: float) -> float:
        """NaN for a battery whose losses are not described."""
        if not self.battery.losses:
            return math.nan
        state = self.electrolyte, self.flow_l_per_s, current_a
        return terminal_voltage(self.battery, self.battery.losses, *state, self.resistance_factor)

    def prime(self, pump_v: float) -> None:
        """Start with the pump already running."""
        self._on_the_way_v = deque([pump_v] * self.flaws.delay_samples)
        self.flow_l_per_s = self.steady_flow_l_per_s(pump_v)

    def advance(self, pump_v: float, current_a: float) -> None:
        """Run for one sample."""
        self._on_the_way_v.append(pump_v)
        target = mean = self.steady_flow_l_per_s(self._on_the_way_v.popleft())
        shortfall = 0.0
        if self.flaws.pump_lag_s:
            lags = self.sample_time_s / self.flaws.pump_lag_s
            shortfall = (target - self.flow_l_per_s) * math.exp(-lags)
            mean -= (target - self.flow_l_per_s - shortfall) / lags
        self.flow_l_per_s = target - shortfall
        self.electrolyte.advance(mean, current_a, self.sample_time_s)
        if self.flaws.heats:
            self._heat(current_a)
        self._follow_viscosity()
        self._sensors.advance(self.electrolyte, self.sample_time_s)

    def sense(self, current_a: float) -> Measurement:
        return self._sensors.read(
            self.electrolyte, current_a, self.flow_l_per_s, self.stack_v(current_a)
        )

    def _heat(self, current_a: float) -> None:
        """The overvoltage and the pumps warm all the electrolyte alike, and the surroundings cool it."""
        electrolyte, battery, watts = self.electrolyte, self.battery, 0.0
        if battery.losses:
            watts = pump_power_w(battery.losses, self.flow_l_per_s)
            if current_a:
                ocv_v = battery.stack.cells * electrolyte.ocv_v(electrolyte.stack)
                watts += current_a * (self.stack_v(current_a) - ocv_v)
        k_per_s = watts / (2 * (electrolyte.stack_l + electrolyte.tank_l) * J_PER_L_K)
        steady_c = battery.electrolyte.temperature_c + self.flaws.warmer_k + k_per_s * COOLING_S
        share = -math.expm1(-self.sample_time_s / COOLING_S)
        electrolyte.temperature_c += share * (min(steady_c, BOILING_C) - electrolyte.temperature_c)

    def _follow_viscosity(self) -> None:
        if self.flaws.viscous and isinstance(circuit := self.electrolyte, Circuit):
            negative, positive = circuit.chemistry.fluidities(circuit.tank, circuit.temperature_c)
            self._fluidity = (negative + positive) / 2
            circuit.side_shares = negative / self._fluidity, positive / self._fluidity
