"""One aggregate of one interval, by OPC UA Part 13."""

import math
from typing import NamedTuple

from asyncua import ua

from node.opcua.history.bounds import (
    CALCULATED,
    MULTIPLE,
    PARTIAL,
    SUBNORMAL,
    Bounds,
    Result,
    Rules,
    on_line,
)
from node.opcua.history.pages import MICROSECOND
from node.process.snapshot import Quality
from node.storage.history.series import Point, Series
from node.storage.history.statistics import Statistics

_V = ua.VariantType


class Interval(NamedTuple):
    """Its start is included and its end is not, also when the end is the earlier."""

    start: float
    end: float
    short: bool  # the request ends before it would

    @property
    def rows(self) -> tuple[float, float]:
        """From the first of these times up to, but not including, the second."""
        back = math.copysign(MICROSECOND, self.end - self.start)
        return min(self.start, self.end) - back, max(self.start, self.end) - back


class Aggregates:
    def __init__(self, series: Series, rules: Rules, stepped: bool, step_s: float) -> None:
        self._series, self._rules, self._stepped = series, rules, stepped
        self._bounds = Bounds(series, rules, step_s)
        ends = series.nearest(-math.inf, later=True), series.nearest(math.inf, later=False)
        self._first, self._last = (end.time if end else math.nan for end in ends)

    def calculate(self, function: str, interval: Interval) -> Result:
        if function == "Interpolative":
            return self._bounds.interpolated(interval.start, self._stepped)
        low, high = interval.rows
        timed = function == "TimeAverage"
        if not (self._first < high and (timed or low <= self._last)):
            return Result()
        stats = self._series.statistics(low, high, self._rules.uncertain_is_bad, timed)
        is_whole = self._first <= low + 2 * MICROSECOND and high <= self._last + 2 * MICROSECOND
        partial = PARTIAL if interval.short or not is_whole else 0
        if function == "Count":
            return Result(stats.count, self._by_share(stats), CALCULATED | partial, _V.Int32)
        if timed:
            return self._time_average(stats, interval, partial)
        if not stats.count:
            return Result()
        if function == "Average":
            return Result(stats.total / stats.count, self._by_share(stats), CALCULATED, _V.Double)
        return self._extreme(
            stats.low if function == "Minimum" else stats.high, stats, interval, partial
        )

    def _by_share(self, stats: Statistics) -> str:
        if not stats.rows:
            return "Good"
        good = stats.rows - stats.uncertain - stats.bad
        if 100 * good >= self._rules.percent_good * stats.rows:
            return "Good"
        unusable = stats.rows - stats.count
        return "Bad" if 100 * unusable >= self._rules.percent_bad * stats.rows else SUBNORMAL

    def _extreme(self, value: float, stats: Statistics, interval: Interval, partial: int) -> Result:
        """It counts as raw if it was sampled at the very start."""
        times = self._series.times_of(value, self._rules.uncertain_is_bad)
        is_raw = any(abs(time - interval.start) <= MICROSECOND for time in times)
        bits = partial | (0 if is_raw else CALCULATED) | (MULTIPLE if len(times) > 1 else 0)
        return Result(value, SUBNORMAL if stats.bad or stats.uncertain else "Good", bits)

    def _time_average(self, stats: Statistics, interval: Interval, partial: int) -> Result:
        """The area under straight lines between the usable values, over the time that they cover."""
        (low, high), (start, end) = interval.rows, sorted(interval[:2])
        before, sound_before = self._bounds.usable(low, later=False)
        first, last = (
            (Point(*stats.first, Quality.GOOD), Point(*stats.last, Quality.GOOD))
            if stats.count
            else (None, None)
        )
        if first and first.time <= start + MICROSECOND:
            before, sound_before = first, True
        if (origin := before or first) is None:
            return Result()
        after, sound_after = self._bounds.usable(high, later=True)
        if last and last.time >= end - MICROSECOND:
            after, sound_after = last, True
        if before:
            stats = Statistics.at(start, on_line(before, first or after, start)) + stats
        else:
            start, partial = origin.time, PARTIAL
        stats += Statistics.at(end, on_line(last or origin, after, end))
        sound = sound_before and sound_after and not (stats.bad or stats.uncertain)
        sound = sound and after is not None and not self._series.has_stop(origin.time, after.time)
        mean = stats.area / (end - start) if end > start else origin.value
        return Result(mean, "Good" if sound else SUBNORMAL, CALCULATED | partial, _V.Double)
