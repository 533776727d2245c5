"""One step from a measurement to a command. The service, the studies and the tests all call it.

Each step observes, lets protection set the current limits, and lets `driver` set the flow. A shadow
does all the same, but its estimate follows the pump as somebody else drives it.
"""

import math

from gains.battery.losses import LossModel
from gains.battery.model import Direction, Model, conversion
from gains.design.table import GainTable
from node.control.driver import BY_TRUST, Driver, Law, PumpDriver, driver_for
from node.control.economy import Economy
from node.control.energy import EnergyMeter
from node.control.forecast import Forecast
from node.control.law import law_for
from node.control.observer import Observation, Observer
from node.control.protection import Caution, Limit, Protection
from node.control.screening import FROZEN_AFTER, TEMPERATURE_FAILED
from node.control.standby import Phase, Standby
from node.control.still_tank import Pumping
from node.control.trust import Trust
from node.control.types import (
    Button,
    Command,
    CurrentLimit,
    Decision,
    Energy,
    Estimate,
    FlowLimit,
    Learnt,
    Mode,
    Orders,
    Reasons,
    State,
)
from node.points.measurement import Measurement

LONGEST_GAP_S, LONGEST_GAP_PERIODS = 30.0, 10  # beyond both, nobody knows what happened meanwhile
WATCHDOG_PERIODS = 5  # for which current flows on without us
NO_THERMOMETER_WINDOW = 0.02  # of SOC, once one has failed
LEARNT_EVERY_S = 20.0

_STATE_BY_TRUST = {
    Trust.STARTING: State.STARTING,
    Trust.COUNTED: State.FAULT,
    Trust.LOST: State.FAULT,
}
_STATE_BY_PHASE = {Phase.STANDBY: State.STANDBY, Phase.PRIMING: State.PRIMING}


