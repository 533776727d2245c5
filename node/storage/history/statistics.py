"""What the aggregates need to know of a stretch of one signal. Two that follow each other add up."""

import math
import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Self

from node.process.snapshot import Quality, Reading

PACKED = struct.Struct("<3I8d")


@dataclass(slots=True)
class Statistics:
    count: int = 0  # of the usable values, which `total` and all after it describe
    uncertain: int = 0  # usable or not
    bad: int = 0
    rows: int = 0
    total: float = 0.0
    low: float = math.inf
    high: float = -math.inf
    area: float = 0.0  # under straight lines from each value to the next
    first: tuple[float, float] = (0.0, 0.0)  # time and value
    last: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, times: Sequence[float], values: Sequence[float]) -> Self:
        """Of Good values, in the order of their times."""
        if not values:
            return cls()
        widths, heights = map(operator.sub, times[1:], times), map(operator.add, values[1:], values)
        return cls(
            count=len(values),
            rows=len(values),
            total=sum(values),
            low=min(values),
            high=max(values),
            area=sum(map(operator.mul, widths, heights)) / 2,
            first=(times[0], values[0]),
            last=(times[-1], values[-1]),
        )

    @classmethod
    def at(cls, time: float, value: float) -> Self:
        return cls.of([time], [value])

    @classmethod
    def unpacked(cls, data: bytes) -> Self:
        count, uncertain, bad, total, low, high, area, t0, v0, t1, v1 = PACKED.unpack(data)
        rows = count + uncertain + bad
        return cls(count, uncertain, bad, rows, total, low, high, area, (t0, v0), (t1, v1))

    def packed(self) -> bytes:
        """Of one in which only Good values are usable."""
        numbers = self.total, self.low, self.high, self.area, *self.first, *self.last
        return PACKED.pack(self.count, self.uncertain, self.bad, *numbers)

    def __add__(self, later: "Statistics") -> "Statistics":
        (t0, v0), (t1, v1) = self.last, later.first
        bridge = (t1 - t0) * (v0 + v1) / 2 if self.count and later.count else 0.0
        return Statistics(
            self.count + later.count,
            self.uncertain + later.uncertain,
            self.bad + later.bad,
            self.rows + later.rows,
            self.total + later.total,
            min(self.low, later.low),
            max(self.high, later.high),
            self.area + bridge + later.area,
            self.first if self.count else later.first,
            later.last if later.count else self.last,
        )


class Grading(NamedTuple):
    """What a row's two flags mean for one signal, as `Reading.judged` has it."""

    needs_link: bool
    coasts: bool

    @classmethod
    def of(cls, name: str) -> Self:
        return cls(
            Reading.judged(name, 0, link_up=False, coasting=False).value is None,
            Reading.judged(name, 0, link_up=True, coasting=True).quality is Quality.PREDICTED,
        )

    def statistics(
        self, columns: Sequence[Sequence[Any]], uncertain_is_bad: bool = True
    ) -> Statistics:
        """From the rows' times, `link_up`, `coasting` and values."""
        times, links, coasting, values = columns
        if None not in values and all(links) and not (self.coasts and any(coasting)):
            return Statistics.of(times, values)
        pairs = zip(links, values, strict=True)
        known = [value is not None and bool(up or not self.needs_link) for up, value in pairs]
        doubtful = [self.coasts and k and bool(c) for k, c in zip(known, coasting, strict=True)]
        usable = list(map(operator.gt, known, doubtful)) if uncertain_is_bad else known
        stats = Statistics.of(list(compress(times, usable)), list(compress(values, usable)))
        return replace(stats, uncertain=sum(doubtful), bad=known.count(False), rows=len(known))
