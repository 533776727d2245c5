"""The current limits: a shut-off on the tank's SOC, and a taper that protects the stack's outlet."""

from gains.model import SOC_FLOOR, Direction, Model, clamp
from node.control.types import Estimate

HYSTERESIS = 0.02  # of SOC, before a shut-off opens again
OUTLET_MARGIN = 0.003  # of SOC, kept clear of the outlet's bound for estimation error and lag


class Protection:
    def __init__(self, model: Model) -> None:
        limits = model.battery.limits
        self._model = model
        self._rated_a = limits.current_a
        self._ends = {
            Direction.CHARGE: limits.soc_max_percent / 100,
            Direction.DISCHARGE: limits.soc_min_percent / 100,
        }
        self._outlet_bounds = {
            Direction.CHARGE: limits.outlet_max_percent / 100,
            Direction.DISCHARGE: limits.outlet_min_percent / 100,
        }
        self.shut: set[Direction] = set()

    def limits_a(self, estimate: Estimate) -> list[float]:
        """Close or open each shut-off, and return the limits for charge and for discharge.

        An open one is the current at which the outlet nears its bound no faster than full flow
        washes it out. That is what the present flow carries away, plus what full flow would carry
        of the room that is left. At the bound only the first part remains, so the outlet cannot
        cross it whatever the pump is told. At full flow the sum is q·Q·(bound − s₁).
        """
        coulombs_per_l = self._model.coulombs_per_l * estimate.concentration_factor
        limits = []
        for direction, end in self._ends.items():
            to_go = direction * (end - estimate.inlet_soc) - estimate.doubt
            if to_go <= 0 or (direction in self.shut and to_go < HYSTERESIS):
                self.shut.add(direction)
                limits.append(0.0)
            else:
                self.shut.discard(direction)
                gap, room = self._gap_and_room(estimate, direction)
                amps = coulombs_per_l * (estimate.flow_l_per_s * gap + room)
                limits.append(clamp(amps, 0.0, self._rated_a))
        return limits

    def flow_for_current(self, estimate: Estimate, direction: Direction, amps: float) -> float:
        """The least flow at which the taper allows this current."""
        gap, room = self._gap_and_room(estimate, direction)
        carried = amps / (self._model.coulombs_per_l * estimate.concentration_factor)
        return (carried - room) / max(gap, SOC_FLOOR)

    def _gap_and_room(self, estimate: Estimate, direction: Direction) -> tuple[float, float]:
        """s₂ − s₁, and what full flow would carry of the room that the outlet has left, in L/s."""
        bound = self._outlet_bounds[direction]
        room = direction * (bound - estimate.outlet_soc) - OUTLET_MARGIN - estimate.doubt
        gap = direction * (estimate.outlet_soc - estimate.inlet_soc)
        return gap, estimate.pump_gain * self._model.max_flow * room