class Controller:
    def __init__(
        self,
        table: GainTable,
        law: Law | None = None,
        frozen_after: int = FROZEN_AFTER,
        energy: Energy | None = None,
        learnt: Learnt | None = None,
        outlet_fitted: bool = True,
        standby_after_s: float | None = None,
        shadow: bool = False,
    ) -> None:
        """`law` replaces the table's own, which lets a study compare others in the same place."""
        self.model = model = Model(table.battery)
        self._tau = tau = table.sample_time_s
        self._shadow = shadow
        self._observer = Observer(model, tau, frozen_after, outlet_fitted, learnt)
        losses = LossModel(model, table.battery.losses) if table.battery.losses else None
        self._protection = Protection(model, losses, outlet_fitted)
        economy = Economy(losses, tau) if losses else None
        self._pump = PumpDriver(
            table, law or law_for(table), self._observer, self._protection, economy, shadow
        )
        self._forecast = Forecast(model, self._protection)
        self._meter = EnergyMeter(model, losses, energy or Energy())
        self._standby = Standby(model, None if shadow else standby_after_s)
        self._woken = False
        self._flow = model.min_flow  # the command that has driven the pump since the last step
        self._learnt, self._learnt_s = learnt, 0.0  # as last summed up, and how long ago

    def press(self, button: Button) -> None:
        """It acts in the next step."""
        self._woken |= button is Button.WAKE

    def step(self, sample: Measurement | None, orders: Orders, periods: float = 1) -> Decision:
        """`sample` is None when the PLC could not be read. `periods` have passed since the last step."""
        observer, current, pump = self._observer, self._observer.current, self._pump
        if periods > max(LONGEST_GAP_PERIODS, LONGEST_GAP_S / self._tau):
            observer.lose_track()
            periods = WATCHDOG_PERIODS
        if self._shadow:
            sample = sample and self._watch_the_pump(sample)
        elif sample and sample.watchdog_tripped:
            pump.overruled()
            self._flow, periods = pump.flow, min(periods, WATCHDOG_PERIODS)
        seconds = periods * self._tau
        if sample and self._finds_drained(sample, seconds):
            self._standby.prime()
        seen = observer.observe(sample, self._flow, self._standby.regime, seconds)
        estimate = seen.estimate
        trusted = estimate if seen.trust in BY_TRUST else None

        self._rest_or_run(seen, orders.mode, seconds)
        (charge_a, charge_by), (discharge_a, discharge_by) = self._protect(
            seen, trusted, orders.mode, seconds
        )
        pump.drive(driver_for(orders.mode, seen.trust, self._standby.phase), orders, seen, seconds)
        pump_v = 0.0 if pump.driver is Driver.OFF else self.model.pump_voltage(pump.flow)
        if not self._shadow:
            self._flow = pump.flow
        direction = None if current.resting else current.direction
        bridged = seen.trust is Trust.BRIDGED
        energy = self._meter.add(seen.sample, estimate, direction, bridged, seconds)
        flow_is_ours = orders.mode is not Mode.MANUAL and not self._shadow
        return Decision(
            command=Command(pump_v, charge_a, discharge_a),
            flow_command_l_per_s=pump.flow,
            setpoint=pump.setpoint,
            state=self._state(seen.trust),
            measurement=seen.sample,
            estimate=estimate,
            conversion=(
                abs(conversion(estimate.inlet_soc, estimate.outlet_soc, current.direction))
                if estimate
                else None
            ),
            coasting=seen.trust is not Trust.MEASURED,
            outside_box=pump.outside_box,
            faults=seen.faults | self._protection.faults,
            energy=energy,
            health=self._health(estimate) if estimate else None,
            power_w=self._meter.power_w,
            pump_in_force=self._in_force(seen.sample, pump_v),
            reasons=Reasons(
                FlowLimit.SHADOW if self._shadow else pump.limited_by, charge_by, discharge_by
            ),
            outlook=self._forecast.outlook(
                estimate,
                [charge_a, discharge_a],
                0.0 if current.resting else current.smooth.value,
                pump.setpoint if flow_is_ours else None,
                seconds,
            ),
            learnt=self._sum_up(seen.trust, seconds),
        )

    def _finds_drained(self, sample: Measurement, seconds: float) -> bool:
        look, celsius = self._observer.diagnosis.first_look, self._observer.estimator.celsius
        drained = look.finds_drained(sample, celsius, self._flow * seconds)
        return drained and self._standby.phase is Phase.RUNNING

    def _watch_the_pump(self, sample: Measurement) -> Measurement:
        """To a shadow, it is no fault that the PLC misses its heartbeat or is in charge itself."""
        reference = sample.pump_in_force
        if sample.watchdog_tripped and not reference:  # nobody writes, so the PLC runs it flat out
            reference = self.model.battery.pump.max_v
        if known := reference >= 0:
            self._flow = self.model.pump_flow(reference) if reference else 0.0
        return sample._replace(
            watchdog_tripped=False, local_control=not known, pump_in_force=reference
        )

    def _in_force(self, sample: Measurement | None, pump_v: float) -> float | None:
        if sample is None or sample.local_control:
            return None
        if self._shadow:
            return sample.pump_in_force
        return self.model.battery.pump.max_v if sample.watchdog_tripped else pump_v

    def _rest_or_run(self, seen: Observation, mode: Mode, seconds: float) -> None:
        """A fault that is no matter for the pump does not end standby; a PLC that runs it does."""
        sample, standby, twin = seen.sample, self._standby, self._observer.estimator.twin
        wanted = sample and (
            sample.current_wanted or sample.watchdog_tripped or sample.local_control
        )
        idle = (
            mode in (Mode.AUTO, Mode.ECONOMY)
            and self._observer.current.resting
            and (seen.trust in BY_TRUST or standby.phase is Phase.STANDBY)
            and not (wanted or self._woken)
        )
        self._woken, was_priming = False, standby.phase is Phase.PRIMING
        flow = twin.flow(self._flow) if seen.trust in BY_TRUST else 0.0
        standby.advance(not self._flow if self._shadow else mode is Mode.OFF, idle, flow, seconds)
        if was_priming and standby.phase is Phase.RUNNING:
            self._observer.diagnosis.nominal.gap = twin.outlet - twin.inlet

    def _protect(
        self, seen: Observation, estimate: Estimate | None, mode: Mode, seconds: float
    ) -> list[Limit]:
        observer, protection, standby = self._observer, self._protection, self._standby
        current, celsius = observer.current, observer.estimator.celsius
        if seen.sample:
            resting_soc = (
                self._mixed_soc(seen.estimate) if seen.estimate and current.resting else None
            )
            protection.watch(
                seen.sample, celsius, standby.phase is Phase.RUNNING, resting_soc, seconds
            )
        if estimate is None:
            return [(0.0, CurrentLimit.FAULT)] * 2
        health = observer.diagnosis.health
        window = health.alarm * health.imbalance / 2
        window += (TEMPERATURE_FAILED in seen.faults) * NO_THERMOMETER_WINDOW
        amps, stack_v = current.smooth.value, math.nan
        if seen.sample and not math.isnan(seen.sample.current_a):
            amps, stack_v = seen.sample.current_a, seen.sample.stack_v
        tank = observer.diagnosis.tank
        caution = Caution(window, tank.unseen, held=tank.state is Pumping.HELD)
        limits = protection.limits(estimate, caution, amps, stack_v, celsius)
        spinning_up = not observer.estimator.twin.is_pumping
        if mode is Mode.OFF or standby.phase in (Phase.OFF, Phase.STANDBY) or spinning_up:
            return [(0.0, CurrentLimit.STOPPED)] * 2
        if (opening := standby.opening) < 1:
            return [(opening * a, CurrentLimit.PRIMING if a else by) for a, by in limits]
        return limits

    def _mixed_soc(self, estimate: Estimate) -> float:
        return self.model.mixed_soc(estimate.inlet_soc, estimate.outlet_soc, estimate.tank_factor)

    def _health(self, estimate: Estimate) -> float:
        """By the filter's factors, until a whole cycle has been seen."""
        model = self.model
        litres = estimate.tank_factor * model.tank_l + model.stack_l
        by_factors = estimate.concentration_factor * litres / (model.tank_l + model.stack_l)
        return self._observer.diagnosis.health.capacity_factor or by_factors

    def _sum_up(self, trust: Trust, seconds: float) -> Learnt | None:
        self._learnt_s += seconds
        if self._learnt_s >= LEARNT_EVERY_S and trust is Trust.MEASURED:
            self._learnt, self._learnt_s = self._observer.learnt(), 0.0
        return self._learnt

    def _state(self, trust: Trust) -> State:
        if trust in _STATE_BY_TRUST:
            return _STATE_BY_TRUST[trust]
        if self._standby.phase in _STATE_BY_PHASE:
            return _STATE_BY_PHASE[self._standby.phase]
        shut, current = self._protection.shut, self._observer.current
        if current.resting:
            return State.MAINTENANCE if shut else State.IDLE
        if current.direction in shut:
            return State.MAINTENANCE
        return State.CHARGING if current.direction is Direction.CHARGE else State.DISCHARGING
