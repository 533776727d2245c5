"""A user's CSV time series as the current."""

import math
from collections.abc import Callable
from pathlib import Path

from gains.errors import UserError, printable
from gains.tabular.spreadsheet import Sheet
from gains.tabular.timeline import timeline
from gains.tabular.units import CURRENT, Unit
from plant_sim.scenarios.demand import Series


def load_series(
    path: Path,
    column: str | None = None,
    time_column: str | None = None,
    time_unit: Unit | None = None,
    scale: float | None = None,
    offset_a: float = 0.0,
    say: Callable[[str], None] = print,
) -> Series:
    """Current = scale × value + offset. Without a scale, the values are in the unit that they name."""
    sheet = Sheet.read(path)
    if len(sheet.rows) < 2 or len(sheet.header) < 2:
        raise UserError(f"{path} needs a time column, a value column and two rows or more")
    seconds, time_columns = timeline(sheet, time_column, time_unit)
    values = _value_column(sheet, column, time_columns)
    unit = (
        sheet.unit(values, CURRENT, ", or give the amperes for each with --scale")
        if scale is None
        else Unit(f"units of {scale:g} A", scale)
    )
    rows = list(zip(seconds, sheet.measured(values, CURRENT, unit), strict=True))
    rows = rows if seconds[0] < seconds[-1] else rows[::-1]

    amps: dict[float, float] = {}
    held = math.nan
    for time_s, value in rows:
        held = held if math.isnan(value) else value + offset_a
        if not math.isnan(held):
            amps[time_s] = held
    if len(amps) < 2:
        raise UserError(f"{path}: {sheet.title(values)} has values at fewer than two times")
    if gaps := sum(math.isnan(value) for _, value in rows):
        sheet.notes.append(f"Gaps: {gaps}; the value before each holds")
    if repeats := len(seconds) - len(set(seconds)):
        sheet.notes.append(f"Rows at the time of the one before: {repeats}; the later wins")
    say("\n  ".join(map(printable, [f"Read {path}", *sheet.notes])))
    return Series(list(amps), list(amps.values()))


def _value_column(sheet: Sheet, name: str | None, time_columns: tuple[int, ...]) -> int:
    if name:
        if (column := sheet.find(name)) in time_columns:
            raise UserError(
                f"{sheet.path}: {name!r} is taken as the time; name that with --time-column"
            )
        return column
    others = [index for index in sheet.named_columns() if index not in time_columns]
    if not others:
        raise UserError(
            f"{sheet.path} has no named column beside its time; give the values a title"
        )
    if len(others) > 1:
        names = ", ".join(map(sheet.title, others))
        raise UserError(f"{sheet.path} has several columns ({names}); choose one with --column")
    return others[0]
