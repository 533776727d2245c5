"""Who drives the pump, and the flow that they ask for.

    Driver     When                          Pump                     Current limits
    OFF        mode Off, or standby          0 V                      0
    MANUAL     mode Manual                   the operator's flow      protection's, or 0 when blind
    FALLBACK   Auto, with nothing to trust   full flow                0
    PRIMING    Auto, after a long stop       full flow                protection's, as the stack fills
    COUNTING   Auto, with a failed OCV       from current and charge  protection's, narrowed
    LAW        Auto                          the law's flow           protection's

When the driver or the mode changes with the pump running, the flow fades to the new command.
Off and the fallback take over at once. At rest, COUNTING and LAW run the pump at its least flow.
Economy is Auto with a setpoint that `economy` chooses.
"""

import math
from enum import IntEnum, auto
from typing import Protocol

from gains.battery.model import Direction, Model, clamp
from gains.design.table import GainTable
from node.control.economy import Economy
from node.control.law import Situation, steady_flow
from node.control.observer import Observation, Observer
from node.control.protection import Protection, flow_floor
from node.control.standby import Phase
from node.control.trust import Trust
from node.control.types import Estimate, FlowLimit, Mode, Orders

TRANSFER_S = 10.0
COUNTING_MARGIN = 1.25  # on the flow, while X cannot be seen
RELIEF_FADES_S = 30.0


class Law(Protocol):
    outside_box: bool

    def flow(self, now: Situation) -> float: ...

    def reset(self) -> None: ...


class Driver(IntEnum):
    OFF = auto()
    MANUAL = auto()
    FALLBACK = auto()
    PRIMING = auto()
    COUNTING = auto()
    LAW = auto()


_BY_MODE = {Mode.OFF: Driver.OFF, Mode.MANUAL: Driver.MANUAL}
_BY_PHASE = {Phase.STANDBY: Driver.OFF, Phase.PRIMING: Driver.PRIMING}
BY_TRUST = {Trust.MEASURED: Driver.LAW, Trust.BRIDGED: Driver.LAW, Trust.COUNTED: Driver.COUNTING}
_FULL_FLOW = {Driver.FALLBACK: FlowLimit.FALLBACK, Driver.PRIMING: FlowLimit.PRIMING}


def driver_for(mode: Mode, trust: Trust, phase: Phase) -> Driver:
    if trust not in BY_TRUST and phase is not Phase.STANDBY:
        return _BY_MODE.get(mode, Driver.FALLBACK)
    return _BY_MODE.get(mode) or _BY_PHASE.get(phase) or BY_TRUST[trust]


class PumpDriver:
    def __init__(
        self,
        table: GainTable,
        law: Law,
        observer: Observer,
        protection: Protection,
        economy: Economy | None,
        shadow: bool,
    ) -> None:
        """A `shadow` cannot move X, so its law starts afresh in each sample and never winds up."""
        self._model = Model(table.battery)
        self._law, self._observer, self._protection = law, observer, protection
        self._economy, self._shadow = economy, shadow
        self._guards_flow = table.design != "paper"  # which is kept as published
        self.driver = Driver.OFF
        self.flow = self._model.min_flow
        self.limited_by = FlowLimit.STOPPED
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
        self.flow, self.driver = self._model.max_flow, Driver.FALLBACK

    def drive(self, driver: Driver, orders: Orders, seen: Observation, seconds: float) -> None:
        if (driver, orders.mode) != (self.driver, self._mode):
            fades = self.driver is not Driver.OFF and driver not in (Driver.OFF, Driver.FALLBACK)
            self._fade_left, self._fade_from = self._fade_samples if fades else 0, self.flow
            self.driver, self._mode = driver, orders.mode
        self.setpoint = orders.setpoint
        flow, self.limited_by = self._wanted(orders, seen, seconds)
        self.flow = self._faded(flow)

    def _wanted(self, orders: Orders, seen: Observation, seconds: float) -> tuple[float, FlowLimit]:
        model, observer, estimate = self._model, self._observer, seen.estimate
        steering_before, self._steering = self._steering, None
        self._relief *= math.exp(-seconds / RELIEF_FADES_S)
        if self.driver is Driver.OFF:
            return 0.0, FlowLimit.STOPPED
        if self.driver is Driver.MANUAL:
            flow = orders.manual_flow_l_per_s
            return self.flow if flow is None else flow, FlowLimit.MANUAL
        if estimate is None or self.driver in _FULL_FLOW:
            return model.max_flow, _FULL_FLOW.get(self.driver, FlowLimit.FALLBACK)
        if observer.diagnosis.tank.on_trial:
            return model.max_flow, FlowLimit.STALL_TEST
        if observer.current.resting:
            return model.min_flow, FlowLimit.NO_CURRENT

        now = self._situation(orders.setpoint, seen, estimate)
        if self.driver is Driver.COUNTING:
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
        model, current = self._model, self._observer.current
        direction, amps = current.direction, current.smooth.value
        inlet, outlet, read_a = estimate.inlet_soc, estimate.outlet_soc, amps
        if seen.sample and seen.trust is Trust.MEASURED:
            inlet, read_outlet = self._observer.estimator.readings
            outlet = outlet if math.isnan(read_outlet) else read_outlet
            read_a = seen.sample.current_a
        least = 0.0
        if self._guards_flow or self._mode is Mode.ECONOMY:
            needed = self._protection.relieving_flow(estimate, direction, abs(amps))
            needed = estimate.command_for(clamp(needed, 0.0, 10 * model.max_flow), model.mid_flow)
            self._relief = max(self._relief, min(needed, model.max_flow))
            least = max(self._relief, flow_floor(model, inlet, direction, abs(amps)))
        return Situation(direction, setpoint, inlet, outlet, read_a, estimate, amps, 0.0, least)

    def _faded(self, flow: float) -> float:
        if self.driver is Driver.OFF:
            return 0.0
        model = self._model
        flow = model.max_flow if math.isnan(flow) else clamp(flow, model.min_flow, model.max_flow)
        if self._fade_left:
            flow += (self._fade_from - flow) * self._fade_left / self._fade_samples
            self._fade_left -= 1
        return flow
