"""Every order that an operator can give, declared once.

Its variable, its checks, its key in the orders file and its way to the loop all follow from its row.
"""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT, Model, clamp
from node.control.types import Button, Mode, Orders
from node.points.units import FRACTION, L_PER_MIN
from node.process.analog import Analog

ROUNDING = 1e-6  # a limit sent back as a 32-bit float is still the limit


class Stored(NamedTuple):
    """An order's key in the orders file, which is read without knowing the battery."""

    key: str
    type: Any  # for pydantic
    default: Any = ...  # a key that a release did not write needs one


class Order(NamedTuple):
    """An order that stands until it is written again."""

    name: str
    field: str  # of Orders
    kind: Analog | type[IntEnum]
    description: str
    stored: Stored | None  # None if a restart forgets it
    scale: float = 1  # from the field's unit to the variable's

    def read(self, orders: Orders, model: Model) -> float:
        """The variable's value. An analog order that is not set reads as the top of its range."""
        value = getattr(orders, self.field)
        if not isinstance(self.kind, Analog):
            return int(value)
        return self.kind.range(model)[1] if value is None else self.scale * float(value)

    def parse(self, value: float, model: Model) -> Any:
        """The field's value for one written to the variable. None if that is out of range."""
        if not isinstance(self.kind, Analog):
            return self.kind(int(value)) if value in list(self.kind) else None
        low, high = self.kind.range(model)
        if not low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high):
            return None
        return clamp(float(value), low, high) / self.scale


# fmt: off
ORDERS = {order.name: order for order in (
    Order("ConversionSetpoint", "setpoint",
          Analog(FRACTION, lambda model: (MIN_SETPOINT, MAX_SETPOINT)),
          "X_s, the conversion per pass that Auto holds",
          Stored("conversion_setpoint", Annotated[float, Field(ge=MIN_SETPOINT, le=MAX_SETPOINT)])),
    Order("Mode", "mode", Mode, "Who drives the pump", Stored("mode", Mode)),
    Order("ManualFlow", "manual_flow_l_per_s",
          Analog(L_PER_MIN, lambda model: (60 * model.min_flow, 60 * model.max_flow)),
          "The flow that Manual holds; it follows FlowCommand until it is written",
          Stored("manual_flow_l_per_s", Annotated[float | None, Field(gt=0)]), scale=60),
)}
# fmt: on

# Orders that act once, and what each does. The station acknowledges; a Button goes to the loop.
ACKNOWLEDGE_ALARMS = "AcknowledgeAlarms"
BUTTONS = {
    ACKNOWLEDGE_ALARMS: "acknowledge every alarm",
    Button.WAKE.value: "leave standby",
    Button.RESET_ALARMS.value: "release each latched alarm whose cause has gone",
}
