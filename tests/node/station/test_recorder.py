"""Retention, folding and a failing disk, on real files."""

import asyncio
import json
import math
import os
import shutil
import threading
from contextlib import closing
from dataclasses import replace

import pytest

from gains.errors import UserError
from node.config.settings import load_settings
from node.process.events import Event
from node.process.signals import RECORDED
from node.station import repeats, spool
from node.station.recorder import Recorder
from node.storage.history import database, retention
from node.storage.history.database import History, Span, history_path
from node.storage.history.flush_request import ask_for_the_latest
from node.storage.security.audit import AuditLog
from tests.rig import until

NOW, DAY, YEAR = 1.8e9, 86_400, 3.15e7
EVER = Span(-math.inf, math.inf)
ALARM = Event(unit="VRB1", kind="alarm", name="LinkLost", message="", active=True)
TWO_UNITS = [{"unit": "VRB1"}, {"unit": "West", "plc": "tcp://127.0.0.1:1"}]


def write(new=0.2, old=0.2, name="ConversionSetpoint", result="Good", **more):
    return Event(
        unit="VRB1", kind="write", name=name, message="", old=old, new=new, result=result, **more
    )


def recorder_in(folder, **settings):
    return Recorder(load_settings(None, {"state_dir": folder} | settings))


def audit(folder):
    return [json.loads(line) for line in (folder / "audit.jsonl").read_text().splitlines()]


def events(folder):
    with closing(History(history_path(folder), writable=False)) as stored:
        return [event for _, event in stored.events(None, EVER)]


async def record(folder, seconds, **settings):
    """One run of a node that keeps 1,000 s. Returns the times that the history then has."""
    recorder = recorder_in(folder, history_days=1000 / DAY, **settings)
    for index, second in enumerate(seconds):
        for unit in settings.get("units", TWO_UNITS[:1]):
            recorder.add_sample(unit["unit"], NOW + second, True, False, *[1.0] * len(RECORDED))
        if index % 100 == 0:
            await recorder.flush()
    rows = await recorder.query(lambda stored: list(stored.samples("VRB1", [], EVER)))
    await recorder.close()
    return [place.time - NOW for place, _ in rows]


@pytest.mark.parametrize(
    ("before", "after"),
    [({}, {"history_interval_s": 60}), ({}, {"sample_time_s": 5}), ({"units": TWO_UNITS}, {})],
)
async def test_other_settings_delete_nothing_young_and_the_old_still_goes(tmp_path, before, after):
    await record(tmp_path, range(900), **before)
    assert await record(tmp_path, [900, 905], **after) == [*range(901), 905]
    kept = await record(tmp_path, range(910, 1501, 5), **after)
    assert 500 - retention.MARK_EVERY_S <= kept[0] <= 500


@pytest.mark.parametrize("step", [YEAR, -YEAR, 2000, -500])
async def test_a_wrong_clock_ages_nothing(tmp_path, step):
    await record(tmp_path, range(500))
    assert len(await record(tmp_path, [step + second for second in range(500, 900)])) == 900
    flapping = [second + step * (second % 2) for second in range(900, 950)]
    assert len(await record(tmp_path, flapping)) == 950


async def test_the_history_is_bounded_when_the_clock_stands_still(tmp_path):
    assert 1000 <= len(await record(tmp_path, [0] * 3000)) <= 1020


async def test_rows_of_an_earlier_release_expire_by_their_own_times(tmp_path):
    with closing(History(history_path(tmp_path), writable=True)) as stored:
        rows = [("VRB1", NOW + s, True, False, *[1.0] * len(RECORDED)) for s in range(0, 3000, 5)]
        stored.append(rows, [], keep=None)
    assert 2000 - retention.MARK_EVERY_S <= (await record(tmp_path, [3000]))[0] <= 2000


@pytest.mark.parametrize(
    "cycle",
    [
        lambda i: write(),
        lambda i: write(12.3, 60 * (12.3 / 60) + 1e-12, "ManualFlow"),
        lambda i: write(2, 2, "Mode") if i % 2 else write(),
        lambda i: write(bool(i % 2), False, "AcknowledgeAlarms"),
        lambda i: write(i, result="BadUserAccessDenied"),
        lambda i: Event(unit="", kind="login", name="", message="", user=f"guess{i}", result="Bad"),
    ],
    ids=["same", "rounded", "in turn", "acknowledge", "refused ramp", "logins"],
)
async def test_actions_that_change_nothing_are_counted(tmp_path, cycle):
    recorder = recorder_in(tmp_path)
    for i in range(1000):
        recorder.add_event(cycle(i))
    await recorder.close()
    counts = [entry.get("count", 1) for entry in audit(tmp_path)]
    assert len(counts) <= repeats.MAX_VARIANTS + 2
    assert sum(counts) == sum(event.count for event in events(tmp_path)) == 1000


def test_a_day_of_cyclic_writes_takes_a_line_an_hour_and_hides_no_change():
    folder, recorded = repeats.Repeats(), []
    for second in range(0, DAY, 10):
        recorded += folder.take(write(time=second), second) + folder.due(second)
    assert 24 < len(recorded) < 32
    changes = [write(0.1, 0.2, time=DAY), write(0.2, 0.1, time=DAY)] * 2
    recorded += [event for change in changes for event in folder.take(change, DAY)]
    assert recorded[-4:] == changes
    assert sum(event.count for event in recorded[:-4]) == DAY / 10
    assert (recorded[1].onset, recorded[1].time, recorded[1].count) == (10, 60, 6)


