"""The history in SQLite: a row for each kept sample, and one for each event.

`conditions` has the latest event of each alarm, however old, and `starts` the time of each unit's first
sample after a stop. Rows are paged by (time, id), so a step of the clock neither repeats nor skips one.
The format only ever gains columns and tables, which an earlier release passes over.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from gains.errors import UserError
from node.process.events import Event
from node.process.signals import RECORDED
from node.process.snapshot import Reading
from node.storage.history import retention, summaries
from node.storage.history.pages import Value
from node.storage.history.series import BadRow, Series

FORMAT = 1
MAX_EVENTS = 200_000  # alarms, and as many actions: neither can push the other out

# Every file begins with these, in this order, so its rows can be read even without its schema.
_FIRST_COLUMNS = (
    "ConversionSetpoint", "Mode", "ManualFlow", "ActiveSetpoint", "Conversion", "Current",
    "Flow", "FlowCommand", "PumpVoltage", "StateOfCharge", "OutletStateOfCharge", "InletOcv",
    "OutletOcv", "ChargeCurrentLimit", "DischargeCurrentLimit", "State", "PumpGain",
    "ConcentrationFactor", "TankVolumeFactor", "OcvOffset", "EnergyIn", "EnergyOut",
    "PumpEnergyEstimate", "CycleEfficiencyEstimate",
)  # fmt: skip
# The rest of an event is JSON.
_EVENT_COLUMNS = {
    "onset": "REAL", "cleared": "REAL", "count": "INTEGER", "shelved_until": "REAL",
    "acknowledged_by": "TEXT",
}  # fmt: skip
_SAMPLE_KEYS = ("unit", "time", "link_up", "coasting")
_EVENT_KEYS = ("unit", "time", "event", *_EVENT_COLUMNS)
_IS_ALARM = "iif(json_valid(event), json_extract(event, '$.kind') = 'alarm', 0)"
_LAST_TIME = 2.5e11  # near the year 9999

_SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS samples (
        id INTEGER PRIMARY KEY, unit TEXT, time REAL, link_up INTEGER, coasting INTEGER);
    CREATE INDEX IF NOT EXISTS samples_by_time ON samples (unit, time);
    CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, unit TEXT, time REAL, event TEXT);
    CREATE INDEX IF NOT EXISTS events_by_time ON events (time);
    CREATE INDEX IF NOT EXISTS events_by_room ON events ({_IS_ALARM});
    CREATE TABLE IF NOT EXISTS conditions (unit TEXT, name TEXT, event TEXT, PRIMARY KEY (unit, name));
    CREATE TABLE IF NOT EXISTS starts (unit TEXT, time REAL, PRIMARY KEY (unit, time));
    {retention.SCHEMA}
    {summaries.SCHEMA}
    PRAGMA user_version = {FORMAT};
"""


class Position(NamedTuple):
    """A row's place in the order of reading."""

    time: float
    id: int


class Span(NamedTuple):
    """From `start` to `end`, both included, and backward if `end` is the earlier."""

    start: float
    end: float
    after: Position | None = None


def history_path(state_dir: Path) -> Path:
    return state_dir / "history.sqlite"


def is_damage(error: sqlite3.Error) -> bool:
    if code := getattr(error, "sqlite_errorcode", 0):
        bad_header = str(error) == "unsupported file format"
        return bad_header or code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return isinstance(error, BadRow) or "Could not decode" in str(error)


