import csv
import io
import math
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest
from asyncua import Server, ua

from gains.errors import UserError
from node.process.signals import RECORDED, SIGNALS
from node.storage.history.database import History, Span, history_path
from tests.rig import assert_refused, run

START = datetime(2026, 3, 1, tzinfo=UTC)
EVER = Span(-math.inf, math.inf)


def row(seconds, value, link_up=True):
    return "VRB1", START.timestamp() + seconds, link_up, False, *[value] * len(RECORDED)


def seed(rig, rows):
    rig.state_dir.mkdir()
    with closing(History(history_path(rig.state_dir), writable=True)) as history:
        history.append(rows, [], keep=None)


async def pages(node, start, end, count):
    details = ua.ReadRawModifiedDetails(
        False, start or ua.get_win_epoch(), end or ua.get_win_epoch(), count, False
    )
    found, point = [], None
    while True:
        result = await node.history_read(details, point)
        result.StatusCode.check()
        found.append([data.Value.Value for data in result.HistoryData.DataValues])
        if not (point := result.ContinuationPoint):
            return found


async def test_paging_neither_repeats_nor_skips_across_a_clock_step(rig):
    seed(rig, [row(seconds, float(i)) for i, seconds in enumerate([0, 1, 2, 3, 1, 2, 3, 4])])
    await rig.node()
    async with rig.tags() as tags:
        node, at = tags.node("Current"), [START + timedelta(seconds=s) for s in range(6)]
        assert await pages(node, at[0], at[5], 2) == [[0, 1], [4, 2], [5, 3], [6, 7]]
        assert await pages(node, at[1], at[3], 0) == [[1, 4, 2, 5]]
        assert await pages(node, at[3], at[1], 3) == [[6, 3, 5], [2]]
        assert await pages(node, at[4], at[4], 0) == [[7]]
        assert (await pages(node, None, at[4], 3))[0] == [7, 6, 3]
        assert ua.AccessLevel.HistoryRead in await node.get_user_access_level()
        details = ua.ReadRawModifiedDetails(False, at[0], at[5])
        assert (
            await node.history_read(details, b"x")
        ).StatusCode.name == "BadContinuationPointInvalid"
        assert (
            await tags.node("Heartbeat").history_read(details)
        ).StatusCode.name == "BadHistoryOperationUnsupported"


async def test_a_large_read_comes_in_bounded_pages(rig):
    seed(rig, [row(i, float(i)) for i in range(12_000)])
    await rig.node()
    async with rig.tags() as tags:
        found = await pages(tags.node("Flow"), START, START + timedelta(days=1), 0)
    assert [len(page) for page in found] == [5000, 5000, 2000]


async def test_values_and_events_outlast_a_restart_and_export_as_csv(rig, plc):
    async with rig.plant_here(plc):
        node = await rig.node()
        async with rig.tags() as tags:
            await tags.write(("ConversionSetpoint", 0.2), ("Mode", "=cmd|' /C calc'!A0\nforged"))
            plc.faults.add("link-exception")
            await tags.reaches("LinkLostAlarm", True)
        await node.stop()
        stopped = datetime.now(UTC)
        await rig.node()
        async with rig.tags() as tags:
            values = await tags.node("Current").read_raw_history(
                START, stopped, return_bounds=False
            )
            assert {(v.Value.Value, v.StatusCode.name) for v in values} >= {
                (2, "Good"),
                (None, "BadNoCommunication"),
            }
            unit = tags.client.get_node(f"ns={tags.namespace};s=VRB1")
            alarms = await unit.read_event_history(
                START, stopped, evtypes=ua.ObjectIds.AlarmConditionType
            )
            assert [event.ConditionName for event in alarms] == ["LinkLost"]

    until = "--until", stopped.isoformat()
    samples = list(
        csv.DictReader(io.StringIO((await rig.shell("export", "history", *until)).stdout))
    )
    assert len(samples) == len(values)
    assert (samples[-1]["ConversionSetpoint"], samples[-1]["Current"]) == ("0.2", "")
    events = list(csv.DictReader(io.StringIO((await rig.shell("export", "events", *until)).stdout)))
    assert [event["result"] for event in events] == ["Good", "BadTypeMismatch", ""]
    assert events[1]["new"].startswith("'=cmd")
    assert len((rig.state_dir / "audit.jsonl").read_text().splitlines()) == 2
    assert_refused(await rig.shell("export", "history", "--unit", "x' OR '1'='1"), "no samples")


def test_a_history_with_fewer_columns_opens_and_a_later_format_is_refused(tmp_path):
    with closing(History(path := tmp_path / "h", writable=True)) as history:
        history.append([row(0, 1.0)], [], keep=None)
    with closing(sqlite3.connect(path)) as db:
        db.execute("ALTER TABLE samples DROP COLUMN Flow")
    with closing(History(path, writable=True)) as history:
        ((_, readings),) = history.samples("VRB1", ["Current", "Flow"], EVER)
        assert [reading.value for reading in readings] == [1, None]
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(UserError, match="upgrade vrb-node"):
        History(path, writable=True)


async def test_damaged_files_are_kept_aside(rig):
    (rig.state_dir / "pki" / "own").mkdir(parents=True)
    for name in ("history.sqlite", "users.json", "pki/own/certificate.der"):
        (rig.state_dir / name).write_bytes(b"damaged" * 1000)
    node = await rig.node(insecure=False)
    assert node.log.count("is damaged") == 3
    assert len(list(rig.state_dir.rglob("*.damaged-*"))) == 3


@pytest.mark.slow
async def test_the_nodeset_imports_into_another_server(tmp_path):
    text = run("vrb-node", "export", "nodeset").stdout
    root = ElementTree.fromstring(text.encode())
    assert [child.tag.split("}")[1] for child in root[:3]] == ["NamespaceUris", "Models", "Aliases"]
    server = Server()
    await server.init()
    await server.import_xml(xmlstring=text)
    namespace = await server.get_namespace_index("urn:vrb-node")
    span = await server.nodes.objects.get_child(
        [f"{namespace}:VRB1", f"{namespace}:Current", "EURange"]
    )
    assert await span.read_value() == ua.Range(-30, 30)


def test_the_tag_list_needs_no_settings_that_the_node_could_run(rig):
    config = rig.config('modbus.charge_limit = { type = "uint16", scale = 1e-4 }')
    assert "VRB1.Current," in run("vrb-node", "export", "tags", *config).stdout


def test_the_tag_list():
    tags = {
        tag["name"]: tag
        for tag in csv.DictReader(io.StringIO(run("vrb-node", "export", "tags").stdout))
    }
    assert len(tags) == len(SIGNALS)
    setpoint = tags["VRB1.ConversionSetpoint"]
    assert (setpoint["access"], setpoint["low"], setpoint["high"]) == ("write", "0.02", "0.3")
    assert tags["VRB1.Current"]["low"] == "-30.0"
    assert tags["VRB1.State"]["states"].endswith("5 Fault; 6 Standby; 7 Priming")
