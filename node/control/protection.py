"""The current limits, and the flow that they need.

Each direction's limit is the least of: a shut-off on the tank's SOC with its taper, one that protects the
stack's outlet, the electrodes' two limits, a taper on temperature, a stall's test, and the rating.
"""

import math
from typing import NamedTuple

from gains.battery.losses import LossModel
from gains.battery.model import SOC_FLOOR, Direction, Model, clamp, headroom
from node.control.electrodes import Electrodes
from node.control.types import CurrentLimit, Estimate, Fault
from node.points.measurement import Measurement

HYSTERESIS = 0.02  # of SOC, before a shut-off opens again
# Before a shut-off the current eases to this share of the rating, by the whole rating in this much
# SOC. A tank's dead corners then catch up with what the inlet's cell shows.
LAST_LOAD, FINISH = 0.1, 0.055
HELD_LOAD = 0.1  # of the rating
OUTLET_MARGIN = 0.003  # of SOC, kept clear of the outlet's bound for estimation error and lag
UNSEEN_GAP = 0.4  # with no outlet cell, s₂ − s₁ may be this much wider than estimated
TEMPERATURE_TAPER_K = 5.0
TEMPERATURE_HYSTERESIS_K = 1.0
VOLTAGE_ALARM_V = 0.02  # beyond a cell's limit
DEEP_BELOW = 0.015  # of SOC, under the lower shut-off
PATIENCE_S = {Fault.TEMPERATURE: 0.0, Fault.CELL_VOLTAGE: 8.0, Fault.DEEP_DISCHARGE: 60.0}
LIMIT_RESERVE = 1.05  # the flow keeps each limit this far above the current
FLOOR_CONVERSION = 0.65  # by the battery file's pump, no pass may convert more


class Caution(NamedTuple):
    """What the estimate may be hiding, in SOC."""

    window: float = 0.0  # by which the shut-offs and the outlet's bounds move inward
    unseen: float = 0.0  # by which the outlet may have run away, with its sign
    held: bool = False  # the pump seems to have stalled, and a small current is its last test


Limit = tuple[float, CurrentLimit]  # in A, and what sets it


def taper(to_go: float) -> float:
    """The share of the rating that is allowed this far from a shut-off; it may be over 1."""
    return LAST_LOAD + to_go / FINISH


