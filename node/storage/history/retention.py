"""Which samples of the history have grown old.

The date cannot say: a clock that is a year fast makes every row look old. So a sample's age is the
time that has been recorded since, which two odometers measure:

- `by_clock` follows the rows' timestamps and leaves out their jumps. Neither a step of the clock nor
  a stop of the node ages anything.
- `by_count` gives each row the least time that it can stand for. It bounds the file when rows come
  faster than the clock runs, as in a fast simulation.

Their readings are marked against the rows' ids every few seconds. A mark never changes, so other
settings later on do not make a row older. Rows that have no marks yet get them a batch at a time.
"""

import sqlite3
from typing import NamedTuple

BATCH = 20_000  # rows to mark or delete at once, beyond those just added
MARK_EVERY_S = 10.0
JUMP = 0.01  # of the time to keep

SCHEMA = """
    CREATE TABLE IF NOT EXISTS marks (
        slot INTEGER PRIMARY KEY, sample INTEGER, time REAL, by_clock REAL, by_count REAL);
"""
_MARKS = "SELECT sample, time, by_clock, by_count FROM marks"


class Retention(NamedTuple):
    keep_s: float
    least_row_s: float  # one row of any unit stands for at least this
    longest_interval_s: float  # between two rows, while the node runs


class _Mark(NamedTuple):
    sample: int = 0
    time: float = 0.0  # the latest timestamp since the last jump
    by_clock: float = 0.0
    by_count: float = 0.0

    @property
    def slot(self) -> int:
        """Of the marks in one slot, the last is kept."""
        return int((self.by_clock + self.by_count) / MARK_EVERY_S)


def expire(db: sqlite3.Connection, retention: Retention, added: int) -> None:
    """Call it in each transaction that adds samples, with their number."""
    now = _mark_new_rows(db, retention, added)
    (oldest,) = db.execute("SELECT min(id) FROM samples").fetchone()
    last_old, most = None, oldest + BATCH + added
    for mark in map(_Mark._make, db.execute(f"{_MARKS} ORDER BY slot")):
        if max(now.by_clock - mark.by_clock, now.by_count - mark.by_count) <= retention.keep_s:
            break
        last_old = mark
        if mark.sample >= most:
            break
    if last_old:
        db.execute("DELETE FROM samples WHERE id <= ?", (min(last_old.sample, most),))
        db.execute("DELETE FROM marks WHERE slot < ?", (last_old.slot,))


def _mark_new_rows(db: sqlite3.Connection, retention: Retention, added: int) -> _Mark:
    jump_s = max(JUMP * retention.keep_s, 2 * retention.longest_interval_s)
    mark = _Mark(*db.execute(f"{_MARKS} ORDER BY slot DESC LIMIT 1").fetchone() or ())
    rows = db.execute(
        "SELECT id, time FROM samples WHERE id > ? AND typeof(time) = 'real' ORDER BY id LIMIT ?",
        (mark.sample, BATCH + added),
    ).fetchall()
    marks = {}
    for index, (sample, time) in enumerate(rows):
        _, latest, by_clock, by_count = mark
        if abs(time - latest) > jump_s:
            latest = time
        elif time > latest:  # the units' rows are not in strict order
            latest, by_clock = time, by_clock + time - latest
        if index >= len(rows) - added:  # earlier rows were written under settings unknown
            by_count += retention.least_row_s
        mark = _Mark(sample, latest, by_clock, by_count)
        marks[mark.slot] = mark
    db.executemany(
        "INSERT OR REPLACE INTO marks VALUES (?, ?, ?, ?, ?)",
        [(slot, *mark) for slot, mark in marks.items()],
    )
    return mark