class History:
    """Its methods block, and raise sqlite3.Error. One thread at a time may use it."""

    def __init__(self, path: Path, writable: bool) -> None:
        self._db = db = sqlite3.connect(
            f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'ro'}",
            uri=True,
            check_same_thread=False,
        )
        try:
            if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise UserError(
                    f"{path} has format {found} and this release reads {FORMAT}; upgrade vrb-node"
                )
            if writable:
                db.executescript(
                    f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_SCHEMA}"
                )
                self._add_columns("samples", dict.fromkeys((*_FIRST_COLUMNS, *RECORDED), "REAL"))
                self._add_columns("events", _EVENT_COLUMNS)
            self._columns_of("samples")  # which reads the schema
        except UnicodeDecodeError:  # SQLite's complaint quotes the schema
            db.close()
            raise BadRow("the schema is damaged") from None
        except BaseException:
            db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def columns(self) -> list[str]:
        return [name for name in self.stored_columns() if name in RECORDED]

    def stored_columns(self) -> list[str]:
        """With those that only another release records."""
        return self._columns_of("samples")[5:]

    def append(
        self,
        samples: Sequence[Sequence[object]],
        events: Sequence[Event],
        keep: retention.Retention | None,
        starts: Sequence[Sequence[object]] = (),
    ) -> None:
        """A sample is (unit, time, link_up, coasting, *RECORDED). With no `keep`, none expires."""
        with self._db as db:
            db.executemany(_insert("samples", [*_SAMPLE_KEYS, *RECORDED]), samples)
            db.executemany(_insert("events", _EVENT_KEYS), map(_event_row, events))
            db.executemany(_insert("starts", ["unit", "time"], "OR IGNORE"), starts)
            db.executemany(
                _insert("conditions", ["unit", "name", "event"], "OR REPLACE"),
                [(e.unit, e.name, json.dumps(asdict(e))) for e in events if e.kind == "alarm"],
            )
            if samples and keep:
                retention.expire(db, keep, len(samples))
            if samples:
                summaries.keep_up(db, self.stored_columns(), samples)
            for is_alarm in {event.kind == "alarm" for event in events}:
                db.execute(
                    f"DELETE FROM events WHERE id IN (SELECT id FROM events WHERE {_IS_ALARM} = ? "
                    "ORDER BY id DESC LIMIT -1 OFFSET ?)",
                    (is_alarm, MAX_EVENTS),
                )

    def restore(
        self, rows: Iterable[tuple[int, list[Value]]], columns: Sequence[str] | None
    ) -> int:
        """Add those of a damaged file's rows that make sense, and return how many did.

        `columns` are that file's, if they are known.
        """
        names = [*_SAMPLE_KEYS, *(columns or _FIRST_COLUMNS)]
        samples, events = [], []
        for row, values in rows:
            match values:
                case [None, str(), int() | float() as time, *_] if not 0 <= time < _LAST_TIME:
                    pass
                case [None, str(), int() | float(), 0 | 1, 0 | 1, *rest] if _are_numbers(rest):
                    samples.append([row, *_fitted(values[1:], len(names))])
                case [None, str(), int() | float(), str(text), *rest]:
                    with suppress(BadRow):
                        events.append([row, *_event_row(_event(text, rest))])
        self._add_columns("samples", dict.fromkeys(names, "REAL"))
        with self._db as db:
            return sum(
                db.executemany(_insert(table, ["id", *keys], "OR IGNORE"), found).rowcount
                for table, keys, found in (
                    ("samples", names, samples),
                    ("events", _EVENT_KEYS, events),
                )
            )

    def samples(
        self, unit: str, names: Sequence[str], span: Span, limit: int = -1
    ) -> Iterator[tuple[Position, list[Reading]]]:
        """`names` are of `columns`."""
        columns = ", ".join(["link_up", "coasting", *(f'"{name}"' for name in names)])
        for place, (link_up, coasting, *values) in self._rows(
            "samples", columns, unit, span, limit
        ):
            if not _are_numbers(values):
                raise BadRow("a sample is damaged")
            pairs = zip(names, values, strict=True)
            yield place, [Reading.judged(name, value, link_up, coasting) for name, value in pairs]

    def series(self, unit: str, name: str) -> Series:
        return Series(self._db, unit, name, self.stored_columns().index(name))

    def conditions(self, unit: str) -> dict[str, Event]:
        """One that cannot be read is left out, so its alarm is raised anew."""
        found = {}
        for name, text in self._db.execute(
            "SELECT name, event FROM conditions WHERE unit = ?", [unit]
        ):
            with suppress(ValueError, TypeError):
                found[name] = Event(**json.loads(text))
        return found

    def means(
        self, unit: str, names: Sequence[str], start: float, end: float, step_s: float
    ) -> list[tuple[float | None, ...]]:
        """(time, uncertain, *values) for each step that has rows.

        A value that was Bad at all in it is None. It is uncertain if most of its estimates were.
        """
        means = (
            f'iif(count("{name}") = count(*) AND min(link_up), avg("{name}"), NULL)'
            for name in names
        )
        return self._db.execute(
            f"SELECT avg(time), avg(coasting) > 0.5, {', '.join(means)} FROM samples "
            "WHERE unit = ? AND time BETWEEN ? AND ? GROUP BY CAST(time / ? AS INTEGER) ORDER BY 1",
            (unit, start, end, step_s),
        ).fetchall()

    def events(
        self, unit: str | None, span: Span, limit: int = -1
    ) -> Iterator[tuple[Position, Event]]:
        columns = ", ".join(self._columns_of("events")[3:]) or "event"
        for place, (text, *rest) in self._rows("events", columns, unit, span, limit):
            yield place, _event(text, rest)

    def _columns_of(self, table: str) -> list[str]:
        return [row[1] for row in self._db.execute(f"PRAGMA table_info({table})")]

    def _add_columns(self, table: str, types: dict[str, str]) -> None:
        present = self._columns_of(table)
        for name, kind in types.items():
            if name not in present:
                self._db.execute(f'ALTER TABLE {table} ADD COLUMN "{name}" {kind}')

    def _rows(
        self, table: str, columns: str, unit: str | None, span: Span, limit: int
    ) -> Iterator[tuple[Position, list[Any]]]:
        order, beyond = ("ASC", ">") if span.start <= span.end else ("DESC", "<")
        start = span.after.time if span.after else span.start
        where, values = "time BETWEEN ? AND ?", list[object](sorted((start, span.end)))
        if unit is not None:
            where, values = f"{where} AND unit = ?", [*values, unit]
        if span.after:
            where, values = f"{where} AND (time, id) {beyond} (?, ?)", [*values, *span.after]
        for time, row, *rest in self._db.execute(
            f"SELECT time, id, {columns} FROM {table} WHERE {where} "
            f"ORDER BY time {order}, id {order} LIMIT ?",
            [*values, limit],
        ):
            yield Position(time, row), rest


def _insert(table: str, names: Sequence[str], conflict: str = "") -> str:
    columns = ", ".join(f'"{name}"' for name in names)
    return f"INSERT {conflict} INTO {table} ({columns}) VALUES ({', '.join('?' * len(names))})"


def _event_row(event: Event) -> list[object]:
    fields = asdict(event)
    apart = [fields.pop(name) for name in _EVENT_COLUMNS]
    return [event.unit, event.time, json.dumps(fields), *apart]


def _event(text: str, apart: Sequence[Any]) -> Event:
    """`apart` is of `_EVENT_COLUMNS`, which an old row lacks."""
    try:
        fields = json.loads(text)
        if fields["kind"] == "alarm" and fields["active"] and not fields["acknowledged"]:
            fields["onset"] = fields["time"]
        pairs = zip(_EVENT_COLUMNS, apart, strict=False)
        return Event(**fields | {name: value for name, value in pairs if value is not None})
    except (ValueError, TypeError, KeyError):
        raise BadRow("an event is damaged") from None


def _are_numbers(values: Iterable[object]) -> bool:
    return {str, bytes}.isdisjoint(map(type, values))


def _fitted(values: list[Value], count: int) -> list[Value]:
    return values[:count] + [None] * (count - len(values))
