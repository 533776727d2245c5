"""A table's times in seconds, from whichever columns hold them and in whatever form."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from dateutil import parser

from gains.errors import UserError
from gains.tabular.spreadsheet import Sheet
from gains.tabular.units import TIME, Unit, UnknownUnitError, unit_of

DAY_S = 86_400
EPOCHS_S = (6e8, 4.2e9)  # 1989 to 2103
SPREADSHEET_DAYS = (36_526, 55_153)  # 2000 to 2050
_ANY_DAY = datetime(2000, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"[-+]?(\d*[.,]?\d+|\d{1,3}([,.\s'’]\d{3})+([.,]\d+)?)([eE][-+]?\d+)?")
_DATE = re.compile(r"\d+([-/.])(\d\d?|[A-Za-z]{3})\1(\d\d|\d{4})\b|\d+[-/]\d\d?[-/]\d|\d{4}-\d\d-")
_CLOCK = re.compile(r"(?:(\d+) ?(?:d|days?,?|\.) *)?(\d+):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?")
_TIME_TITLE = re.compile(
    r"(?i)time|zeit|date|elapsed|epoch|unix|^ts?(\b|_)|^sec|^hour|^min(ute)?s?$"
)
_COUNTER_TITLE = re.compile(
    r"(?i)^$|^unnamed|index|point|row|rec|^n[or]?\b|^#|cycle|step|sample|\bid$"
)
_NAME_IT = "name it with --time-column"


class Timeline(NamedTuple):
    seconds: list[float]  # of each row; they never fall, or never rise
    columns: tuple[int, ...]


def timeline(sheet: Sheet, name: str | None = None, unit: Unit | None = None) -> Timeline:
    """Without a name, the first column of dates or of times whose rows are in order."""
    failure = None
    for columns in [_with_its_partner(sheet, sheet.find(name))] if name else _candidates(sheet):
        try:
            seconds, form = _seconds(sheet, columns, unit)
        except UserError as error:
            failure = failure or error
            continue
        titles = " and ".join(map(sheet.title, columns))
        span = duration(abs(seconds[-1] - seconds[0]))
        sheet.notes.append(f"Time: {titles}, {form}; {len(seconds)} rows over {span}")
        return Timeline(seconds, columns)
    raise failure or UserError(f"{sheet.path}: no column looks like the time; {_NAME_IT}")


def duration(seconds: float) -> str:
    for unit_s, name in ((DAY_S, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * unit_s:
            return f"{seconds:,.0f} s ({seconds / unit_s:.3g} {name})"
    return f"{seconds:.4g} s"


def _candidates(sheet: Sheet) -> list[tuple[int, ...]]:
    """A column with no such name is taken only as the first, and never if it may count the rows."""
    firsts = dict(enumerate(sheet.rows[0][1][: len(sheet.header)]))
    dated = [i for i, cell in firsts.items() if _DATE.match(cell) or re.search(r"\d:\d\d", cell)]
    named = [i for i, title in enumerate(sheet.header) if _TIME_TITLE.search(title)]
    named.sort(key=lambda i: bool(re.search("(?i)step|cycle", sheet.header[i])))
    finer = [i for i in named if re.search("(?i)test|total|elapsed", sheet.header[i])]
    if not (dated or named):
        with suppress(UnknownUnitError):
            named = [i for i, title in enumerate(sheet.header) if unit_of(title, TIME)]
    first = [] if dated or named or _COUNTER_TITLE.search(sheet.header[0]) else [0]
    return list(
        dict.fromkeys(_with_its_partner(sheet, i) for i in (*finer, *dated, *named, *first))
    )


def _with_its_partner(sheet: Sheet, column: int) -> tuple[int, ...]:
    """A column of dates goes with the times of day beside it."""
    firsts = sheet.rows[0][1]
    for date, clock in ((column, column + 1), (column - 1, column), (column + 1, column)):
        if min(date, clock) >= 0 and max(date, clock) < len(firsts):
            is_day = _DATE.match(firsts[date]) and ":" not in firsts[date]
            if is_day and re.match(r"\d\d?:\d\d", firsts[clock]):
                return date, clock
    return (column,)


def _seconds(sheet: Sheet, columns: tuple[int, ...], unit: Unit | None) -> tuple[list[float], str]:
    """Only the steps between times matter, so day and month may be in doubt if they agree on those."""
    column, cells = columns[-1], [" ".join(p) for p in zip(*map(sheet.cells, columns), strict=True)]
    if _NUMBER.fullmatch(cells[0]):
        numbers = sheet.numbers(column)
        unit, form = (unit, f"in {unit.name}") if unit else _unit(sheet, column, numbers)
        readings = [[number * unit.factor for number in numbers]]
    elif all(map(_CLOCK.fullmatch, cells)):
        readings, form = [_clock(cells)], "as hours and minutes"
    else:
        readings = [_dates(sheet, column, cells, day_first) for day_first in (False, True)]
        form = "as dates"
    ordered = [times for times in readings if _disorder(times) is None]
    if not ordered:
        row = max(_disorder(times) or 0 for times in readings)
        raise sheet.error(row, column, "is out of order; sort the rows by time, or " + _NAME_IT)
    gapless = [times for times in ordered if all(abs(b - a) < DAY_S for a, b in pairwise(times))]
    if len(gapless) == 1 < len(ordered):  # the other reading leaps by a month at midnight
        first = "month" if gapless[0] is readings[0] else "day"
        ordered, form = gapless, f"as dates, {first} first"
    for row, (one, other) in enumerate(zip(ordered[0], ordered[-1], strict=True)):
        if abs((one - ordered[0][0]) - (other - ordered[-1][0])) > 1e-3:
            raise sheet.error(row, column, "could have the day or the month first; use YYYY-MM-DD")
    if ordered[0][0] == ordered[0][-1]:
        raise sheet.error(len(cells) - 1, column, "is the first row's time too; " + _NAME_IT)
    return ordered[0], form


def _disorder(times: list[float]) -> int | None:
    """The first row that goes against the way from the first row to the last."""
    sign = 1 if times[-1] >= times[0] else -1
    return next((i for i, (a, b) in enumerate(pairwise(times), 1) if sign * (b - a) < 0), None)


def _unit(sheet: Sheet, column: int, numbers: list[float]) -> tuple[Unit, str]:
    cure = ", or give it with --time-unit"
    if not re.search(r"(?i)\b(utc|unix|epoch)\W*$", sheet.header[column]) and (
        unit := sheet.unit(column, TIME, cure)
    ):
        return unit, f"in {unit.name}"
    least, most = min(numbers), max(numbers)
    for unit in (TIME.spellings[name] for name in ("s", "ms", "us", "ns")):
        if EPOCHS_S[0] < least * unit.factor and most * unit.factor < EPOCHS_S[1]:
            return unit, f"in {unit.name} since 1970"
    fine = any(0 < abs(b - a) < 1 for a, b in pairwise(numbers))
    dated = "date" in sheet.header[column].lower()
    if SPREADSHEET_DAYS[0] < least and most < SPREADSHEET_DAYS[1] and (fine or dated):
        raise sheet.error(0, column, "could be a spreadsheet's days, or seconds; give --time-unit")
    if dated:
        raise sheet.error(0, column, "is no date known here; use YYYY-MM-DD, or give --time-unit")
    return TIME.own, "in s, since it names no unit"


def _clock(cells: list[str]) -> list[float]:
    """Times since a start, or times of day, which fall back by most of a day at midnight."""
    times: list[float] = []
    midnights = 0
    for found in filter(None, map(_CLOCK.fullmatch, cells)):
        days, hours, minutes, seconds = (float(p.replace(",", ".")) for p in found.groups("0"))
        time_s = (days + midnights) * DAY_S + hours * 3600 + minutes * 60 + seconds
        past_midnight = bool(times) and DAY_S / 2 < times[-1] - time_s < DAY_S
        midnights += past_midnight
        times.append(time_s + past_midnight * DAY_S)
    return times


def _dates(sheet: Sheet, column: int, cells: list[str], day_first: bool) -> list[float]:
    times = []
    with warnings.catch_warnings(action="ignore", category=parser.UnknownTimezoneWarning):
        for row, cell in enumerate(cells):
            try:
                times.append(_moment(cell, day_first and not re.match(r"\d{4}", cell)))
            except (ValueError, OverflowError):
                problem = "is not a time; use seconds or YYYY-MM-DD hh:mm:ss, or --time-column"
                raise sheet.error(row, column, problem) from None
    return times


def _moment(cell: str, day_first: bool) -> float:
    """dateutil takes 100 µs for a cell, so it is asked only once for each day where that can be."""
    date, _, clock = cell.partition(" ")
    if _DATE.fullmatch(date) and _CLOCK.fullmatch(clock):
        return _parsed(date, day_first) + _clock([clock])[0]
    return _parsed(cell, day_first)


@lru_cache(maxsize=4)
def _parsed(cell: str, day_first: bool) -> float:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        moment = parser.parse(cell, default=_ANY_DAY, dayfirst=day_first)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
