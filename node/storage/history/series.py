"""One signal of one unit in the history: its samples near a time, and its statistics over a span."""

import math
import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

from node.process.snapshot import Quality, Reading
from node.storage.history.statistics import PACKED, Grading, Statistics
from node.storage.history.summaries import SLOT_S

_BATCH = 10_000  # rows in memory at once


class BadRow(sqlite3.DatabaseError):
    """Damage that SQLite did not notice."""


class Point(NamedTuple):
    time: float
    value: float | None
    quality: Quality

    def is_usable(self, uncertain_is_bad: bool) -> bool:
        return self.quality is Quality.GOOD if uncertain_is_bad else self.value is not None


class Series:
    """Its methods block, and raise sqlite3.Error. A stretch includes its start, and not its end."""

    def __init__(self, db: sqlite3.Connection, unit: str, name: str, column: int) -> None:
        self._db, self._unit, self._name, self._column = db, unit, name, column
        self._grading = grading = Grading.of(name)
        self._row = f'time, link_up, coasting, "{name}"'
        self._known = f'"{name}" IS NOT NULL' + " AND link_up" * grading.needs_link
        self._good = self._known + " AND NOT coasting" * grading.coasts
        self._pieces: list[tuple[float, float, Statistics]] = []  # of the latest span

    def nearest(self, time: float, later: bool) -> Point | None:
        return self._first("time >= ?" if later else "time < ?", later, time)

    def nearest_usable(self, time: float, reach: float, uncertain_is_bad: bool) -> Point | None:
        where = f"time BETWEEN ? AND ? AND {self._usable(uncertain_is_bad)}"
        return self._first(where, reach > time, *sorted((time, reach)))

    def has_stop(self, earlier: float, later: float) -> bool:
        """Whether the node stopped recording between these two samples."""
        query = "SELECT 1 FROM starts WHERE unit = ? AND time > ? AND time <= ? LIMIT 1"
        return bool(self._db.execute(query, (self._unit, earlier, later)).fetchone())

    def statistics(
        self, start: float, end: float, uncertain_is_bad: bool, timed: bool
    ) -> Statistics:
        """Unless `timed`, their area, first and last mean nothing, and it is faster."""
        self._pieces, at = [], start
        read = self._read_rows if timed else self._count_rows
        for begins, summary in (*self._summaries(start, end, uncertain_is_bad), (end, None)):
            if at < begins:
                self._pieces.append((at, begins, read(at, begins, uncertain_is_bad)))
            if summary:
                self._pieces.append((begins, at := begins + SLOT_S, summary))
        return sum((piece for _, _, piece in self._pieces), Statistics())

    def times_of(self, extreme: float, uncertain_is_bad: bool) -> list[float]:
        """When the latest span's lowest or highest value was sampled: the first and last time."""
        holders = [(a, b) for a, b, piece in self._pieces if extreme in (piece.low, piece.high)]
        where = (
            f'time >= ? AND time < ? AND "{self._name}" = ? AND {self._usable(uncertain_is_bad)}'
        )
        first = self._first(where, True, *holders[0], extreme)
        last = self._first(where, False, *holders[-1], extreme)
        return sorted({point.time for point in (first, last) if point})

    def _usable(self, uncertain_is_bad: bool) -> str:
        return self._good if uncertain_is_bad else self._known

    def _first(self, where: str, ascending: bool, *values: float) -> Point | None:
        order = "ASC" if ascending else "DESC"
        row = self._select(self._row, f"{where} ORDER BY time {order}, id {order} LIMIT 1", *values)
        for time, link_up, coasting, value in row:
            _check(value)
            return Point(time, *Reading.judged(self._name, value, link_up, coasting))
        return None

    def _summaries(
        self, start: float, end: float, uncertain_is_bad: bool
    ) -> Iterator[tuple[float, Statistics]]:
        """Those that lie wholly in the stretch, each with its start."""
        for slot, data in self._db.execute(
            "SELECT slot, substr(tallies, ?, ?) FROM summaries "
            "WHERE unit = ? AND slot >= ? AND slot < ? ORDER BY slot",
            (
                1 + self._column * PACKED.size,
                PACKED.size,
                self._unit,
                math.ceil(start / SLOT_S),
                math.floor(end / SLOT_S),
            ),
        ):
            if isinstance(data, bytes) and len(data) == PACKED.size:
                summary = Statistics.unpacked(data)
                if summary.rows and (uncertain_is_bad or not summary.uncertain):
                    yield slot * SLOT_S, summary

    def _read_rows(self, start: float, end: float, uncertain_is_bad: bool) -> Statistics:
        rows = self._select(self._row, "time >= ? AND time < ? ORDER BY time, id", start, end)
        stats = Statistics()
        while batch := rows.fetchmany(_BATCH):
            try:
                stats += self._grading.statistics(list(zip(*batch, strict=True)), uncertain_is_bad)
            except TypeError:
                raise BadRow("a sample is damaged") from None
        return stats

    def _count_rows(self, start: float, end: float, uncertain_is_bad: bool) -> Statistics:
        """One pass is enough if all of them are usable."""
        stretch, name = "time >= ? AND time < ?", f'"{self._name}"'
        count, total, low, high = self._select(
            f"count(*), total({name}), min({name}), max({name})",
            f"{stretch} AND {self._usable(uncertain_is_bad)}",
            start,
            end,
        ).fetchone()
        _check(high)
        (rows,) = self._select("count(*)", stretch, start, end).fetchone()
        known = good = count
        if count < rows or not uncertain_is_bad:
            counts = f"count(*) FILTER (WHERE {self._known}), count(*) FILTER (WHERE {self._good})"
            known, good = self._select(counts, stretch, start, end).fetchone()
        extremes = (low, high) if count else ()
        return Statistics(count, known - good, rows - known, rows, total, *extremes)

    def _select(self, columns: str, where: str, *values: float) -> sqlite3.Cursor:
        query = f"SELECT {columns} FROM samples WHERE unit = ? AND {where}"
        return self._db.execute(query, (self._unit, *values))


def _check(value: Any) -> None:
    if isinstance(value, str | bytes):
        raise BadRow("a sample is damaged")
