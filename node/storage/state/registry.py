"""Which units have run from this state folder, so that a renamed one is not taken for a new one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from gains.files import Record
from node.storage.state.energy import energy_path
from node.storage.state.files import load, store
from node.storage.state.orders import units_with_orders

Plcs = Mapping[str, str]  # the address of each unit's PLC, by the unit's name


class UnitRegistry(Record):
    format: Literal[1]
    units: frozenset[str]  # at the last start
    plcs: dict[str, str]  # of those, and of earlier ones whose PLC no other has taken

    @classmethod
    def of(cls, state_dir: Path, now: Plcs) -> Self:
        """A folder without a registry shows by its other files which units have run."""
        if stored := load(_path(state_dir), cls):
            return stored
        counted = {unit for unit in now if energy_path(state_dir, unit).exists()}
        return cls(format=1, units=frozenset(units_with_orders(state_dir) | counted), plcs={})

    def former_names(self, unit: str, now: Plcs) -> set[str]:
        """The other names under which this unit's battery may have run last."""
        if self.plcs.get(unit) == now[unit]:
            return set()
        if on_its_plc := {name for name, plc in self.plcs.items() if plc == now[unit]}:
            return on_its_plc
        if unit in self.units:
            return set()
        return {name for name in self.units - now.keys() if self.plcs.get(name) not in now.values()}

    def update(self, state_dir: Path, now: Plcs) -> None:
        """Raises OSError."""
        earlier = {name: plc for name, plc in self.plcs.items() if plc not in now.values()}
        registry = UnitRegistry(format=1, units=frozenset(now), plcs={**earlier, **now})
        if registry != self:
            store(_path(state_dir), registry)


def _path(state_dir: Path) -> Path:
    return state_dir / "units.json"
