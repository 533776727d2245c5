"""One direction's current limit, and the flow that it needs.

It is the least of: a shut-off on the tank's SOC with its taper, one that protects the stack's outlet,
the electrodes' two limits, a taper on temperature, and the rating.
"""

from typing import NamedTuple

from gains.battery.model import SOC_FLOOR, Direction, Model, clamp
from node.control.estimation.cell_voltage import CellVoltage
from node.control.protection.electrodes import Electrodes
from node.control.types import CurrentLimit, Estimate

HYSTERESIS = 0.02  # of SOC, before a shut-off opens again
# Before a shut-off the current eases to this share of the rating, by the whole rating in this much
# SOC. A tank's dead corners then catch up with what the inlet's cell shows.
LAST_LOAD, FINISH = 0.1, 0.055
OUTLET_MARGIN = 0.003  # of SOC, kept clear of the outlet's bound for estimation error and lag
UNSEEN_GAP = 0.4  # with no outlet cell, s₂ − s₁ may be this much wider than estimated
LIMIT_RESERVE = 1.05  # the flow keeps each limit this far above the current

Limit = tuple[float, CurrentLimit]  # in A, and what sets it


class Caution(NamedTuple):
    """What the estimate may be hiding, and the heat."""

    window: float = 0.0  # of SOC, by which the shut-offs and the outlet's bounds move inward
    unseen: float = 0.0  # of SOC, by which the outlet may have run away, with its sign
    thermal_share: float = 1.0  # of the rating


def taper(to_go: float) -> float:
    """The share of the rating that is allowed this far from a shut-off; it may be over 1."""
    return LAST_LOAD + to_go / FINISH


class Limiter:
    def __init__(
        self, model: Model, cell: CellVoltage, way: Direction, outlet_fitted: bool
    ) -> None:
        limits, charging = model.battery.limits, way > 0
        self._model, self._way, self.electrodes = model, way, Electrodes(model, cell, way)
        self._end = (limits.soc_max_percent if charging else limits.soc_min_percent) / 100
        self._bound = (limits.outlet_max_percent if charging else limits.outlet_min_percent) / 100
        self._unseen_gap = 0.0 if outlet_fitted else UNSEEN_GAP
        self._caution, self._limit = Caution(), (0.0, CurrentLimit.STOPPED)
        self.shut = False

    def limit(self, estimate: Estimate, caution: Caution, receding: bool) -> Limit:
        """It closes or opens the shut-off. A limit that is wide open and `receding` stays as it is."""
        if not (receding and self._limit[1] is CurrentLimit.RATING and caution == self._caution):
            self._caution = caution
            self.shut = self.to_go(estimate) <= HYSTERESIS * self.shut
            self._limit = (0.0, CurrentLimit.SHUT_OFF) if self.shut else self.allowed(estimate)
        return self._limit

    def to_go(self, estimate: Estimate) -> float:
        """The SOC between the tank and its shut-off."""
        tank = estimate.inlet_soc + estimate.inlet_lead
        return self._way * (self._end - tank) - estimate.doubt - self._caution.window

    def allowed(self, estimate: Estimate) -> Limit:
        """The least of the limits, short of the shut-off.

        The outlet's taper is the current at which it nears its bound no faster than full flow
        washes it out. That is what the present flow carries away, plus what full flow would carry
        of the room that is left. At the bound only the first part remains, so the outlet cannot
        cross it whatever the pump is told. At full flow the sum is q·Q·(bound − s₁).
        """
        rated_a = self._model.rated_a
        coulombs_per_l = self._model.coulombs_per_l * estimate.concentration_factor
        outlet, gap, room = self._outlet(estimate)
        transfer_a, voltage_a = self.electrodes.limits_a(estimate, outlet)
        by_outlet = CurrentLimit.STALL_TEST if self._caution.unseen else CurrentLimit.OUTLET
        amps, reason = min(
            (rated_a, CurrentLimit.RATING),
            (rated_a * taper(self.to_go(estimate)), CurrentLimit.NEAR_SHUT_OFF),
            (coulombs_per_l * (estimate.flow_l_per_s * gap + room), by_outlet),
            (transfer_a, CurrentLimit.MASS_TRANSFER),
            (voltage_a, CurrentLimit.CELL_VOLTAGE),
            (rated_a * self._caution.thermal_share, CurrentLimit.TEMPERATURE),
        )
        return max(amps, 0.0), reason

    def relieving_flow(self, estimate: Estimate, amps: float) -> float:
        """The least true flow at which no limit that flow can lift would cut this current."""
        amps = min(LIMIT_RESERVE * amps, max(amps, self._model.rated_a))
        outlet, gap, room = self._outlet(estimate)
        carried = amps / (self._model.coulombs_per_l * estimate.concentration_factor)
        for_outlet = (carried - room) / max(gap, SOC_FLOOR)
        return max(for_outlet, self.electrodes.flow_for(outlet, amps))

    def _outlet(self, estimate: Estimate) -> tuple[float, float, float]:
        """s₂ at its worst, s₂ − s₁, and what full flow would carry of the room that is left, in L/s."""
        model, caution, way = self._model, self._caution, self._way
        gap = way * (estimate.outlet_soc - estimate.inlet_soc)
        beyond = max(way * estimate.outlet_lead, way * caution.unseen, 0.0)
        outlet = estimate.outlet_soc + way * (beyond + self._unseen_gap * max(gap, 0.0))
        room = way * (self._bound - outlet) - OUTLET_MARGIN - estimate.doubt - caution.window
        return clamp(outlet, 0, 1), gap, estimate.flow_at(model.max_flow, model.mid_flow) * room
