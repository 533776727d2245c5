"""From the monitors' verdicts to the reaction in force and the two current limits."""

from collections.abc import Iterable
from typing import NamedTuple

from gains.battery.model import Direction, Model, clamp
from node.control.diagnostics.monitors import Findings
from node.control.estimation.cell_voltage import CellVoltage
from node.control.estimation.observation import Basis, Observation
from node.control.protection.faults import Faults
from node.control.protection.limits import Caution, Limit, Limiter
from node.control.sensors.readings import Scan
from node.control.types import CurrentLimit, Fault, Reaction

RISES_IN_S = 10.0  # from 0 to the rating
TEMPERATURE_TAPER_K = 5.0
NO_THERMOMETER_WINDOW = 0.02  # of SOC, once one has failed
UNSEEN_MARGIN = 2.0  # on what a stall would have done, since nothing measures that

_OCV_FAULTS = (Fault.INLET_FAILED, Fault.OUTLET_FAILED)
_STOPPED = 0.0, CurrentLimit.FAULT


class Permit(NamedTuple):
    """What the battery may do."""

    faults: frozenset[str]
    reaction: Reaction
    basis: Basis
    pump_on_test: bool
    may_rise: bool  # no limit does while the current is not known
    limits: list[Limit]  # for charge, then discharge, with the pump running


class Guard:
    def __init__(
        self, model: Model, cell: CellVoltage, outlet_fitted: bool, standing: Iterable[str]
    ) -> None:
        self._model = model
        self.faults = Faults(standing)
        self.limits_a = 0.0, 0.0  # as last sent
        self.limiters = {way: Limiter(model, cell, way, outlet_fitted) for way in Direction}
        self._thermal_share = self._share_at(model.battery.electrolyte.temperature_c)

    def permit(self, scan: Scan, seen: Observation, found: Findings, seconds: float) -> Permit:
        """Call it after `faults.update`. With no estimate the node falls back, fault or no fault."""
        reaction, active, basis = self.faults.reaction, self.faults.active, Basis.OCV
        if reaction >= Reaction.FALLBACK:
            basis = Basis.NONE
        elif not active.isdisjoint(_OCV_FAULTS):
            basis = Basis.COUNT
        if (celsius := scan.good("temperature")) is not None:
            self._thermal_share = self._share_at(celsius)
        if seen.estimate is None or basis is Basis.NONE:
            reaction, limits = max(reaction, Reaction.FALLBACK), [_STOPPED, _STOPPED]
        else:
            window = seen.learnt.imbalance / 2 if seen.learnt and Fault.IMBALANCE in active else 0.0
            window += (Fault.THERMOMETER_FAILED in active) * NO_THERMOMETER_WINDOW
            caution, limits = Caution(window, UNSEEN_MARGIN * found.unseen, self._thermal_share), []
            stopped = reaction is Reaction.STOP_CURRENT
            for way, limiter in self.limiters.items():
                limiter.electrodes.correct(seen.voltage, seen.celsius, seconds)
                receding = not (seen.resting or seen.trend or way is seen.direction)
                limit = limiter.limit(seen.estimate, caution, receding)
                limits.append(_STOPPED if stopped and limit[0] else limit)
        may_rise = seen.current_a is not None
        return Permit(active, reaction, basis, found.pump_on_test, may_rise, limits)

    def limits(self, permit: Permit, opening: float | None, seconds: float) -> list[Limit]:
        """No current flows before the electrolyte does. A limit falls at once, and rises by a ramp.

        `opening` is the share that priming allows, or None while the pump stands still.
        """
        limits, rise_a = [], permit.may_rise * self._model.rated_a * seconds / RISES_IN_S
        for (amps, reason), before_a in zip(permit.limits, self.limits_a, strict=True):
            if opening is None and permit.reaction < Reaction.FALLBACK:
                amps, reason = 0.0, CurrentLimit.STOPPED
            elif amps and opening is not None and opening < 1:
                amps, reason = opening * amps, CurrentLimit.PRIMING
            most_a = before_a + rise_a
            limits.append((amps, reason) if amps <= most_a else (most_a, CurrentLimit.RAMP))
        self.limits_a = limits[0][0], limits[1][0]
        return limits

    def _share_at(self, celsius: float) -> float:
        return clamp(self._model.inside_k(celsius) / TEMPERATURE_TAPER_K, 0.0, 1.0)
