"""Values at given times, and aggregates over intervals: the request, its intervals and its pages."""

import math
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused
from node.opcua.history.aggregates import Aggregates, Interval
from node.opcua.history.bounds import Bounds, Result, Rules
from node.opcua.history.pages import MICROSECOND, Page, seconds
from node.opcua.model.values import AGGREGATES, AGGREGATION, is_stepped
from node.process.signals import SIGNALS
from node.storage.history.database import History

TURN_S = 0.25

_Pages = Callable[[History, int | None, int, int], Page]
_Work = Callable[[int], tuple[datetime, Result]]  # the value with this number, and its time


def at_times(unit: str, name: str, details: ua.ReadAtTimeDetails) -> _Pages:
    """Raises Refused."""
    times, rules = details.ReqTimes or [], _rules(ua.AggregateConfiguration(True))
    if len(times) > limits.HISTORY_VALUES:
        raise Refused("BadTooManyOperations")

    def prepare(history: History) -> _Work:
        bounds = Bounds(history.series(unit, name), rules)
        find = bounds.simple if details.UseSimpleBounds else bounds.interpolated
        stepped = is_stepped(SIGNALS[name])
        return lambda index: (times[index], find(times[index].timestamp(), stepped))

    return partial(_page, prepare, name, len(times))


def aggregates(
    unit: str, name: str, details: ua.ReadProcessedDetails, function: ua.NodeId
) -> _Pages:
    """Raises Refused."""
    if function not in AGGREGATES:
        raise Refused("BadAggregateNotSupported")
    rules, start, end = _rules(details.AggregateConfiguration), details.StartTime, details.EndTime
    if seconds(start) is None or seconds(end) is None:
        raise Refused("BadInvalidTimestampArgument")
    step_ms, whole = details.ProcessingInterval, abs(end - start)
    if not whole or not (step_ms == 0 or 1000 * MICROSECOND <= step_ms < math.inf):
        raise Refused("BadInvalidArgument")
    too_long = step_ms / 1000 > whole.total_seconds()
    step = whole if too_long or not step_ms else timedelta(milliseconds=step_ms)
    count = _steps(whole, step_ms) if step_ms else 1

    def edge(index: int) -> datetime:
        if index >= count:
            return end
        offset = timedelta(milliseconds=index * step_ms)
        return start + offset if start < end else start - offset

    def prepare(history: History) -> _Work:
        series = history.series(unit, name)
        work = Aggregates(series, rules, is_stepped(SIGNALS[name]), step.total_seconds())

        def one(index: int) -> tuple[datetime, Result]:
            begins, ends = edge(index), edge(index + 1)
            short = too_long or (step - abs(ends - begins)).total_seconds() > 2 * MICROSECOND
            interval = Interval(begins.timestamp(), ends.timestamp(), short)
            return begins, work.calculate(AGGREGATES[function], interval)

        return one

    return partial(_page, prepare, name, count)


def _steps(whole: timedelta, step_ms: float) -> int:
    """Less than a microsecond that is left over is no interval."""
    return max(1, math.ceil(1000 * (whole.total_seconds() - MICROSECOND) / step_ms))


def _rules(wanted: ua.AggregateConfiguration) -> Rules:
    if wanted.UseServerCapabilitiesDefaults:
        defaults = {name: value.Value for name, value in AGGREGATION.items()}
        wanted = ua.AggregateConfiguration(False, **defaults)
    bad, good = wanted.PercentDataBad, wanted.PercentDataGood
    if bad > 100 or not 100 - bad <= good <= 100:
        raise Refused("BadAggregateInvalidInputs")
    if wanted.UseSlopedExtrapolation:
        raise Refused("BadAggregateConfigurationRejected")
    return Rules(wanted.TreatUncertainAsBad, bad, good)


def _page(
    prepare: Callable[[History], _Work],
    name: str,
    count: int,
    history: History,
    first: int | None,
    most: int,
    room: int,
) -> Page:
    work, deadline = prepare(history), time.monotonic() + TURN_S
    values: list[ua.DataValue] = []
    for index in range(first or 0, count):
        if len(values) == most or (values and time.monotonic() > deadline):
            return Page(values, index, paused=len(values) < most)
        when, result = work(index)
        values.append(result.data_value(name, when))
    return Page(values)
