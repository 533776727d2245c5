"""The current limits: a shut-off on the tank's SOC, and a taper that protects the stack's outlet."""

from gains.model import SOC_FLOOR, Direction, Model, clamp
from node.control.types import Estimate

HYSTERESIS = 0.02  # of SOC, before a shut-off opens again
OUTLET_MARGIN = 0.003  # of SOC, kept clear of the outlet's bound for estimation error and lag


def _gap_and_room(model: Model, estimate: Estimate, direction: Direction) -> tuple[float, float]:
    """s₂ − s₁, and what full flow would carry of the room that the outlet has left, in L/s."""
    limits = model.battery.limits
    bound = (
        limits.outlet_max_percent if direction is Direction.CHARGE else limits.outlet_min_percent
    )
    room = direction * (bound / 100 - estimate.outlet_soc) - OUTLET_MARGIN - estimate.doubt
    gap = direction * (estimate.outlet_soc - estimate.inlet_soc)
    return gap, estimate.pump_gain * model.max_flow * room


def flow_for_current(model: Model, estimate: Estimate, direction: Direction, amps: float) -> float:
    """The least flow at which `Protection.limit_a` allows this current."""
    gap, room = _gap_and_room(model, estimate, direction)
    return (amps / (model.coulombs_per_l * estimate.concentration_factor) - room) / max(
        gap, SOC_FLOOR
    )


class Protection:
    def __init__(self, model: Model) -> None:
        limits = model.battery.limits
        self._model = model
        self._ends = {
            Direction.CHARGE: limits.soc_max_percent / 100,
            Direction.DISCHARGE: limits.soc_min_percent / 100,
        }
        self.shut: set[Direction] = set()

    def watch(self, estimate: Estimate) -> None:
        """Close or open each direction's shut-off."""
        for direction, end in self._ends.items():
            to_go = direction * (end - estimate.inlet_soc) - estimate.doubt
            if to_go <= 0:
                self.shut.add(direction)
            elif to_go >= HYSTERESIS:
                self.shut.discard(direction)

    def limit_a(self, direction: Direction, estimate: Estimate) -> float:
        """The current at which the outlet nears its bound no faster than full flow washes it out.

        That is what the present flow carries away, plus what full flow would carry of the room
        that is left. At the bound only the first part remains, so the outlet cannot cross it
        whatever the pump is told. At full flow the sum is q·Q·(bound − s₁).
        """
        if direction in self.shut:
            return 0.0
        model = self._model
        gap, room = _gap_and_room(model, estimate, direction)
        carried = estimate.flow_l_per_s * gap + room
        amps = model.coulombs_per_l * estimate.concentration_factor * carried
        return clamp(amps, 0.0, model.battery.limits.current_a)
