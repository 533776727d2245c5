"""A variable's value at a time between its samples."""

from datetime import datetime
from typing import NamedTuple

from asyncua import ua

from node.opcua.basics import status
from node.opcua.history.pages import MICROSECOND
from node.opcua.model.values import variant
from node.process.snapshot import Quality
from node.storage.history.series import Point, Series

# A status code's info type DataValue, with the historian's bits. A raw value has none.
CALCULATED, INTERPOLATED, PARTIAL, MULTIPLE = 0x401, 0x402, 0x404, 0x410
SUBNORMAL = "UncertainDataSubNormal"
SEARCH_S = 3600.0  # for a usable value, beyond the nearest sample


class Rules(NamedTuple):
    uncertain_is_bad: bool
    percent_bad: int
    percent_good: int


class Result(NamedTuple):
    value: float | None = None
    code: str = "BadNoData"
    bits: int = 0
    kind: ua.VariantType | None = None  # unless it is the variable's own

    def data_value(self, name: str, when: datetime) -> ua.DataValue:
        if self.value is None or self.code.startswith("Bad"):
            return ua.DataValue(None, status(self.code), when, when)
        value = ua.Variant(self.value, self.kind) if self.kind else variant(name, self.value)
        return ua.DataValue(value, status(self.code, self.bits), when, when)


class Bounds:
    """A stop of the node counts as Bad data, so that nothing across it is Good."""

    def __init__(self, series: Series, rules: Rules, search_s: float = 0.0) -> None:
        self._series, self._rules, self._search_s = series, rules, max(search_s, SEARCH_S)

    def interpolated(self, time: float, stepped: bool) -> Result:
        """From the nearest usable values, past any Bad ones."""
        before, sound_before = self.usable(time + MICROSECOND, later=False)
        if before is None:
            return Result()
        if before.time >= time - MICROSECOND:
            return Result(before.value, before.quality.value)
        after, sound_after = self.usable(time + MICROSECOND, later=True)
        unbroken = after is not None and not self._series.has_stop(before.time, after.time)
        if stepped:
            return _between(before, None, time, unbroken and sound_before)
        return _between(before, after, time, unbroken and sound_before and sound_after)

    def simple(self, time: float, stepped: bool) -> Result:
        """From the very nearest samples."""
        before = self._series.nearest(time + MICROSECOND, later=False)
        if before is not None and before.time >= time - MICROSECOND:
            return Result(before.value, before.quality.value)
        if before is None or not self._is_usable(before):
            return Result()
        after = self._series.nearest(time + MICROSECOND, later=True)
        sound = before.quality is Quality.GOOD
        if after is None or self._series.has_stop(before.time, after.time):
            return _between(before, None, time, sound=False)
        if stepped:
            return _between(before, None, time, sound)
        sound = sound and after.quality is Quality.GOOD
        return _between(before, after if self._is_usable(after) else None, time, sound)

    def usable(self, time: float, later: bool) -> tuple[Point | None, bool]:
        """The nearest value that is not Bad, and whether it is Good and the nearest of all."""
        nearest = self._series.nearest(time, later)
        if nearest is None or self._is_usable(nearest):
            return nearest, nearest is not None and nearest.quality is Quality.GOOD
        reach = nearest.time + (self._search_s if later else -self._search_s)
        return self._series.nearest_usable(nearest.time, reach, self._rules.uncertain_is_bad), False

    def _is_usable(self, point: Point) -> bool:
        return point.is_usable(self._rules.uncertain_is_bad)


def on_line(before: Point, after: Point | None, time: float) -> float:
    """With nothing after, the value is held."""
    value = before.value or 0.0
    if after is None or after.time == before.time:
        return value
    return value + ((after.value or 0.0) - value) * (time - before.time) / (
        after.time - before.time
    )


def _between(before: Point, after: Point | None, time: float, sound: bool) -> Result:
    return Result(on_line(before, after, time), "Good" if sound else SUBNORMAL, INTERPOLATED)
