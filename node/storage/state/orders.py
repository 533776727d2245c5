"""A unit's orders in the state folder.

<unit>.orders.json      the last that were stored
<unit>.orders.off       that file, renamed: Off was ordered since, and there was no room to write it
<unit>.orders.unknown   empty: the unit stays in Off until an operator writes Mode

Either of the last two means Off whatever the first says, so a change that is cut short errs to Off.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT
from gains.files import Record, sync_folder
from node.control.types import Mode, Orders
from node.storage.state.files import DamagedError, overwrite, read, set_aside, store


class Standing(NamedTuple):
    """The orders in force."""

    orders: Orders
    known: bool = True  # if not, Off stands in for an order that was lost

    def packed(self) -> tuple[object, ...]:
        return int(self.orders.mode), *self.orders[1:], self.known

    @classmethod
    def unpacked(cls, packed: Any) -> Self:
        mode, *rest, known = packed
        return cls(Orders(Mode(mode), *rest), known)


class StoredOrders(Record):
    format: Literal[1]
    mode: Mode
    conversion_setpoint: float = Field(ge=MIN_SETPOINT, le=MAX_SETPOINT)
    manual_flow_l_per_s: float | None = Field(gt=0)

    @classmethod
    def of(cls, orders: Orders) -> Self:
        return cls(
            format=1,
            mode=orders.mode,
            conversion_setpoint=orders.setpoint,
            manual_flow_l_per_s=orders.manual_flow_l_per_s,
        )

    def orders(self) -> Orders:
        return Orders(self.mode, self.conversion_setpoint, self.manual_flow_l_per_s)


def units_with_orders(state_dir: Path) -> set[str]:
    """Damaged orders count too."""
    return {path.name.partition(".")[0] for path in state_dir.glob("[!.]*.orders.*")}


def switched_off(orders: Orders) -> Orders:
    """After Manual, ManualFlow follows the pump again."""
    flow = None if orders.mode is Mode.MANUAL else orders.manual_flow_l_per_s
    return orders._replace(mode=Mode.OFF, manual_flow_l_per_s=flow)


class OrdersFile:
    """Its methods block. `default` is the settings' orders, which hold until others are stored."""

    def __init__(self, state_dir: Path, unit: str, default: Orders) -> None:
        self.path = state_dir / f"{unit}.orders.json"
        self.default = default
        self._off = self.path.with_suffix(".off")
        self._unknown = self.path.with_suffix(".unknown")

    def read(self) -> Standing | None:
        """What a start would find. None if nothing was ever ordered. Raises DamagedError."""
        stored = read(self.path, StoredOrders)
        off, unknown = self._off.exists(), self._unknown.exists()
        if off or unknown:
            with suppress(DamagedError):
                stored = stored or read(self._off, StoredOrders)
            return Standing(switched_off(stored.orders() if stored else self.default), not unknown)
        if not stored and any(self.path.parent.glob(f"{self.path.name}.damaged-*")):
            return Standing(switched_off(self.default), known=False)
        return Standing(stored.orders()) if stored else None

    def write(self, standing: Standing) -> None:
        """On disk when this returns. Raises OSError, after doing for Off what can be done."""
        try:
            if not standing.known:
                self.mark_unknown()
            store(self.path, StoredOrders.of(standing.orders))
        except OSError:
            if standing.orders.mode is Mode.OFF:
                self._leave_off(standing)
            raise
        self._remove(self._off)
        if standing.known:
            self._remove(self._unknown)

    def update(self, standing: Standing) -> None:
        """As `write`, but it leaves a file alone that says just this."""
        with suppress(DamagedError):
            if self.read() == standing and not self._off.exists():
                return
        self.write(standing)

    def correct(self, standing: Standing) -> None:
        """As `update`, but it does not turn the settings' orders into stored ones."""
        if standing != Standing(self.default) or self.path.exists() or self._off.exists():
            self.update(standing)

    def mark_unknown(self) -> None:
        """Raises OSError."""
        if not self._unknown.exists():
            self._unknown.touch(0o600)
            sync_folder(self.path.parent)

    def give_up(self) -> None:
        """Set a damaged file aside. That it was damaged outlasts even its removal."""
        with suppress(OSError):
            self.mark_unknown()
        set_aside(self.path)

    def _leave_off(self, standing: Standing) -> None:
        """By means that take no space."""
        try:
            if self.path.exists():
                self.path.replace(self._off)
            else:
                self._off.touch(0o600)
            sync_folder(self.path.parent)
        except OSError:
            # If this is torn, the file reads as damaged, which means Off too.
            overwrite(self.path, StoredOrders.of(standing.orders), synced=True)
        if standing.known:
            self._remove(self._unknown)

    def _remove(self, mark: Path) -> None:
        if mark.exists():
            mark.unlink()
            sync_folder(mark.parent)