async def test_alarms_and_actions_each_have_their_own_room(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "MAX_EVENTS", 5)
    monkeypatch.setattr(spool, "BACKLOG", 10)
    recorder = recorder_in(tmp_path)
    for i in range(8):
        recorder.add_event(replace(ALARM, time=i))
    for i in range(100, 130):
        recorder.add_event(write(i, i - 1, time=i))
    await recorder.close()
    assert [event.time for event in events(tmp_path)] == [*range(3, 8), *range(125, 130)]


@pytest.mark.parametrize("max_mb", [None, 1])
def test_the_audit_log_rotates_and_loses_only_what_its_limit_asks(tmp_path, monkeypatch, max_mb):
    monkeypatch.setattr("node.storage.security.audit.FILE_BYTES", 100_000)
    (released := tmp_path / "audit-2099-01-01T000000.000+0000.jsonl").write_text('{"new": -1}\n')
    log = AuditLog(tmp_path, max_mb)
    for first in range(0, 4000, 50):
        log.append([write(i, comment="x" * 200) for i in range(first, first + 50)])
        os.utime(log.path, (0, NOW - first * DAY))  # a clock that runs backward
    files = list(tmp_path.iterdir())
    kept = sorted(json.loads(line)["new"] for f in files for line in f.read_text().splitlines())
    assert kept == list(range(kept[0], 4000))
    assert max(file.stat().st_size for file in files) < 130_000
    assert released.exists() == (max_mb is None)
    assert max_mb is None or 0.7e6 < sum(file.stat().st_size for file in files) < 1.03e6


async def test_an_action_is_synced_once_even_if_the_first_attempt_fails(tmp_path, monkeypatch):
    synced, errors = [], [OSError(28, "No space left on device")]

    def fsync(descriptor):
        if errors:
            raise errors[0]
        synced.append(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", fsync)
    recorder = recorder_in(tmp_path)
    recorder.add_event(write(0.1))
    await recorder.flush()
    assert recorder.failures == {"audit.jsonl"}
    errors.clear()
    await recorder.close()
    assert [entry["new"] for entry in audit(tmp_path)] == [0.1]
    assert synced == [(tmp_path / "audit.jsonl").stat().st_ino, tmp_path.stat().st_ino]


async def test_a_state_folder_that_is_missing_or_goes_only_shows_as_a_failure(tmp_path):
    recorder = recorder_in(folder := tmp_path / "state")
    running = asyncio.create_task(recorder.run())
    await recorder.flush(always=True)
    for new in (0.1, 0.3):
        recorder.add_event(write(new))
        assert not await recorder.written()
        assert recorder.failures == {"history.sqlite", "audit.jsonl"}
        folder.mkdir()
        await until(recorder.written)
        assert not recorder.failures
        assert [e.new for e in events(folder)] == [e["new"] for e in audit(folder)] == [new]
        shutil.rmtree(folder)
    running.cancel()
    await recorder.close()


async def test_a_hanging_disk_holds_nobody_and_loses_nothing(tmp_path, monkeypatch):
    repaired, append = threading.Event(), History.append
    monkeypatch.setattr(os, "fsync", lambda _: repaired.wait(100))
    monkeypatch.setattr(History, "append", lambda *args: repaired.wait(100) and append(*args))
    monkeypatch.setattr(spool, "HANG_S", 0.1)
    recorder = recorder_in(tmp_path)
    async with asyncio.timeout(60):
        recorder.add_event(write(0, 2, "Mode"))
        await recorder.audited()
        await recorder.flush(always=True)
    await until(lambda: recorder.failures == {"history.sqlite", "audit.jsonl"})
    repaired.set()
    await until(lambda: not recorder.failures)
    await recorder.close()
    assert len(events(tmp_path)) == len(audit(tmp_path)) == 1


async def test_a_later_releases_history_stops_the_start(tmp_path, monkeypatch):
    History(history_path(tmp_path), writable=True).close()
    monkeypatch.setattr(database, "FORMAT", 0)
    monkeypatch.setattr("node.station.recorder.START_TIMEOUT_S", 60)
    recorder = recorder_in(tmp_path)
    with pytest.raises(UserError, match="upgrade vrb-node"):
        await recorder.flush(always=True)
    await recorder.close()


async def test_samples_wait_in_memory_but_an_event_or_an_export_has_them_written(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("node.station.recorder.FLUSH_S", 0.005)
    recorder, looks = recorder_in(tmp_path), []
    monkeypatch.setattr(recorder._repeats, "due", lambda now: looks.append(now) or [])

    def stored():
        with closing(History(history_path(tmp_path), writable=False)) as file:
            return len(list(file.samples("VRB1", [], EVER)))

    async def add_and_wait():
        recorder.add_sample("VRB1", NOW + len(looks), True, False, *[1.0] * len(RECORDED))
        enough = len(looks) + 20
        await until(lambda: len(looks) > enough)

    await recorder.flush(always=True)
    running = asyncio.create_task(recorder.run())
    for _ in range(2):
        await add_and_wait()
    assert stored() == 1
    recorder.add_event(ALARM)
    await until(lambda: stored() == 2)
    await add_and_wait()
    assert stored() == 2
    await asyncio.to_thread(ask_for_the_latest, history_path(tmp_path))
    assert stored() == 3
    running.cancel()
    await recorder.close()
