"""The kind of value that has an engineering unit and a range."""

from collections.abc import Callable
from dataclasses import dataclass

from gains.battery.model import Model
from node.points.plc import Range
from node.points.units import PUMP_UNITS, Unit


@dataclass(frozen=True)
class Analog:
    unit: Unit
    range: Callable[[Model], Range]
    is_pumps: bool = False  # then each battery has it in its pump's own unit

    def unit_for(self, model: Model) -> Unit:
        return PUMP_UNITS[model.battery.pump.unit] if self.is_pumps else self.unit
