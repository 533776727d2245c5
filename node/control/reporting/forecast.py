"""What an energy manager may count on: the power for the next minute, and the energy that is left."""

import math

from gains.battery.model import Direction, Model, clamp, headroom
from node.control.estimation.cell_voltage import CellVoltage
from node.control.estimation.observation import Observation
from node.control.protection.limits import Limiter, taper
from node.control.types import Estimate, Outlook

HORIZON_S = 60.0
EVERY_S = 10.0  # between forecasts, each of which looks that much further
LIMIT_CHANGE = 0.03  # of the rating, which calls for a new one at once
POWER_MARGIN = 0.98  # for what the model does not know of the stack's voltage
ENERGY_LOAD = 0.5  # of the rated current
CAPACITY_SETTLES_S = 2 * 3600.0  # the estimate of it swings for a while after each reversal
_SLICES = 5  # of the SOC that is left
_ENDS = (0.02, 0.98)


class Battery:
    """Two stirred volumes as they are now, with the pump at X_s, or with no `setpoint` as it is."""

    def __init__(
        self, model: Model, cell: CellVoltage, now: Estimate, celsius: float, setpoint: float | None
    ) -> None:
        self._model, self._cell, self._now = model, cell, now
        self._celsius, self._setpoint = celsius, setpoint
        litres = model.stack_l + model.tank_l * now.tank_factor
        self._stack_share = model.stack_l / litres
        self._coulombs_per_l = model.coulombs_per_l * now.concentration_factor
        self.coulombs = self._coulombs_per_l * litres  # from empty to full
        self._mixed = model.mixed_soc(now.inlet_soc, now.outlet_soc, now.tank_factor)
        self._flows = [now.flow_at(q, model.mid_flow) for q in (model.min_flow, model.max_flow)]

    def watts(self, limiter: Limiter, way: Direction, limit_a: float) -> float:
        """The lesser of the limits now and after a minute at the limit, at the lesser voltage."""
        now, seconds = self._now, HORIZON_S + EVERY_S
        flow, settled = self._flow_and_gap(now.inlet_soc, way, limit_a)
        left = math.exp(-seconds * flow * self._model.exchange_per_l(0.0, now.tank_factor))
        gap = settled + left * (now.outlet_soc - now.inlet_soc - settled)
        inlet = self._mixed + way * limit_a * seconds / self.coulombs - gap * self._stack_share
        inlet, outlet = clamp(inlet, *_ENDS), clamp(inlet + gap, *_ENDS)
        later = now._replace(inlet_soc=inlet, outlet_soc=outlet, flow_l_per_s=flow)
        # No current may last a minute that would reach the shut-off sooner.
        lasting_a = limiter.to_go(now) * self.coulombs / (2 * HORIZON_S)
        amps = clamp(lasting_a, 0.0, min(limit_a, limiter.allowed(later)[0]))
        volts = min(self._stack_v(soc, flow, way * amps) for soc in (now.outlet_soc, outlet))
        return POWER_MARGIN * amps * volts

    def kwh(self, limiter: Limiter, way: Direction, coulombs: float) -> float:
        """The stack's voltage times the charge, slice by slice, with what crossover takes meanwhile."""
        model = self._model
        to_go = limiter.to_go(self._now) - way * (self._mixed - self._now.inlet_soc)
        joules, step = 0.0, 0.0 if limiter.shut else max(to_go, 0.0) / _SLICES
        for done in ((index + 0.5) * step for index in range(_SLICES)):
            soc = clamp(self._mixed + way * done, *_ENDS)
            amps = model.rated_a * min(ENERGY_LOAD, taper(max(to_go - done, 0.0)))
            flow, gap = self._flow_and_gap(soc, way, amps)
            volts = self._stack_v(
                clamp(soc + gap * (1 - self._stack_share), *_ENDS), flow, way * amps
            )
            leak_a = model.self_discharge(soc) * model.coulombs_per_l * model.stack_l
            joules += volts * amps * step * coulombs / max(amps - way * leak_a, amps / 2)
        return joules / 3.6e6

    def reach(self, way: Direction, amps: float) -> list[float]:
        """The X at full flow, and at the least."""
        amps, room = amps / self._now.concentration_factor, headroom(self._now.inlet_soc, way)
        return [self._model.steady_conversion(amps, flow, room) for flow in self._flows[::-1]]

    def _flow_and_gap(self, soc: float, way: Direction, amps: float) -> tuple[float, float]:
        """The latter is s₂ − s₁, once it has settled."""
        carried, flow = (
            (1 - self._stack_share) * amps / self._coulombs_per_l,
            self._now.flow_l_per_s,
        )
        if self._setpoint:
            flow = carried / (self._setpoint * headroom(soc, way))
        flow = clamp(flow, *self._flows)
        return flow, way * carried / flow

    def _stack_v(self, outlet: float, flow: float, current_a: float) -> float:
        transfer_a = self._cell.transfer_a(flow, self._now.pump_gain)
        cell_v = self._cell.volts(outlet, transfer_a, current_a, self._celsius)
        return self._model.cells * cell_v


class Forecast:
    def __init__(self, model: Model, cell: CellVoltage, limiters: dict[Direction, Limiter]) -> None:
        self._model, self._cell, self._limiters = model, cell, limiters
        self._outlook: Outlook | None = None
        self._limits_a = 0.0, 0.0  # when that was made
        self._age_s = self._coulombs = 0.0

    def outlook(
        self,
        seen: Observation,
        limits_a: tuple[float, float],
        setpoint: float | None,
        seconds: float,
    ) -> Outlook | None:
        self._age_s += seconds
        if seen.estimate is None:
            self._outlook = None
        elif not self._outlook or self._age_s >= EVERY_S or self._has_changed(limits_a):
            battery = Battery(self._model, self._cell, seen.estimate, seen.celsius, setpoint)
            kept = 1.0 if seen.resting else math.exp(-self._age_s / CAPACITY_SETTLES_S)
            self._coulombs = (
                kept * (self._coulombs or battery.coulombs) + (1 - kept) * battery.coulombs
            )
            self._limits_a, self._age_s, ways = limits_a, 0.0, self._limiters.items()
            self._outlook = Outlook(
                *(battery.watts(limiter, way, limits_a[way < 0]) for way, limiter in ways),
                *(battery.kwh(limiter, way, self._coulombs) for way, limiter in ways),
                *battery.reach(seen.direction, 0.0 if seen.resting else abs(seen.smooth_a)),
            )
        return self._outlook

    def _has_changed(self, limits_a: tuple[float, float]) -> bool:
        return limits_a != self._limits_a and any(
            abs(now - then) > LIMIT_CHANGE * self._model.rated_a or now == 0 < then
            for now, then in zip(limits_a, self._limits_a, strict=True)
        )
