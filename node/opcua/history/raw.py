"""Values and events as they were recorded. A page goes on after the last row's position."""

import math
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import encoded_bytes, moment, status
from node.opcua.filters.events import EventFilter
from node.opcua.history.pages import MICROSECOND, Page, seconds
from node.opcua.model.events import event_fields
from node.opcua.model.values import data_value
from node.storage.history.database import History, Position, Span

_Row = tuple[Position, ua.DataValue]


def values(
    unit: str,
    name: str,
    details: ua.ReadRawModifiedDetails,
    history: History,
    after: Position | None,
    most: int,
    room: int,
) -> Page:
    """Bounds count as values. One row more than fits is read, to learn whether there are more."""
    span, count = _span(details, after), min(details.NumValuesPerNode or most, most)
    onward = math.inf if span.start <= span.end else -math.inf

    def read(span: Span, limit: int) -> list[_Row]:
        return [
            (place, data_value(name, reading, when := moment(place.time), when))
            for place, (reading,) in history.samples(unit, [name], span, limit)
        ]

    rows = read(span, count + 1)
    if details.ReturnBounds:
        first, last = _ends(details)
        at_start = rows and abs(rows[0][0].time - span.start) <= 2 * MICROSECOND
        if after is None and first and not at_start:
            before = Position(span.start, -1 if onward > 0 else 2**62)
            ((_, bound),) = read(Span(span.start, -onward), 1) or [(before, _not_found(first))]
            rows.insert(0, (before, bound))
        if len(rows) <= count and (last or rows or after):
            end = last or _a_second_beyond(rows[-1][0] if rows else after, onward)
            beyond = read(Span(span.end, onward), 1) if last else []
            rows += beyond or [(Position(span.end, 0), _not_found(end))]
    rest = rows[count - 1][0] if len(rows) > count else None
    return Page([value for _, value in rows[:count]], rest)


def events(
    unit: str | None,
    details: ua.ReadEventDetails,
    wanted: EventFilter,
    history: History,
    after: Position | None,
    most: int,
    room: int,
) -> Page:
    found: list[ua.HistoryEventFieldList] = []
    count, place, rows = min(details.NumValuesPerNode or most, most), after, 0
    for here, event in history.events(unit, _span(details, after), limits.HISTORY_PAGE):
        if wanted.passes(fields := event_fields(event)):
            room -= encoded_bytes(selected := ua.HistoryEventFieldList(wanted.select(fields)))
            if found and (len(found) == count or room < 0):
                return Page(found, place)
            found.append(selected)
        place, rows = here, rows + 1
    if rows < limits.HISTORY_PAGE:
        return Page(found)
    return Page(found, place, paused=not found)


def _ends(details: Any) -> tuple[datetime | None, datetime | None]:
    """Where the read begins and ends. With no start, it goes backward from the end."""
    start, end = (
        t if seconds(t) is not None else None for t in (details.StartTime, details.EndTime)
    )
    return (start, end) if start else (end, None)


def _span(details: Any, after: Position | None) -> Span:
    """The start is included, and the end is not."""
    start, end = seconds(details.StartTime), seconds(details.EndTime)
    if start is None:
        return Span(math.inf if end is None else end + MICROSECOND, -math.inf, after)
    if end is None:
        return Span(start - MICROSECOND, math.inf, after)
    if start == end:
        return Span(start - MICROSECOND, end + MICROSECOND, after)
    back = math.copysign(MICROSECOND, end - start)
    return Span(start - back, end - back, after)


def _a_second_beyond(place: Any, onward: float) -> datetime:
    """The time of the bound at an open end."""
    latest = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
    return moment(min(place.time + math.copysign(1, onward), latest))


def _not_found(when: datetime) -> ua.DataValue:
    return ua.DataValue(None, status("BadBoundNotFound"), when, when)
