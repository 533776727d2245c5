"""The orders that each unit starts with: the last that were given, or Off if those are not known."""

import logging
from contextlib import suppress

from node.config.settings import Settings, UnitSettings
from node.runtime.addresses import SerialLine, parse_plc
from node.storage.state.files import DamagedError
from node.storage.state.orders import OrdersFile, Standing, switched_off, units_with_orders
from node.storage.state.registry import UnitRegistry

log = logging.getLogger(__name__)


class StartOrders:
    """Reads the state folder. `found` is None for a unit that was never given an order."""

    def __init__(self, settings: Settings) -> None:
        self._state_dir = state_dir = settings.state_dir
        self._plcs = {unit.unit: _plc(unit) for unit in settings.all_units}
        self._registry = UnitRegistry.of(state_dir, self._plcs)
        self._ordered = units_with_orders(state_dir)
        self.noted = False
        self.files = [OrdersFile(state_dir, u.unit, u.first_orders()) for u in settings.all_units]
        self.found = [self._find(*pair) for pair in zip(self._plcs, self.files, strict=True)]

    def note(self) -> None:
        """Store what the next start must know. Raises OSError."""
        for file, standing in zip(self.files, self.found, strict=True):
            if standing and not standing.known:
                file.mark_unknown()
        # Last, since the old registry is what shows a renaming until then.
        self._update_registry()

    def note_later(self, standing: list[Standing]) -> None:
        """As `note`, later on. By then the orders are the front's to store, and must be on disk."""
        for file, found, now in zip(self.files, self.found, standing, strict=True):
            if found and not found.known:
                with suppress(DamagedError):
                    if file.holds(now):
                        continue
                return
        self._update_registry()

    def _update_registry(self) -> None:
        self._registry.update(self._state_dir, self._plcs)
        self.noted = True

    def _find(self, unit: str, file: OrdersFile) -> Standing | None:
        former = self._registry.former_names(unit, self._plcs)
        try:
            found = file.read()
        except DamagedError:
            file.give_up()
            found, why = None, "its orders file was damaged"
        else:
            if former and self._ordered & {unit, *former}:
                why = f"it may be the battery that was called {' or '.join(sorted(former))}"
            elif found and not found.known:
                why = "no Mode was written since its orders were lost"
            else:
                return found
        log.warning(
            "%s: the last order is not known, as %s; starting in Off, write Mode to go on",
            *(unit, why),
        )
        return Standing(switched_off(found.orders if found else file.default), known=False)


def _plc(unit: UnitSettings) -> str:
    where = parse_plc(unit.plc)
    return f"{where.device if isinstance(where, SerialLine) else where} #{unit.modbus.unit_id}"