class Protection:
    def __init__(self, model: Model, losses: LossModel | None, outlet_fitted: bool) -> None:
        limits = model.battery.limits
        self._model = model
        self.electrodes = Electrodes(model, losses)
        self._unseen_gap = 0.0 if outlet_fitted else UNSEEN_GAP
        self._ends = {
            Direction.CHARGE: limits.soc_max_percent / 100,
            Direction.DISCHARGE: limits.soc_min_percent / 100,
        }
        self._outlet_bounds = {
            Direction.CHARGE: limits.outlet_max_percent / 100,
            Direction.DISCHARGE: limits.outlet_min_percent / 100,
        }
        self._caution = Caution()
        self._thermal_share = 1.0
        self._lasted_s: dict[Fault, float] = {}
        self.shut: set[Direction] = set()
        self.faults: set[str] = set()

    def watch(
        self,
        sample: Measurement,
        celsius: float,
        flowing: bool,
        resting_soc: float | None,
        seconds: float,
    ) -> None:
        """The alarms, and the taper on temperature. `celsius` stands in for a missing thermometer."""
        limits, faults = self._model.battery.limits, self.faults
        if not math.isnan(sample.temperature_c):
            celsius = sample.temperature_c
        inside_k = min(
            math.inf if limits.temperature_min_c is None else celsius - limits.temperature_min_c,
            math.inf if limits.temperature_max_c is None else limits.temperature_max_c - celsius,
        )
        outside = inside_k <= (TEMPERATURE_HYSTERESIS_K if Fault.TEMPERATURE in faults else 0)
        self._thermal_share = 0.0 if outside else min(inside_k / TEMPERATURE_TAPER_K, 1.0)

        cell_v = sample.stack_v / self._model.battery.stack.cells  # NaN tests false
        margin_v = 0.0 if Fault.CELL_VOLTAGE in faults else VOLTAGE_ALARM_V
        high = cell_v > (limits.cell_max_v or math.inf) + margin_v
        low = flowing and cell_v < (limits.cell_min_v or 0.0) - margin_v

        end = self._ends[Direction.DISCHARGE] - (
            0 if Fault.DEEP_DISCHARGE in faults else DEEP_BELOW
        )
        deep = resting_soc is not None and resting_soc < end
        found = {
            Fault.TEMPERATURE: outside,
            Fault.CELL_VOLTAGE: high or low,
            Fault.DEEP_DISCHARGE: deep,
        }
        self._lasted_s = {
            f: self._lasted_s.get(f, 0.0) + seconds for f, present in found.items() if present
        }
        self.faults = {f for f, lasted_s in self._lasted_s.items() if lasted_s > PATIENCE_S[f]}

    def limits(
        self, estimate: Estimate, caution: Caution, current_a: float, stack_v: float, celsius: float
    ) -> list[Limit]:
        """Close or open each shut-off, and return the limits for charge and for discharge."""
        model, self._caution = self._model, caution
        flow = max(estimate.flow_l_per_s, estimate.flow_at(model.min_flow, model.mid_flow))
        self.electrodes.observe(estimate.outlet_soc, flow, current_a, stack_v, celsius)
        limits: list[Limit] = []
        for direction in self._ends:
            to_go = self.to_go(estimate, direction)
            if to_go <= 0 or (direction in self.shut and to_go < HYSTERESIS):
                self.shut.add(direction)
                limits.append((0.0, CurrentLimit.SHUT_OFF))
            else:
                self.shut.discard(direction)
                limits.append(self.allowed(estimate, direction))
        return limits

    def to_go(self, estimate: Estimate, direction: Direction) -> float:
        """The SOC between the tank and its shut-off."""
        tank = estimate.inlet_soc + estimate.inlet_lead
        return direction * (self._ends[direction] - tank) - estimate.doubt - self._caution.window

    def allowed(self, estimate: Estimate, direction: Direction) -> Limit:
        """The least of the limits, short of the shut-off.

        The outlet's taper is the current at which it nears its bound no faster than full flow
        washes it out. That is what the present flow carries away, plus what full flow would carry
        of the room that is left. At the bound only the first part remains, so the outlet cannot
        cross it whatever the pump is told. At full flow the sum is q·Q·(bound − s₁).
        """
        electrodes, rated_a = self.electrodes, self._model.rated_a
        coulombs_per_l = self._model.coulombs_per_l * estimate.concentration_factor
        outlet, gap, room = self._outlet(estimate, direction)
        amps, reason = min(
            (rated_a, CurrentLimit.RATING),
            (rated_a * taper(self.to_go(estimate, direction)), CurrentLimit.NEAR_SHUT_OFF),
            (coulombs_per_l * (estimate.flow_l_per_s * gap + room), CurrentLimit.OUTLET),
            (electrodes.transfer_limit_a(outlet, direction), CurrentLimit.MASS_TRANSFER),
            (electrodes.voltage_limit_a(estimate.outlet_soc, direction), CurrentLimit.CELL_VOLTAGE),
            (rated_a * self._thermal_share, CurrentLimit.TEMPERATURE),
            (HELD_LOAD * rated_a if self._caution.held else math.inf, CurrentLimit.STALL_TEST),
        )
        return max(amps, 0.0), reason

    def relieving_flow(self, estimate: Estimate, direction: Direction, amps: float) -> float:
        """The least true flow at which no limit that flow can lift would cut this current."""
        amps = min(LIMIT_RESERVE * amps, max(amps, self._model.rated_a))
        outlet, gap, room = self._outlet(estimate, direction)
        carried = amps / (self._model.coulombs_per_l * estimate.concentration_factor)
        for_outlet = (carried - room) / max(gap, SOC_FLOOR)
        return max(for_outlet, self.electrodes.flow_for(outlet, direction, amps))

    def _outlet(self, estimate: Estimate, direction: Direction) -> tuple[float, float, float]:
        """s₂ at its worst, s₂ − s₁, and what full flow would carry of the room that is left, in L/s."""
        model, caution = self._model, self._caution
        gap = direction * (estimate.outlet_soc - estimate.inlet_soc)
        beyond = max(direction * estimate.outlet_lead, direction * caution.unseen, 0.0)
        outlet = estimate.outlet_soc + direction * (beyond + self._unseen_gap * max(gap, 0.0))
        room = direction * (self._outlet_bounds[direction] - outlet)
        room -= OUTLET_MARGIN + estimate.doubt + caution.window
        return clamp(outlet, 0, 1), gap, estimate.flow_at(model.max_flow, model.mid_flow) * room


def flow_floor(model: Model, inlet_reading: float, direction: Direction, amps: float) -> float:
    """The least flow command, by Faraday's law on the readings. No estimate enters it."""
    return amps / (model.coulombs_per_l * FLOOR_CONVERSION * headroom(inlet_reading, direction))
