"""The `Decision`: the command, and all that is published beside it."""

import math

from gains.battery.losses import LossModel
from gains.battery.model import Direction, Model, conversion
from node.control.estimation.cell_voltage import CellVoltage
from node.control.estimation.observation import Basis, Observation, Phase
from node.control.flow.driver import PumpDriver
from node.control.protection.guard import Permit
from node.control.protection.limits import Limit, Limiter
from node.control.reporting.energy import EnergyMeter
from node.control.reporting.forecast import Forecast
from node.control.sensors.readings import Scan
from node.control.types import (
    Command,
    Decision,
    Energy,
    Estimate,
    FlowLimit,
    Learnt,
    Mode,
    Orders,
    Reaction,
    Reasons,
    State,
)
from node.points.measurement import Measurement
from node.points.plc import SENSORS

_STATE_BY_PHASE = {Phase.STANDBY: State.STANDBY, Phase.PRIMING: State.PRIMING}


class Reporter:
    def __init__(
        self,
        model: Model,
        losses: LossModel | None,
        cell: CellVoltage,
        limiters: dict[Direction, Limiter],
        energy: Energy,
        shadow: bool,
    ) -> None:
        self._model, self._limiters, self._shadow = model, limiters, shadow
        self._meter = EnergyMeter(model, losses, energy)
        self._forecast = Forecast(model, cell, limiters)
        self._started = False

    def report(
        self,
        orders: Orders,
        scan: Scan,
        seen: Observation,
        permit: Permit,
        limits: list[Limit],
        pump: PumpDriver,
        phase: Phase,
        seconds: float,
    ) -> Decision:
        estimate, sample = seen.estimate, scan.sample and _believed(scan.sample, seen)
        (charge_a, charge_by), (discharge_a, discharge_by) = limits
        pump_v = self._model.pump_voltage(pump.flow) if pump.flow else 0.0
        energy = self._meter.add(sample, seen, permit.reaction < Reaction.FALLBACK, seconds)
        setpoint = None if orders.mode is Mode.MANUAL or self._shadow else pump.setpoint
        flow_by = FlowLimit.SHADOW if self._shadow else pump.limited_by
        return Decision(
            Command(pump_v, charge_a, discharge_a),
            sample,
            estimate,
            energy,
            self._state(seen, permit, phase),
            permit.faults,
            pump.flow,
            pump.setpoint,
            estimate and abs(conversion(estimate.inlet_soc, estimate.outlet_soc, seen.direction)),
            not (seen.measured and permit.basis is Basis.OCV),
            pump.outside_box,
            estimate and self._health(estimate, seen.learnt),
            self._meter.power_w,
            self._in_force(sample, pump_v),
            Reasons(flow_by, charge_by, discharge_by, permit.reaction),
            self._forecast.outlook(seen, (charge_a, discharge_a), setpoint, seconds),
            seen.learnt,
        )

    def _state(self, seen: Observation, permit: Permit, phase: Phase) -> State:
        self._started |= seen.estimate is not None
        if permit.basis is not Basis.OCV or seen.estimate is None:
            return State.FAULT if self._started or permit.basis is not Basis.OCV else State.STARTING
        if phase in _STATE_BY_PHASE:
            return _STATE_BY_PHASE[phase]
        if seen.resting:
            shut = any(limiter.shut for limiter in self._limiters.values())
            return State.MAINTENANCE if shut else State.IDLE
        if self._limiters[seen.direction].shut:
            return State.MAINTENANCE
        return State.CHARGING if seen.direction > 0 else State.DISCHARGING

    def _health(self, estimate: Estimate, learnt: Learnt | None) -> float:
        """By the filter's factors, until a whole cycle has been seen."""
        if learnt and learnt.capacity_factor:
            return learnt.capacity_factor
        model = self._model
        litres = estimate.tank_factor * model.tank_l + model.stack_l
        return estimate.concentration_factor * litres / (model.tank_l + model.stack_l)

    def _in_force(self, sample: Measurement | None, pump_v: float) -> float | None:
        if sample is None or sample.local_control:
            return None
        if self._shadow:
            return sample.pump_in_force
        return self._model.battery.pump.max_v if sample.watchdog_tripped else pump_v


def _believed(sample: Measurement, seen: Observation) -> Measurement:
    """Without its outliers, and without the current sensor's zero."""
    if seen.current_a is not None and seen.current_a != sample.current_a:
        sample = sample._replace(current_a=seen.current_a)
    for name in seen.outliers or ():
        sample = sample._replace(**{SENSORS[name].field: math.nan})  # type: ignore[arg-type]
    return sample
