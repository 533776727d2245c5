"""What an energy manager may count on: the power for the next minute, and the energy that is left."""

import math

from gains.battery.model import Direction, Model, clamp, headroom
from node.control.protection import Protection, taper
from node.control.types import Estimate, Outlook

HORIZON_S = 60.0
EVERY_S = 10.0  # between forecasts, each of which looks that much further
LIMIT_CHANGE = 0.03  # of the rating, which calls for a new one at once
POWER_MARGIN = 0.98  # for what the model does not know of the stack's voltage
ENERGY_LOAD = 0.5  # of the rated current
CAPACITY_SETTLES_S = 2 * 3600.0  # the estimate of it swings for a while after each reversal
_SLICES = 5  # of the SOC that is left
_ENDS = (0.02, 0.98)


class Forecast:
    def __init__(self, model: Model, protection: Protection) -> None:
        self._model = model
        self._protection = protection
        self._outlook: Outlook | None = None
        self._limits_a = [0.0, 0.0]  # when that was made
        self._age_s = 0.0
        self._capacity_c: float | None = None

    def outlook(
        self,
        estimate: Estimate | None,
        limits_a: list[float],
        amps: float,
        setpoint: float | None,
        seconds: float,
    ) -> Outlook | None:
        """With no `setpoint`, the flow will stay as it is."""
        self._age_s += seconds
        if estimate is None:
            self._outlook = None
        elif self._outlook is None or self._age_s >= EVERY_S or self._changed(limits_a):
            self._follow_capacity(estimate, self._age_s * bool(amps))
            self._limits_a, self._age_s = limits_a, 0.0
            pairs = zip(Direction, limits_a, strict=True)
            charge_w, discharge_w = (self._watts(estimate, *pair, setpoint) for pair in pairs)
            charge_kwh, discharge_kwh = (self._kwh(estimate, d, setpoint) for d in Direction)
            self._outlook = Outlook(
                charge_w, discharge_w, charge_kwh, discharge_kwh, *self._reach(estimate, amps)
            )
        return self._outlook

    def _follow_capacity(self, estimate: Estimate, loaded_s: float) -> None:
        latest_c = self._coulombs(estimate)
        kept = math.exp(-loaded_s / CAPACITY_SETTLES_S)
        self._capacity_c = latest_c + kept * ((self._capacity_c or latest_c) - latest_c)

    def _changed(self, limits_a: list[float]) -> bool:
        most_a = LIMIT_CHANGE * self._model.rated_a
        return any(
            abs(now - then) > most_a or now == 0 < then
            for now, then in zip(limits_a, self._limits_a, strict=True)
        )

    def _watts(
        self, estimate: Estimate, direction: Direction, limit_a: float, setpoint: float | None
    ) -> float:
        """The lesser of the limits now and after a minute at the limit, at the lesser voltage."""
        if not limit_a:
            return 0.0
        later = self._after_a_minute(estimate, direction, limit_a, setpoint)
        amps = min(limit_a, self._protection.allowed(later, direction)[0])
        # No current may last a minute that would reach the shut-off sooner.
        coulombs = self._protection.to_go(estimate, direction) * self._coulombs(estimate)
        amps = direction * clamp(coulombs / (2 * HORIZON_S), 0.0, amps)
        stack_v = self._protection.electrodes.stack_v
        volts = min(stack_v(e.outlet_soc, later.flow_l_per_s, amps) for e in (estimate, later))
        return POWER_MARGIN * abs(amps) * volts

    def _after_a_minute(
        self, estimate: Estimate, direction: Direction, amps: float, setpoint: float | None
    ) -> Estimate:
        """The exact solution for two stirred volumes at a steady flow."""
        model, seconds = self._model, HORIZON_S + EVERY_S
        flow = self._flow(estimate, estimate.inlet_soc, direction, amps, setpoint)
        settled = self._gap(estimate, flow, direction * amps)
        left = math.exp(-seconds * flow * model.exchange_per_l(0.0, estimate.tank_factor))
        gap = settled + left * (estimate.outlet_soc - estimate.inlet_soc - settled)
        mixed = self._mixed(estimate) + direction * amps * seconds / self._coulombs(estimate)
        inlet = mixed - gap * self._stack_share(estimate)
        return estimate._replace(
            inlet_soc=clamp(inlet, *_ENDS), outlet_soc=clamp(inlet + gap, *_ENDS), flow_l_per_s=flow
        )

    def _kwh(self, estimate: Estimate, direction: Direction, setpoint: float | None) -> float:
        """The stack's voltage times the charge, slice by slice, with what crossover takes meanwhile."""
        model, protection = self._model, self._protection
        if direction in protection.shut:
            return 0.0
        mixed, stack_share = self._mixed(estimate), self._stack_share(estimate)
        to_go = protection.to_go(estimate, direction) - direction * (mixed - estimate.inlet_soc)
        joules, step = 0.0, max(to_go, 0.0) / _SLICES
        for index in range(_SLICES):
            done = (index + 0.5) * step
            soc = clamp(mixed + direction * done, *_ENDS)
            amps = model.rated_a * min(ENERGY_LOAD, taper(max(to_go - done, 0.0)))
            flow = self._flow(estimate, soc, direction, amps, setpoint)
            outlet = soc + self._gap(estimate, flow, direction * amps) * (1 - stack_share)
            volts = protection.electrodes.stack_v(clamp(outlet, *_ENDS), flow, direction * amps)
            leak_a = model.self_discharge(soc) * model.coulombs_per_l * model.stack_l
            net_a = max(amps - direction * leak_a, amps / 2)
            joules += volts * amps * step * (self._capacity_c or 0.0) / net_a
        return joules / 3.6e6

    def _reach(self, estimate: Estimate, amps: float) -> tuple[float, float]:
        model = self._model
        room = headroom(estimate.inlet_soc, Direction.CHARGE if amps > 0 else Direction.DISCHARGE)
        least, most = (
            model.steady_conversion(
                abs(amps) / estimate.concentration_factor,
                estimate.flow_at(command, model.mid_flow),
                room,
            )
            for command in (model.max_flow, model.min_flow)
        )
        return least, most

    def _flow(
        self,
        estimate: Estimate,
        soc: float,
        direction: Direction,
        amps: float,
        setpoint: float | None,
    ) -> float:
        model = self._model
        flow = estimate.flow_l_per_s
        if setpoint:
            flow = self._gap(estimate, 1.0, amps) / (setpoint * headroom(soc, direction))
        least, most = (
            estimate.flow_at(q, model.mid_flow) for q in (model.min_flow, model.max_flow)
        )
        return clamp(flow, least, most)

    def _gap(self, estimate: Estimate, flow: float, current_a: float) -> float:
        """s₂ − s₁, once it has settled."""
        coulombs_per_l = self._model.coulombs_per_l * estimate.concentration_factor
        return (1 - self._stack_share(estimate)) * current_a / (coulombs_per_l * flow)

    def _mixed(self, estimate: Estimate) -> float:
        return self._model.mixed_soc(estimate.inlet_soc, estimate.outlet_soc, estimate.tank_factor)

    def _stack_share(self, estimate: Estimate) -> float:
        model = self._model
        return model.stack_l / (model.stack_l + model.tank_l * estimate.tank_factor)

    def _coulombs(self, estimate: Estimate) -> float:
        """From empty to full."""
        model = self._model
        litres = model.stack_l + model.tank_l * estimate.tank_factor
        return model.coulombs_per_l * estimate.concentration_factor * litres
