"""Damage to any page of the history costs the rows on that page, and no others."""

import csv
import io
import math
import random
import shutil
from contextlib import closing

import pytest

from node.process.events import Event
from node.process.signals import RECORDED
from node.runtime.times import iso_time
from node.storage.history import salvage
from node.storage.history.database import History, Span, history_path
from node.storage.history.retention import Retention
from node.storage.history.salvage import RecoveringHistory
from tests.rig import run

PAGE, TABLE_LEAF, ROWS = 4096, 13, 150
EVER = Span(-math.inf, math.inf)
VALUES = (0, 1, -3, 300, 70_000, 2**30, 2**40, 0.25, None)  # SQLite stores each in its own way


def fill(history):
    samples = [
        ("VRB1", 1.8e9 + i, True, False, *(VALUES[(i + j) % 9] for j in range(len(RECORDED))))
        for i in range(ROWS)
    ]
    events = [  # the first is longer than a page
        Event(
            time=1.9e9 + i, unit="VRB1", kind="alarm", name="", message="ρ" * (i or 2000), onset=5
        )
        for i in range(10)
    ]
    history.append(samples, events, Retention(1e6, 1, 1))


def contents(history):
    samples = history.samples("VRB1", RECORDED, EVER)
    return {(place, *readings) for place, readings in samples} | set(history.events(None, EVER))


def spoil(path, page, junk=bytes(PAGE)):
    with path.open("r+b") as file:
        file.seek(page * PAGE)
        file.write(junk)


@pytest.fixture
def path(tmp_path):
    with closing(History(history_path(tmp_path), writable=True)) as history:
        fill(history)
    return history_path(tmp_path)


def test_each_page_in_turn(path):
    sound = path.read_bytes()
    with closing(History(path, writable=False)) as history:
        everything = contents(history)
    lost = []
    for page in range(len(sound) // PAGE):
        path.write_bytes(sound)
        spoil(path, page, random.Random(page).randbytes(PAGE))
        damaged = path.read_bytes()
        with closing(RecoveringHistory(path)) as recovering:
            found = {row[0] for row in recovering.use(contents)}
            assert page == 0 or recovering.use(contents) <= everything  # 0 names the later columns
        lost += [row for row in everything if row[0] not in found]
        for aside in path.parent.glob("*.damaged-*"):
            assert aside.read_bytes()[PAGE:] == damaged[PAGE:]
            aside.unlink()
    assert len(set(lost)) == len(everything)  # so each page was in fact damaged
    assert (
        len(lost) <= len(everything) + 3
    )  # each row once, and the long one with each of its pages


def test_rows_that_are_only_in_the_write_ahead_log_are_saved(tmp_path):
    with closing(History(tmp_path / "live", writable=True)) as history:
        fill(history)
        for suffix in ("", "-wal"):
            shutil.copy(tmp_path / f"live{suffix}", tmp_path / f"killed{suffix}")
    assert salvage.salvage(tmp_path / "killed", tmp_path / "new") == ROWS + 10


def test_a_salvage_that_fails_leaves_the_history_for_the_next(path, monkeypatch):
    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    spoil(path, 0)
    with closing(RecoveringHistory(path)) as recovering:
        with monkeypatch.context() as patch:
            patch.setattr(History, "restore", fill_the_disk)
            with pytest.raises(OSError, match="No space"):
                recovering.use(contents)
        assert len(recovering.use(contents)) == ROWS + 10


def test_export_reads_past_the_damage_and_changes_nothing(path):
    sound = path.read_bytes()
    pages = [sound[at : at + PAGE] for at in range(0, len(sound), PAGE)]
    row = b"VRB1" + (1_800_000_100).to_bytes(4)
    spoil(path, next(n for n, page in enumerate(pages) if page[0] == TABLE_LEAF and row in page))
    damaged = path.read_bytes()
    result = run("vrb-node", "export", "history", "--state-dir", path.parent)
    times = [row["time"] for row in csv.DictReader(io.StringIO(result.stdout))]
    assert (result.returncode, result.stderr.count("\n")) == (0, 1)
    assert "is damaged" in result.stderr
    assert times == sorted(set(times))
    assert 0.6 * ROWS < len(times) < ROWS
    assert times[-1] == iso_time(1.8e9 + ROWS - 1)
    assert path.read_bytes() == damaged
