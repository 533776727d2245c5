"""A user's CSV time series as the current."""

import re
import warnings
from datetime import UTC, datetime
from itertools import chain, pairwise
from pathlib import Path

from dateutil import parser

from gains.errors import UserError
from gains.spreadsheet import Sheet
from plant_sim.demand import Series

_SECONDS_IN = {"ms": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "days": 86_400}
_ANY_DAY = datetime(2000, 1, 1, tzinfo=UTC)


def load_series(
    path: Path,
    column: str | None = None,
    time_column: str | None = None,
    scale: float = 1.0,
    offset_a: float = 0.0,
) -> Series:
    """Current = scale × value + offset."""
    sheet = Sheet.read(path)
    if len(sheet.rows) < 2 or len(sheet.named_columns()) < 2:
        raise UserError(f"{path} needs a time column, a value column and two rows or more")
    times = sheet.find(time_column) if time_column else _time_column(sheet)
    others = [index for index in sheet.named_columns() if index != times]
    if column is None and len(others) > 1:
        names = ", ".join(repr(sheet.header[index]) for index in others)
        raise UserError(f"{path} has several columns ({names}); choose one with --column")
    values = sheet.find(column) if column else others[0]
    if values == times:
        raise UserError(f"{path}: {column!r} is taken as the time; name that with --time-column")
    amps = [scale * value + offset_a for value in sheet.numbers(values)]
    return Series(_seconds(sheet, times), amps)


def _time_column(sheet: Sheet) -> int:
    """The first with a date or a time of day in it, or else one called time, or else the first."""
    columns = sheet.named_columns()
    dated = (i for i in columns if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", sheet.cells(i)[0]))
    named = (i for i in columns if re.match(r"(?i)(time|t\b|t_|sec)", sheet.header[i]))
    return next(chain(dated, named, columns))


def _seconds(sheet: Sheet, column: int) -> list[float]:
    """Only the steps between times matter, so day and month may be in doubt if they agree on those."""
    if re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", sheet.cells(column)[0]):
        unit = re.split(r"[^a-z]+", sheet.header[column].lower().strip(")] "))[-1]
        candidates = [[value * _SECONDS_IN.get(unit, 1) for value in sheet.numbers(column)]]
    else:
        candidates = [_dates(sheet, column, day_first) for day_first in (False, True)]
    rising = [times for times in candidates if all(a < b for a, b in pairwise(times))]
    if not rising:
        row = max(next(i for i, (a, b) in enumerate(pairwise(t), 1) if a >= b) for t in candidates)
        raise sheet.error(row, column, "is not later than the row above; sort the rows by time")
    for row, (one, other) in enumerate(zip(rising[0], rising[-1], strict=True)):
        if abs((one - rising[0][0]) - (other - rising[-1][0])) > 1e-3:
            raise sheet.error(row, column, "could have the day or the month first; use YYYY-MM-DD")
    return rising[0]


def _dates(sheet: Sheet, column: int, day_first: bool) -> list[float]:
    times = []
    for row, cell in enumerate(sheet.cells(column)):
        year_first = bool(re.match(r"\d{4}", cell))
        try:
            with warnings.catch_warnings(action="ignore", category=parser.UnknownTimezoneWarning):
                moment = parser.parse(cell, default=_ANY_DAY, dayfirst=day_first and not year_first)
            times.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        except (ValueError, OverflowError):
            raise sheet.error(
                row, column, "is not a time; use seconds or YYYY-MM-DD hh:mm:ss, or --time-column"
            ) from None
    return times
