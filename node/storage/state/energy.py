"""A unit's energy totals in the state folder.

<unit>.energy.json     replaced and synced now and then
<unit>.energy.latest   the same record, overwritten in place and never synced

The second lives in the system's cache, so it outlasts a kill and hardly wears the disk.
"""

from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

from pydantic import Field

from gains.files import Record
from node.control.types import Energy
from node.storage.state.files import DamagedError, load, read


class StoredEnergy(Record):
    format: Literal[1]
    in_kwh: float = Field(ge=0)
    out_kwh: float = Field(ge=0)
    pump_kwh: float = Field(ge=0)
    cycle_efficiency: float | None

    @classmethod
    def of(cls, energy: Energy) -> Self:
        return cls(format=1, **energy._asdict())

    def energy(self) -> Energy:
        return Energy(self.in_kwh, self.out_kwh, self.pump_kwh, self.cycle_efficiency)


def energy_path(state_dir: Path, unit: str) -> Path:
    return state_dir / f"{unit}.energy.json"


def latest_energy_path(state_dir: Path, unit: str) -> Path:
    return state_dir / f"{unit}.energy.latest"


def load_energy(state_dir: Path, unit: str) -> Energy | None:
    """Totals only grow, so the greater record is the later."""
    records = [load(energy_path(state_dir, unit), StoredEnergy)]
    with suppress(DamagedError):  # as a power cut may leave it
        records.append(read(latest_energy_path(state_dir, unit), StoredEnergy))
    found = (record.energy() for record in records if record)
    return max(found, key=lambda e: e.in_kwh + e.out_kwh + e.pump_kwh, default=None)
