"""A battery's parameters as users write them, validated. `batteries/pilot.toml` explains each."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gains.errors import UserError, suggest
from gains.files import Record, check_format, read_toml, validate

PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("batteries").glob("*.toml"))}

Positive = Annotated[float, Field(ge=1e-6, le=1e7, strict=True)]
Percent = Annotated[float, Field(ge=1, le=99, strict=True)]
Crossover = Annotated[float, Field(ge=0, le=1e-3, strict=True)]


class Stack(Record):
    cells: int = Field(ge=1, le=10_000, strict=True)
    electrode_length_cm: Positive
    electrode_height_cm: Positive
    electrode_thickness_cm: Positive
    crossover_cm_per_s: tuple[Crossover, Crossover, Crossover, Crossover]


class Electrolyte(Record):
    tank_volume_l: Positive
    vanadium_mol_per_l: float = Field(ge=0.1, le=5, strict=True)
    formal_potential_v: float = Field(ge=1, le=1.7, strict=True)
    temperature_c: float = Field(ge=-20, le=80, strict=True)


class Pump(Record):
    slope_v_per_l_per_min: Positive
    offset_v: float = Field(strict=True)
    min_v: Positive
    max_v: Positive
    lag_s: float = Field(ge=0, le=120, strict=True)

    @model_validator(mode="after")
    def _moves_electrolyte(self) -> Self:
        if self.min_v >= self.max_v:
            raise ValueError(f"min_v ({self.min_v:g}) must be below max_v ({self.max_v:g})")
        if self.min_v <= self.offset_v:
            raise ValueError(
                f"min_v ({self.min_v:g}) must be above offset_v ({self.offset_v:g}), "
                "or the pump stands still at its lowest voltage"
            )
        return self


class Limits(Record):
    current_a: Positive
    soc_min_percent: Percent
    soc_max_percent: Percent
    outlet_min_percent: Percent
    outlet_max_percent: Percent

    @model_validator(mode="after")
    def _nested(self) -> Self:
        for low, high, gap in (
            ("outlet_min_percent", "soc_min_percent", 1),
            ("soc_min_percent", "soc_max_percent", 10),
            ("soc_max_percent", "outlet_max_percent", 1),
        ):
            if getattr(self, low) + gap > getattr(self, high):
                raise ValueError(
                    f"{high} ({getattr(self, high):g}) must be at least {gap} above "
                    f"{low} ({getattr(self, low):g})"
                )
        return self


class Losses(Record):
    area_resistance_ohm_cm2: float = Field(gt=0, le=100, strict=True)
    active_area_ratio: float = Field(ge=1, le=1000, strict=True)
    mass_transfer_m_per_s: float = Field(1.6e-4, ge=1e-7, le=0.1, strict=True)
    hydraulic_resistance_per_m3: float = Field(ge=1e6, le=1e16, strict=True)
    viscosity_mpa_s: float = Field(4.928, ge=0.1, le=100, strict=True)
    pump_efficiency: float = Field(ge=0.01, le=1, strict=True)


class Battery(Record):
    format: Literal[1] = 1
    name: str = Field(min_length=1, max_length=80)
    stack: Stack
    electrolyte: Electrolyte
    pump: Pump
    limits: Limits
    losses: Losses | None = None

    def parameters(self) -> dict[str, object]:
        """Every parameter that the gains are made for, by its dotted key."""
        sections = self.model_dump(exclude={"format", "name", "losses"})
        return {f"{s}.{key}": value for s, keys in sections.items() for key, value in keys.items()}


def load_battery(preset_or_path: str | Path = "pilot") -> Battery:
    """A preset by its name, or a TOML file by its path."""
    path = PRESETS.get(str(preset_or_path), Path(preset_or_path))
    if not path.suffix and not path.exists():
        raise UserError(
            f"battery {str(path)!r} is neither a preset nor a file; {suggest(str(path), PRESETS)}"
        )
    data = read_toml(path)
    check_format(data, 1, path)
    return validate(Battery, {"name": path.stem} | data, path)
