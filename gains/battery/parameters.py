"""A battery's parameters as users write them, validated. `batteries/pilot.toml` explains each."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gains.errors import UserError, suggest
from gains.files import Record, check_format, read_toml, validate

PRESETS = {
    path.stem: path for path in sorted(Path(__file__).parent.with_name("batteries").glob("*.toml"))
}
PROTECTIVE_LIMITS = ("cell_min_v", "cell_max_v", "temperature_min_c", "temperature_max_c")

Positive = Annotated[float, Field(ge=1e-6, le=1e7, strict=True)]
Percent = Annotated[float, Field(ge=1, le=99, strict=True)]
Crossover = Annotated[float, Field(ge=0, le=1e-3, strict=True)]
Celsius = Annotated[float, Field(ge=-20, le=80, strict=True)]
CellVolts = Annotated[float, Field(ge=0.5, le=2.5, strict=True)]
Number = Annotated[float, Field(strict=True)]
PumpUnit = Literal["V", "Hz", "%", "mA", "rpm"]
Curve = tuple[tuple[Number, Number], ...]


def _rising(curve: Curve, first: str, second: str) -> Curve:
    """In the order of its first column."""
    if len(curve) < 2:
        raise ValueError(f"it needs two rows or more, each [{first}, {second}]")
    curve = tuple(sorted(curve))
    for before, after in pairwise(curve):
        if after[0] <= before[0] or after[1] <= before[1]:
            raise ValueError(
                f"the {second} must rise with the {first}, and does not from {list(before)} to "
                f"{list(after)}; correct or drop one of the two"
            )
    return curve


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
    temperature_c: Celsius
    ocv_table: Curve | None = None
    ocv_mv_per_k: float | None = Field(None, ge=-3, le=3, strict=True)

    @field_validator("ocv_table")
    @classmethod
    def _one_cell_in_percent(cls, table: Curve | None) -> Curve | None:
        if table is None:
            return None
        table = _rising(table, "SOC in %", "OCV in V")
        (first_soc, first_v), (last_soc, last_v) = table[0], table[-1]
        if not (0 <= first_soc <= 30 and 70 <= last_soc <= 100):
            raise ValueError(
                f"its SOC runs from {first_soc:g} to {last_soc:g}; give it in percent, first in each "
                "row, and from 30 or less to 70 or more"
            )
        if not 0.9 <= first_v < last_v <= 1.9:
            raise ValueError(f"it runs from {first_v:g} to {last_v:g}; give one cell's OCV, in V")
        return table


class Plumbing(Record):
    inlet_pipe_l: float = Field(0.0, ge=0, le=1e6, strict=True)
    outlet_pipe_l: float = Field(0.0, ge=0, le=1e6, strict=True)
    ocv_lag_s: float = Field(0.0, ge=0, le=600, strict=True)

    @property
    def pipes_l(self) -> float:
        return self.inlet_pipe_l + self.outlet_pipe_l


def pump_key(field: str, unit: str) -> str:
    """As it is written for a pump in that unit: `min` for `min_v`."""
    return field if unit == "V" else field.replace("_v", "", 1)


class Pump(Record):
    """A line, or a curve of [reference, L/min] that replaces it. Each `_v` is in `unit`."""

    unit: PumpUnit = "V"
    slope_v_per_l_per_min: Positive | None = None
    offset_v: Number | None = None
    curve: Curve | None = None
    min_v: Positive
    max_v: Positive
    lag_s: float = Field(ge=0, le=120, strict=True)

    @model_validator(mode="before")
    @classmethod
    def _in_any_unit(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        for field in ("slope_v_per_l_per_min", "offset_v", "min_v", "max_v"):
            if (plain := pump_key(field, "")) in data:
                if field in data or "unit" not in data:
                    raise ValueError(f"give either {field}, or {plain} and the pump's unit")
                data[field] = data.pop(plain)
        return data

    @field_validator("curve")
    @classmethod
    def _flow_rises(cls, curve: Curve | None) -> Curve | None:
        return None if curve is None else _rising(curve, "reference", "flow")

    @model_validator(mode="after")
    def _moves_electrolyte(self) -> Self:
        low, high, offset = (pump_key(key, self.unit) for key in ("min_v", "max_v", "offset_v"))
        if self.min_v >= self.max_v:
            raise ValueError(f"{low} ({self.min_v:g}) must be below {high} ({self.max_v:g})")
        if self.curve:
            (first_v, first_flow), (last_v, _) = self.curve[0], self.curve[-1]
            if not first_v <= self.min_v < self.max_v <= last_v:
                raise ValueError(
                    f"curve runs from {first_v:g} to {last_v:g} {self.unit}; "
                    f"it must reach from {low} to {high}"
                )
            if first_flow < 0 or (first_flow == 0 and first_v == self.min_v):
                raise ValueError(f"curve gives no flow at {low}; raise {low}, or correct the curve")
        elif self.slope_v_per_l_per_min is None or self.offset_v is None:
            missing = "offset_v" if self.slope_v_per_l_per_min else "slope_v_per_l_per_min"
            missing = pump_key(missing, self.unit)
            raise ValueError(f"{missing} is missing; add it, or a curve (see vrb-gains fit-pump)")
        elif self.min_v <= self.offset_v:
            raise ValueError(
                f"{low} ({self.min_v:g}) must be above {offset} ({self.offset_v:g}), "
                "or the pump stands still at its lowest reference"
            )
        return self

    def points(self) -> Curve:
        """(V, L/min) from `min_v` to `max_v` at least, with straight lines between."""
        if self.curve:
            return self.curve
        slope, offset_v = self.slope_v_per_l_per_min, self.offset_v
        assert slope is not None
        assert offset_v is not None
        return (offset_v, 0.0), (self.max_v, (self.max_v - offset_v) / slope)


class Limits(Record):
    current_a: Positive
    soc_min_percent: Percent
    soc_max_percent: Percent
    outlet_min_percent: Percent
    outlet_max_percent: Percent
    cell_min_v: CellVolts | None = None
    cell_max_v: CellVolts | None = None
    temperature_min_c: Celsius | None = None
    temperature_max_c: Celsius | None = None

    @model_validator(mode="after")
    def _nested(self) -> Self:
        for low, high, gap in (
            ("outlet_min_percent", "soc_min_percent", 1),
            ("soc_min_percent", "soc_max_percent", 10),
            ("soc_max_percent", "outlet_max_percent", 1),
            ("cell_min_v", "cell_max_v", 0.1),
            ("temperature_min_c", "temperature_max_c", 10),
        ):
            ends = getattr(self, low), getattr(self, high)
            if None not in ends and ends[0] + gap > ends[1]:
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
    plumbing: Plumbing = Plumbing()
    losses: Losses | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        pipes_l = self.plumbing.pipes_l
        if pipes_l > self.electrolyte.tank_volume_l / 2:
            raise ValueError(
                f"the pipes in [plumbing] hold {pipes_l:g} L, over half of electrolyte.tank_volume_l, "
                "which includes them; give both in litres"
            )
        low, high = self.limits.cell_min_v or 0, self.limits.cell_max_v or 9
        if not low < self.electrolyte.formal_potential_v < high:
            raise ValueError(
                "limits.cell_min_v and limits.cell_max_v must lie either side of "
                "electrolyte.formal_potential_v, or no current could flow at 50 % SOC"
            )
        return self

    def parameters(self) -> dict[str, object]:
        """Every parameter that the gains are made for, by its dotted key."""
        sections = self.model_dump(exclude={"format", "name", "losses"})
        return {
            f"{section}.{key}": value
            for section, keys in sections.items()
            for key, value in keys.items()
            if key not in (*PROTECTIVE_LIMITS, "ocv_table", "ocv_mv_per_k", "unit")
        }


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
