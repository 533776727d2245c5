"""What a unit's estimator has learnt, kept for as long as its battery file stays the same."""

import hashlib
import logging
from pathlib import Path
from typing import Literal, Self

from pydantic import Field

from gains.battery.parameters import Battery
from gains.files import Record
from node.control.types import Learnt
from node.storage.state.files import load

log = logging.getLogger(__name__)


class StoredLearnt(Record):
    format: Literal[1]
    battery: str  # its fingerprint
    pump_gain: float = Field(ge=0.05, le=3)
    pump_bend: float = Field(ge=-0.5, le=0.5)
    concentration_factor: float = Field(ge=0.3, le=3)
    tank_factor: float = Field(ge=0.3, le=3)
    ocv_offset_v: float = Field(ge=-0.011, le=0.011)
    current_zero_a: float = Field(ge=-1e6, le=1e6)
    imbalance: float = Field(ge=0, le=0.5)
    capacity_factor: float | None = Field(ge=0.05, le=3)

    @classmethod
    def of(cls, learnt: Learnt, battery: Battery) -> Self:
        return cls(format=1, battery=fingerprint(battery), **learnt._asdict())


def fingerprint(battery: Battery) -> str:
    """Of its values: a new name or comment, or a key that a later release adds, changes nothing."""
    values = battery.model_dump_json(exclude={"name"}, exclude_defaults=True)
    return hashlib.sha256(values.encode()).hexdigest()[:16]


def learnt_path(state_dir: Path, unit: str) -> Path:
    return state_dir / f"{unit}.learnt.json"


def load_learnt(state_dir: Path, unit: str, battery: Battery) -> Learnt | None:
    if (stored := load(learnt_path(state_dir, unit), StoredLearnt)) is None:
        return None
    if stored.battery != fingerprint(battery):
        log.info("%s: the battery file has changed, so wear and offset are learnt afresh", unit)
        return None
    return Learnt(**stored.model_dump(exclude={"format", "battery"}))
