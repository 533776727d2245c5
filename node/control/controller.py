"""One step from a measurement to a command. The service, the studies and the tests all call it.

Each step estimates, picks who drives the pump, and lets protection set the current limits:

    Driver     When                           Pump                  Current limits
    OFF        mode Off                       0 V                   0
    MANUAL     mode Manual                    the operator's flow   protection's, or 0 when blind
    FALLBACK   mode Auto with no estimate     full flow             0
    LAW        mode Auto                      the law's flow, or    protection's
                                              the least at rest

When the driver changes with the pump running, the flow fades from the old command to the new one.
Off and the fallback take over at once.
"""

import math
from enum import Enum, auto
from typing import Protocol

from gains.model import Direction, Model, clamp, conversion
from gains.table import GainTable
from node.control.estimator import Estimator
from node.control.law import Situation, law_for
from node.control.protection import Protection
from node.control.screening import is_usable, plausible_ranges, screened
from node.control.smoothing import NoiseMeter, StepSmoother
from node.control.types import Command, Decision, Estimate, Measurement, Mode, Orders, State

RIDE_THROUGH = 2  # unusable samples in a row that the estimate bridges
TRANSFER_S = 10.0
# Shares of the rated current.
REST_BELOW, ACTIVE_ABOVE = 0.01, 0.02
CURRENT_NOISE_GUESS, CURRENT_NOISE_FLOOR = 0.004, 0.0002


class Law(Protocol):
    outside_box: bool

    def flow(self, now: Situation) -> float: ...

    def reset(self) -> None: ...


class Driver(Enum):
    OFF = auto()
    MANUAL = auto()
    FALLBACK = auto()
    LAW = auto()


class Controller:
    def __init__(self, table: GainTable, law: Law | None = None) -> None:
        """`law` replaces the table's own, which lets a study compare others in the same place."""
        self.model = model = Model(table.battery)
        self._law = law or law_for(table)
        self._estimator = Estimator(model, table.sample_time_s)
        self._protection = Protection(model)
        self._ranges = plausible_ranges(model)
        self._rated_a = rated_a = model.battery.limits.current_a
        self._current = StepSmoother(
            NoiseMeter(CURRENT_NOISE_GUESS * rated_a, CURRENT_NOISE_FLOOR * rated_a)
        )
        self._direction = Direction.CHARGE  # of the latest current, kept through a rest
        self._resting = True
        self._unusable = 0
        self._driver = Driver.OFF
        self._flow = model.min_flow
        self._fade_samples = max(2, round(TRANSFER_S / table.sample_time_s))
        self._fade_left, self._fade_from = 0, 0.0

    def step(self, sample: Measurement | None, orders: Orders) -> Decision:
        """`sample` is None when the PLC could not be read."""
        sample = screened(sample, self._ranges) if sample else None
        believed = self._observe(sample)
        estimate = self._estimator.estimate
        self._hand_over(orders.mode, estimate)
        self._flow = self._faded(self._wanted_flow(orders, estimate, believed))
        return Decision(
            command=self._command(estimate),
            flow_command_l_per_s=self._flow,
            state=self._state(estimate),
            measurement=sample,
            estimate=estimate,
            conversion=(
                abs(conversion(estimate.inlet_soc, estimate.outlet_soc, self._direction))
                if estimate
                else None
            ),
            coasting=believed is None,
            outside_box=self._law.outside_box,
        )

    def _observe(self, sample: Measurement | None) -> Measurement | None:
        """Bring the estimate up to date. Returns the sample if it was believed."""
        current_a = self._current.value
        if sample and not math.isnan(sample.current_a):
            current_a = sample.current_a
            self._follow_current(current_a)
        if sample and sample.watchdog_tripped:  # the PLC has run the pump in our place
            self._flow = self.model.max_flow
            if self._driver is not Driver.OFF:
                self._driver = Driver.FALLBACK
        self._estimator.predict(self._flow, current_a, self._current.noise.deviation, self._resting)

        if sample and is_usable(sample) and not sample.local_control:
            self._unusable = 0
            return sample if self._estimator.correct(sample) else None
        self._unusable += 1
        if self._unusable > RIDE_THROUGH:
            self._estimator.lose_track()
        return None

    def _follow_current(self, current_a: float) -> None:
        self._current.add(current_a)
        load = self._current.value / self._rated_a
        if abs(load) > ACTIVE_ABOVE:
            direction = Direction.CHARGE if load > 0 else Direction.DISCHARGE
            if direction is not self._direction:
                self._law.reset()
            self._direction, self._resting = direction, False
        elif load * self._direction < REST_BELOW:
            self._law.reset()
            self._resting = True

    def _hand_over(self, mode: Mode, estimate: Estimate | None) -> None:
        if mode is Mode.AUTO:
            driver = Driver.LAW if estimate else Driver.FALLBACK
        else:
            driver = Driver.MANUAL if mode is Mode.MANUAL else Driver.OFF
        if driver is not self._driver:
            fades = self._driver is not Driver.OFF and driver in (Driver.MANUAL, Driver.LAW)
            self._fade_left, self._fade_from = self._fade_samples if fades else 0, self._flow
            self._driver = driver
            self._law.reset()

    def _wanted_flow(
        self, orders: Orders, estimate: Estimate | None, sample: Measurement | None
    ) -> float:
        model = self.model
        if self._driver is Driver.OFF:
            return 0.0
        if self._driver is Driver.MANUAL:
            flow = orders.manual_flow_l_per_s
            return clamp(self._flow if flow is None else flow, model.min_flow, model.max_flow)
        if estimate is None:
            return model.max_flow
        if self._resting:
            return model.min_flow
        if self._fade_left:
            self._law.reset()  # it does not have the pump yet, so must not integrate
        if sample:
            readings = (*self._estimator.readings(sample), sample.current_a)
        else:
            readings = (estimate.inlet_soc, estimate.outlet_soc, self._current.value)
        return self._law.flow(
            Situation(self._direction, orders.setpoint, *readings, estimate, self._current.value)
        )

    def _faded(self, flow: float) -> float:
        if not math.isfinite(flow):
            flow = self.model.max_flow
        if self._fade_left:
            flow += (self._fade_from - flow) * self._fade_left / self._fade_samples
            self._fade_left -= 1
        return flow

    def _command(self, estimate: Estimate | None) -> Command:
        if estimate:
            self._protection.watch(estimate)
        if self._driver is Driver.OFF:
            return Command(0.0, 0.0, 0.0)
        pump_v = self.model.pump_voltage(self._flow)
        if estimate is None:
            return Command(pump_v, 0.0, 0.0)
        limit_a = self._protection.limit_a
        return Command(
            pump_v, limit_a(Direction.CHARGE, estimate), limit_a(Direction.DISCHARGE, estimate)
        )

    def _state(self, estimate: Estimate | None) -> State:
        if estimate is None:
            return State.FAULT if self._unusable > RIDE_THROUGH else State.STARTING
        shut = self._protection.shut
        if self._resting:
            return State.MAINTENANCE if shut else State.IDLE
        if self._direction in shut:
            return State.MAINTENANCE
        return State.CHARGING if self._direction is Direction.CHARGE else State.DISCHARGING
