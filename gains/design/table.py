"""The gain table's file format, and finding the table that fits a battery."""

import json
import math
import re
import shlex
from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from gains.battery.model import Direction, Model
from gains.battery.parameters import Battery, load_battery
from gains.design.choices import DEFAULT_DESIGN, Design, SampleTime
from gains.design.embeddings import EMBEDDINGS, Embedding
from gains.design.embeddings.base import Weights
from gains.design.polytope import Box, Scheduler
from gains.errors import UserError
from gains.files import Record, cannot_write, check_format, read_text, validate, write_atomically

SHIPPED = Path(__file__).parent.with_name("tables")

Matrix = tuple[tuple[float, ...], ...]


class Certificate(Record):
    """What `vrb-gains verify` found for one direction. `docs/certificate.md` explains each field."""

    controllable_vertices: int
    unstable_pairs: int
    unstable_pairs_without_lag: int
    lambda_radius: float
    transformation: tuple[Matrix, Matrix] | None  # V: its real and imaginary parts
    ultimate_bound: tuple[float, ...] | None
    lyapunov: Matrix | None  # P
    contraction: float | None


class Schedule(Record):
    """The gains of one direction. Row j is (K_ζ, K_w) at vertex j of the box."""

    box: Box
    gains: Matrix
    certificate: Certificate | None = None

    def scheduler(self) -> Scheduler:
        return Scheduler(self.box, self.gains)


class GainTable(Record):
    format: Literal[1]
    design: Design
    sample_time_s: SampleTime
    battery: Battery
    weights: Weights
    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    charge: Schedule
    discharge: Schedule

    @model_validator(mode="after")
    def _shaped_for_its_design(self) -> Self:
        embedding = EMBEDDINGS[self.design]
        count, width = len(embedding.parameters), len(embedding.states) + 1
        for schedule in (self.charge, self.discharge):
            widths = [len(row) for row in schedule.gains]
            if len(schedule.box.low) != count or widths != [width] * 2**count:
                raise ValueError(
                    f"a {self.design} table has {count} parameters and {2**count} rows of "
                    f"{width} gains; make it again with vrb-gains design"
                )
        return self

    def schedule(self, direction: Direction) -> Schedule:
        return self.charge if direction is Direction.CHARGE else self.discharge

    def embedding(self) -> Embedding:
        return EMBEDDINGS[self.design](Model(self.battery), self.sample_time_s)


def load_table(path: Path) -> GainTable:
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise UserError(
            f"{path} is not a gain table ({error}); make one with vrb-gains design"
        ) from None
    if not isinstance(data, dict) or "design" not in data:
        raise UserError(f"{path} is not a gain table; make one with vrb-gains design")
    check_format(data, 1, path)
    return validate(GainTable, data, path)


def save_table(table: GainTable, path: Path) -> None:
    """JSON with each list of numbers on one line, so that a matrix reads as one."""
    text = json.dumps(table.model_dump(), indent=2, ensure_ascii=False)
    text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
    try:
        write_atomically(path, f"{text}\n".encode())
    except OSError as error:
        raise cannot_write(path, error) from None


def shipped_path(battery_name: str, design: Design, sample_time_s: float) -> Path:
    return SHIPPED / f"{battery_name}-{design}-{sample_time_s:g}s.json"


def select_table(
    battery: str | Path = "pilot",
    design: Design | None = None,
    sample_time_s: float = 1.0,
    path: Path | None = None,
) -> GainTable:
    """The table at `path`, or else the shipped one, provided that it was made for this use.

    It comes with the battery as described now, whose name and losses do not affect the gains.
    """
    wanted = load_battery(battery)
    table = load_table(path) if path else None
    design = design or (table.design if table else DEFAULT_DESIGN)
    cure = (
        f"run `vrb-gains design --battery {shlex.quote(str(battery))} --design {design} "
        f"--tau {sample_time_s:g} --output gains.json` and pass --gains gains.json"
    )
    if table is None:
        for candidate in sorted(SHIPPED.glob(shipped_path("*", design, sample_time_s).name)):
            table = load_table(candidate)
            if not _mismatch(table, wanted, design, sample_time_s):
                return table.model_copy(update={"battery": wanted})
        raise UserError(
            f"no shipped {design} table fits battery {wanted.name!r} at a sample time of "
            f"{sample_time_s:g} s; {cure}"
        )
    if reason := _mismatch(table, wanted, design, sample_time_s):
        raise UserError(f"{path} was made for {reason}; correct the setting, or {cure}")
    return table.model_copy(update={"battery": wanted})


def _mismatch(table: GainTable, battery: Battery, design: Design, tau: float) -> str | None:
    if table.design != design:
        return f"the {table.design} design, not {design}"
    if not math.isclose(table.sample_time_s, tau):
        return f"a sample time of {table.sample_time_s:g} s, not {tau:g} s"
    recorded = table.battery.parameters()
    for key, value in battery.parameters().items():
        if recorded[key] != value:
            return (
                f"another battery ({table.battery.name!r}, with {key} = {recorded[key]}, "
                f"not {value})"
            )
    return None
