"""HistoryRead: which kind of read, of which node, and where a continuation point goes on."""

import sqlite3
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import (
    DATA_VALUE_BYTES,
    Refused,
    check_timestamps,
    parse_range,
    stamped,
    status,
)
from node.opcua.filters.events import EventFilter
from node.opcua.history import processed, raw
from node.opcua.history.pages import Page
from node.opcua.services.request import Request
from node.process.signals import RECORDED
from node.storage.history.database import History

_RESULT_BYTES = 40  # of a HistoryReadResult with a continuation point and no data


class _Reading(NamedTuple):
    node: ua.NodeId
    of_events: bool
    # From the history, where to go on, the most items and the most bytes. It may block.
    next_page: Callable[[History, Any, int, int], Page]
    place: Any = None


async def read(request: Request) -> ua.HistoryReadResponse:
    wanted = request.parameters
    check_timestamps(wanted.TimestampsToReturn)
    count, results = len(wanted.NodesToRead), []
    most = min(limits.HISTORY_PAGE, limits.HISTORY_VALUES // count)
    room = request.room // count - _RESULT_BYTES
    for index, item in enumerate(wanted.NodesToRead):
        try:
            results.append(await _read(request, item, index, most, room))
        except Refused as refused:
            results.append(ua.HistoryReadResult(refused.status))
        except sqlite3.Error:
            results.append(ua.HistoryReadResult(status("BadResourceUnavailable")))
    return ua.HistoryReadResponse(Results=results)


async def _read(
    request: Request, item: ua.HistoryReadValueId, index: int, most: int, room: int
) -> ua.HistoryReadResult:
    wanted, points = request.parameters, request.session.history
    reading = points.take(item.ContinuationPoint) if item.ContinuationPoint else None
    if reading and reading.node != item.NodeId:
        raise Refused("BadContinuationPointInvalid")
    if wanted.ReleaseContinuationPoints:
        return ua.HistoryReadResult()
    reading = reading or _begin(request, item, index)
    if reading.of_events:
        page = await _fill(request, reading, most, room)
        data = ua.HistoryEvent(page.items)
    elif wanted.TimestampsToReturn == ua.TimestampsToReturn.Neither:
        raise Refused("BadTimestampsToReturnInvalid")
    else:
        page = await _fill(request, reading, max(1, min(most, room // DATA_VALUE_BYTES)), room)
        data = ua.HistoryData([stamped(value, wanted.TimestampsToReturn) for value in page.items])
    point = None if page.rest is None else points.keep(reading._replace(place=page.rest))
    return ua.HistoryReadResult(
        status("Good" if page.items or point else "GoodNoData"), point, data
    )


async def _fill(request: Request, reading: _Reading, most: int, room: int) -> Page:
    """In turns, so that a long read does not hold up what is being recorded."""
    page = Page([], reading.place, paused=True)
    while page.paused:
        left = most - len(page.items)
        more = await request.server.recorder.query(partial(_turn, reading, page.rest, left, room))
        page = more._replace(items=page.items + more.items)
    return page


def _turn(reading: _Reading, place: Any, most: int, room: int, history: History) -> Page:
    return reading.next_page(history, place, most, room)


def _begin(request: Request, item: ua.HistoryReadValueId, index: int) -> _Reading:
    space, details = request.server.space, request.parameters.HistoryReadDetails
    node, (unit, name) = space[item.NodeId], space.locate(item.NodeId)
    if isinstance(details, ua.ReadEventDetails) and node.is_notifier:
        if (event_filter := EventFilter(details.Filter, space)).refusal:
            raise Refused("BadEventFilterInvalid")
        return _Reading(node.id, True, partial(raw.events, unit or None, details, event_filter))
    if isinstance(details, ua.ExtensionObject) and details.TypeId.is_null():
        raise Refused("BadHistoryOperationInvalid")
    if unit not in space.units or name not in RECORDED:
        raise Refused("BadHistoryOperationUnsupported")
    if parse_range(item.IndexRange):
        raise Refused("BadIndexRangeNoData")
    if item.DataEncoding.Name:
        raise Refused("BadDataEncodingInvalid")
    if isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
        return _Reading(node.id, False, partial(raw.values, unit, name, details))
    if isinstance(details, ua.ReadAtTimeDetails):
        return _Reading(node.id, False, processed.at_times(unit, name, details))
    if not isinstance(details, ua.ReadProcessedDetails):
        raise Refused("BadHistoryOperationUnsupported")
    if len(details.AggregateType or ()) != len(request.parameters.NodesToRead):
        raise Refused("BadAggregateListMismatch")
    function = details.AggregateType[index]
    return _Reading(node.id, False, processed.aggregates(unit, name, details, function))
