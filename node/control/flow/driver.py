"""Who drives the pump, and the flow that they ask for.

When the driver or the mode changes with the pump running, the flow fades to the new command.
Off and the fallback take over at once. At rest the pump runs at its least flow.
Economy is Auto with a setpoint that `economy` chooses.
"""

import math
from typing import Protocol

from gains.battery.model import Direction, Model, clamp, headroom
from gains.design.table import GainTable
from node.control.estimation.observation import Basis, Observation, Phase
from node.control.flow.economy import Economy
from node.control.flow.law import Situation, steady_flow
from node.control.protection.guard import Permit
from node.control.protection.limits import Limiter
from node.control.types import Estimate, FlowLimit, Mode, Orders, Reaction

TRANSFER_S = 10.0
COUNTING_MARGIN = 1.25  # on the flow, while X cannot be seen
RELIEF_FADES_S = 30.0
FLOOR_CONVERSION = 0.65  # by the battery file's pump and the readings, no pass may convert more

_STEERED = (FlowLimit.NOTHING, FlowLimit.COUNTING)
_AT_ONCE = (FlowLimit.STOPPED, FlowLimit.FALLBACK)


class Law(Protocol):
    outside_box: bool

    def flow(self, now: Situation) -> float: ...

    def reset(self) -> None: ...


def driver_for(mode: Mode, permit: Permit, phase: Phase) -> FlowLimit:
    """The first that applies. With NOTHING, it is the law."""
    if mode is Mode.OFF or phase is Phase.STANDBY or permit.reaction is Reaction.STOP_PUMPS:
        return FlowLimit.STOPPED
    if mode is Mode.MANUAL:
        return FlowLimit.MANUAL
    if permit.reaction is Reaction.FALLBACK:
        return FlowLimit.FALLBACK
    if phase is Phase.PRIMING:
        return FlowLimit.PRIMING
    return FlowLimit.COUNTING if permit.basis is Basis.COUNT else FlowLimit.NOTHING


class PumpDriver:
    def __init__(
        self,
        table: GainTable,
        law: Law,
        limiters: dict[Direction, Limiter],
        economy: Economy | None,
        shadow: bool,
    ) -> None:
        """A `shadow` cannot move X, so its law starts afresh in each sample and never winds up."""
        self._model = Model(table.battery)
        self._law, self._limiters, self._economy, self._shadow = law, limiters, economy, shadow
        self._guards_flow = table.design != "paper"  # which is kept as published
        self.flow = self._model.min_flow
        self.limited_by = self._driver = FlowLimit.STOPPED
        self.setpoint = 0.0
        self._mode = Mode.OFF
        self._steering: tuple[Direction, Mode] | None = None  # None while the law is not at work
        self._relief = 0.0  # the flow command that keeps the limits clear of the current
        self._fade_samples = max(2, round(TRANSFER_S / table.sample_time_s))
        self._fade_left, self._fade_from = 0, 0.0

    @property
    def outside_box(self) -> bool:
        return self._steering is not None and self._law.outside_box

    def overruled(self) -> None:
        """The PLC's watchdog has run the pump in our place."""
        self.flow, self._driver = self._model.max_flow, FlowLimit.FALLBACK

    def drive(
        self, orders: Orders, seen: Observation, permit: Permit, phase: Phase, seconds: float
    ) -> None:
        driver = driver_for(orders.mode, permit, phase)
        if driver is not self._driver or orders.mode is not self._mode:
            fades = self._driver is not FlowLimit.STOPPED and driver not in _AT_ONCE
            self._fade_left, self._fade_from = self._fade_samples if fades else 0, self.flow
            self._driver, self._mode = driver, orders.mode
        self.setpoint = orders.setpoint
        self._relief *= math.exp(-seconds / RELIEF_FADES_S)
        flow, self.limited_by = self._wanted(orders, seen, permit.pump_on_test)
        self.flow = self._faded(flow)

    def _wanted(self, orders: Orders, seen: Observation, on_test: bool) -> tuple[float, FlowLimit]:
        model, estimate = self._model, seen.estimate
        steering_before, self._steering = self._steering, None
        if self._driver is FlowLimit.MANUAL:
            flow = orders.manual_flow_l_per_s
            return self.flow if flow is None else flow, FlowLimit.MANUAL
        if estimate is None or self._driver not in _STEERED:
            return model.max_flow, self._driver
        if on_test:
            return model.max_flow, FlowLimit.STALL_TEST
        if seen.resting:
            return model.min_flow, FlowLimit.NO_CURRENT

        now = self._situation(orders.setpoint, seen, estimate)
        if self._driver is FlowLimit.COUNTING:
            flow = COUNTING_MARGIN * steady_flow(model, now) / min(estimate.pump_gain, 1.0)
            return max(flow, now.least_command), FlowLimit.COUNTING
        self._steering = now.direction, orders.mode
        afresh = self._steering != steering_before or self._fade_left > 0 or self._shadow
        if afresh:
            self._law.reset()
        if orders.mode is Mode.ECONOMY and self._economy:
            now = self._economy.steer(now, afresh)
            self.setpoint = now.setpoint
        flow = max(self._law.flow(now), now.least_command)
        return flow, self._limit_of(flow, now.least_command)

    def _limit_of(self, flow: float, least: float) -> FlowLimit:
        if flow >= self._model.max_flow:
            return FlowLimit.PUMP_AT_MAXIMUM
        if flow <= self._model.min_flow:
            return FlowLimit.PUMP_AT_MINIMUM
        return FlowLimit.PROTECTION if flow <= least else FlowLimit.NOTHING

    def _situation(self, setpoint: float, seen: Observation, estimate: Estimate) -> Situation:
        model, direction, amps = self._model, seen.direction, seen.smooth_a
        inlet, outlet = seen.socs[0] or estimate.inlet_soc, seen.socs[1] or estimate.outlet_soc
        read_a = amps if seen.current_a is None else seen.current_a
        least = 0.0
        if self._guards_flow or self._mode is Mode.ECONOMY:
            needed = self._limiters[direction].relieving_flow(estimate, abs(amps))
            needed = estimate.command_for(clamp(needed, 0.0, 10 * model.max_flow), model.mid_flow)
            self._relief = max(self._relief, min(needed, model.max_flow))
            carried_c = model.coulombs_per_l * FLOOR_CONVERSION * headroom(inlet, direction)
            least = max(self._relief, abs(amps) / carried_c)
        return Situation(direction, setpoint, inlet, outlet, read_a, estimate, amps, 0.0, least)

    def _faded(self, flow: float) -> float:
        if self._driver is FlowLimit.STOPPED:
            return 0.0
        model = self._model
        flow = model.max_flow if math.isnan(flow) else clamp(flow, model.min_flow, model.max_flow)
        if self._fade_left:
            flow += (self._fade_from - flow) * self._fade_left / self._fade_samples
            self._fade_left -= 1
        return flow
