"""The battery's twin: `gains.battery.model` with its wear and its plumbing, run beside the real one.

    ds₁/dt = Q·β·(s₂′ − s₁)/V_t                           Q = θ·u·(u/u_mid)^p
    ds₂/dt = Q·(s₁′ − s₂)/V_s + κ·I/(q·V_s) − self-discharge

u is the flow command after the pump's lag and a sample of delay. θ is the pump's gain and p the bend
of its curve, 1/κ scales the concentration, and 1/β the tank. s₁′ and s₂′ are s₁ and s₂ at the far ends
of the pipes. The twin knows the present, and also what the slow OCV cells should show of the past;
comparing the readings with the latter makes it a Smith predictor.
"""

import math

from gains.battery.model import SOC_CEILING, SOC_FLOOR, Model, clamp, lag_factors

PIPE_STAGES = 2  # stirred volumes that stand for a pipe


def washed(z: float) -> tuple[float, float]:
    """Over z time constants, the mean's shares of what was there and of what is steadily added."""
    if z < 1e-6:
        return 1.0, 0.5
    kept = -math.expm1(-z) / z
    return kept, (1 - kept) / z


class Trail:
    """How far a chain of lags trails its source. A correction of the source carries it along."""

    def __init__(self, stages: int) -> None:
        self.behind = 0.0
        self._stages = [0.0] * stages

    def follow(self, change: float, z: float) -> float:
        """The source moved by `change` in z time constants of the whole. Returns the end's change."""
        z *= len(self._stages)
        left, (kept, _) = math.exp(-z), washed(z)
        for index, before in enumerate(self._stages):
            self._stages[index] = left * before - kept * change
            change += self._stages[index] - before
        self.behind = sum(self._stages)
        return change


class Twin:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._plumbing = plumbing = model.battery.plumbing
        self.tank_l = model.tank_l - plumbing.inlet_pipe_l - plumbing.outlet_pipe_l
        self.pump = self.strength = self.tank = 1.0  # θ, κ and β
        self.bend = 0.0
        self.delayed = self.lagged = 0.0  # the flow command on its way to the stack
        self.start(0.5, 0.5)

    def start(self, inlet: float, outlet: float) -> None:
        self.inlet, self.outlet = inlet, outlet
        self._feed, self._return = Trail(PIPE_STAGES), Trail(PIPE_STAGES)
        self._inlet_cell, self._outlet_cell = Trail(1), Trail(1)

    @property
    def state(self) -> tuple[float, ...]:
        return self.inlet, self.outlet, self.pump, self.strength, self.tank, self.bend

    @state.setter
    def state(self, values: tuple[float, ...]) -> None:
        self.inlet, self.outlet, self.pump, self.strength, self.tank, self.bend = values

    @property
    def is_pumping(self) -> bool:
        return self.lagged >= self._model.min_flow / 2

    def port_soc(self) -> float:
        """Of what enters the stack."""
        return clamp(self.inlet + self._feed.behind, SOC_FLOOR, SOC_CEILING)

    def cell_socs(self) -> tuple[float, float]:
        """What the two OCV cells should show."""
        return (
            self.inlet + self._inlet_cell.behind,
            self.outlet + self._return.behind + self._outlet_cell.behind,
        )

    def flow(self, command: float) -> float:
        if command <= 0:
            return 0.0
        return self.pump * command * math.pow(command / self._model.mid_flow, self.bend)

    def drive(self, flow_command: float, seconds: float) -> float:
        """Send the pump a command. Returns the mean that acted in the time since the one before."""
        left, mean = lag_factors(seconds, self._model.battery.pump.lag_s)
        acted = self.delayed + mean * (self.lagged - self.delayed)
        self.lagged = self.delayed + left * (self.lagged - self.delayed)
        if self.lagged < 1e-6 * self._model.min_flow:
            self.lagged = 0.0
        self.delayed = flow_command
        return acted

    def advance(self, command: float, current_a: float, seconds: float) -> None:
        """The exact solution for a constant flow and current."""
        model, plumbing = self._model, self._plumbing
        litres = self.flow(command) * seconds
        into_tank, into_stack = litres * self.tank / self.tank_l, litres / model.stack_l
        converted = seconds * (
            self.strength * current_a / (model.coulombs_per_l * model.stack_l)
            - model.self_discharge(self.outlet)
        )
        fed, returned = self._feed.behind, self._return.behind
        kept, added = washed(into_tank + into_stack)
        source = converted + into_stack * fed - into_tank * returned
        gap = kept * (self.outlet - self.inlet) + added * source  # the mean of s₂ − s₁
        inlet = clamp(self.inlet + into_tank * (gap + returned), SOC_FLOOR, SOC_CEILING)
        outlet = clamp(self.outlet + converted - into_stack * (gap - fed), SOC_FLOOR, SOC_CEILING)

        inlet_change, outlet_change = inlet - self.inlet, outlet - self.outlet
        self.inlet, self.outlet = inlet, outlet
        if plumbing.inlet_pipe_l:
            self._feed.follow(inlet_change, litres / plumbing.inlet_pipe_l)
        if plumbing.outlet_pipe_l:
            outlet_change = self._return.follow(outlet_change, litres / plumbing.outlet_pipe_l)
        if plumbing.ocv_lag_s:
            self._inlet_cell.follow(inlet_change, seconds / plumbing.ocv_lag_s)
            self._outlet_cell.follow(outlet_change, seconds / plumbing.ocv_lag_s)
