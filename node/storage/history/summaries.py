"""Statistics of every signal for each two minutes of samples, so that a month is quickly read.

They are only a cache. Where one is missing or stale, readers use the samples. A row that is added to
a slot makes its summary stale, whatever the clock has done, and a row that expires removes it. Files
that have none yet get them a little at a time.
"""

import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from node.process.signals import SIGNALS
from node.storage.history.statistics import PACKED, Grading

SLOT_S = 120
LEAST_ROWS = 12  # that are worth a summary
MOST_ROWS = 2500  # that one may take the time and memory for; only a fast simulation has more
BATCH = 20_000  # rows to look through at once, beyond those just added
TURN_S, TURN_S_PER_ROW = 0.1, 1e-4  # for making summaries, and more for each row just added

# `tallies` has the packed Statistics of each column of `samples`, in order. It is NULL while stale.
SCHEMA = """
    CREATE TABLE IF NOT EXISTS summaries (
        unit TEXT, slot INTEGER, oldest INTEGER, tallies BLOB, PRIMARY KEY (unit, slot));
    CREATE INDEX IF NOT EXISTS summaries_by_age ON summaries (oldest);
    CREATE TABLE IF NOT EXISTS summarised (one INTEGER PRIMARY KEY, sample INTEGER);
"""
_MARK_STALE = """
    INSERT INTO summaries (unit, slot) {}
    ON CONFLICT (unit, slot) DO UPDATE SET oldest = NULL, tallies = NULL WHERE oldest IS NOT NULL
"""


def keep_up(db: sqlite3.Connection, columns: Sequence[str], added: Sequence[Sequence[Any]]) -> None:
    """Call it in each transaction that adds samples, with those."""
    slots = [(row[0], int(row[1] // SLOT_S)) for row in added]
    db.executemany(_MARK_STALE.format("VALUES (?, ?)"), set(slots))
    _mark_unseen_rows(db, len(added))
    db.execute("DELETE FROM summaries WHERE oldest < (SELECT min(id) FROM samples)")
    filling, now = set(dict(slots).items()), max(slot for _, slot in slots)
    deadline = time.monotonic() + TURN_S + TURN_S_PER_ROW * len(added)
    stale = db.execute(
        "SELECT unit, slot FROM summaries WHERE oldest IS NULL AND slot != ? LIMIT ?",
        (now, 1000 + len(added)),
    ).fetchall()
    for unit, slot in stale:
        if (unit, slot) not in filling:
            _summarise(db, columns, unit, slot)
            if time.monotonic() > deadline:
                break


def _mark_unseen_rows(db: sqlite3.Connection, added: int) -> None:
    """Those of an earlier release, or of a salvage."""
    (seen,) = db.execute("SELECT coalesce(max(sample), 0) FROM summarised").fetchone()
    (newest,) = db.execute("SELECT max(id) FROM samples").fetchone()
    if seen < newest - added:
        (seen_now,) = db.execute(
            "SELECT max(id) FROM (SELECT id FROM samples WHERE id > ? ORDER BY id LIMIT ?)",
            (seen, BATCH + added),
        ).fetchone()
        slots = (
            f"SELECT DISTINCT unit, CAST(time / {SLOT_S} AS INTEGER) FROM samples "
            "WHERE id > ? AND id <= ? AND typeof(unit) = 'text' AND typeof(time) = 'real'"
        )
        db.execute(_MARK_STALE.format(slots), (seen, seen_now))
        newest = seen_now
    db.execute("INSERT OR REPLACE INTO summarised VALUES (1, ?)", (newest,))


def _summarise(db: sqlite3.Connection, columns: Sequence[str], unit: str, slot: int) -> None:
    db.execute("DELETE FROM summaries WHERE unit = ? AND slot = ?", (unit, slot))
    rows = db.execute(
        "SELECT * FROM samples WHERE unit = ? AND time >= ? AND time < ? ORDER BY time, id LIMIT ?",
        (unit, slot * SLOT_S, (slot + 1) * SLOT_S, MOST_ROWS + 1),
    ).fetchall()
    if not LEAST_ROWS <= len(rows) <= MOST_ROWS:
        return
    ids, _, times, links, coasting, *signals = zip(*rows, strict=True)
    with suppress(TypeError):  # a damaged row, which is for whoever reads it to report
        packed = b"".join(
            Grading.of(name).statistics((times, links, coasting, values)).packed()
            if name in SIGNALS
            else bytes(PACKED.size)  # statistics of no rows, which readers pass over
            for name, values in zip(columns, signals, strict=True)
        )
        db.execute("INSERT INTO summaries VALUES (?, ?, ?, ?)", (unit, slot, min(ids), packed))
