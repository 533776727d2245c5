"""A unit's orders in the state folder.

<unit>.orders.json      the last that were stored
<unit>.orders.off       that file, renamed: Off was ordered since, and there was no room to write it
<unit>.orders.unknown   empty: the unit stays in Off until an operator writes Mode

Either of the last two means Off whatever the first says, so a change that is cut short errs to Off.
"""

from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import create_model

from gains.files import Record, sync_folder
from node.control.types import Mode, Orders
from node.process.analog import Analog
from node.process.orders import ORDERS
from node.storage.state.files import DamagedError, overwrite, read, set_aside, store

_ROWS = sorted(ORDERS.values(), key=lambda order: Orders._fields.index(order.field))
_STORED = {order.field: order.stored for order in _ROWS if order.stored}
_KEYS: dict[str, Any] = {stored.key: (stored.type, stored.default) for stored in _STORED.values()}
StoredOrders = create_model("StoredOrders", __base__=Record, format=(Literal[1], ...), **_KEYS)


class Standing(NamedTuple):
    """The orders in force."""

    orders: Orders
    known: bool = True  # if not, Off stands in for an order that was lost

    def packed(self) -> tuple[object, ...]:
        """In built-in types, for the channel between the front and the loop."""
        return [int(v) if isinstance(v, IntEnum) else v for v in self.orders], self.known

    @classmethod
    def unpacked(cls, packed: Any) -> Self:
        values, known = packed
        pairs = zip(_ROWS, values, strict=True)
        typed: list[Any] = [v if isinstance(o.kind, Analog) else o.kind(v) for o, v in pairs]
        return cls(Orders(*typed), known)


def _record(orders: Orders) -> Record:
    values = {stored.key: getattr(orders, field) for field, stored in _STORED.items()}
    return StoredOrders.model_validate({"format": 1, **values})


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
        stored = self._read(self.path)
        off, unknown = self._off.exists(), self._unknown.exists()
        if off or unknown:
            with suppress(DamagedError):
                stored = stored or self._read(self._off)
            return Standing(switched_off(stored or self.default), not unknown)
        if not stored and any(self.path.parent.glob(f"{self.path.name}.damaged-*")):
            return Standing(switched_off(self.default), known=False)
        return Standing(stored) if stored else None

    def holds(self, standing: Standing) -> bool:
        """Whether a start would find all of these that are stored. Raises DamagedError."""
        return self.read() == self._as_stored(standing)

    def write(self, standing: Standing) -> None:
        """On disk when this returns. Raises OSError, after doing for Off what can be done."""
        try:
            if not standing.known:
                self.mark_unknown()
            store(self.path, _record(standing.orders))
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
            if self.holds(standing) and not self._off.exists():
                return
        self.write(standing)

    def correct(self, standing: Standing) -> None:
        """As `update`, but it does not turn the settings' orders into stored ones."""
        ordered = self._as_stored(standing) != Standing(self.default)
        if ordered or self.path.exists() or self._off.exists():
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

    def _read(self, path: Path) -> Orders | None:
        if not (record := read(path, StoredOrders)):
            return None
        return self.default._replace(**{f: getattr(record, s.key) for f, s in _STORED.items()})

    def _as_stored(self, standing: Standing) -> Standing:
        """With each order that is never stored back at its default."""
        kept = {field: getattr(standing.orders, field) for field in _STORED}
        return standing._replace(orders=self.default._replace(**kept))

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
            overwrite(self.path, _record(standing.orders), synced=True)
        if standing.known:
            self._remove(self._unknown)

    def _remove(self, mark: Path) -> None:
        if mark.exists():
            mark.unlink()
            sync_folder(mark.parent)
