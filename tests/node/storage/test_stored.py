"""What a release stored opens whole in every later one.

`tests/stored` has state folders as the node wrote them, with the history dumped to SQL. Add a folder
for a new release, and never edit an old one.
"""

import csv
import io
import json
import re
import shutil
import sqlite3
from contextlib import closing

import pytest

from gains.battery.parameters import load_battery
from node.config.settings import load_settings
from node.storage.security.users import Users
from node.storage.state.learnt import load_learnt
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import ROOT, free_port, until

WHEN_WRITTEN = "--since", "2026-12-20T05:13", "--until", "2026-12-20T05:14"
RUN_OF_E9AE451 = "--since", "2026-12-25T01:45", "--until", "2026-12-25T01:46:20"


def restore(rig, name):
    shutil.copytree(ROOT / "tests/stored" / name, rig.folder, dirs_exist_ok=True)
    with closing(sqlite3.connect(rig.state_dir / "history.sqlite")) as db:
        db.executescript((rig.state_dir / "history.sql").read_text())


def stored(rig, query):
    with closing(sqlite3.connect(rig.state_dir / "history.sqlite")) as db:
        db.row_factory = sqlite3.Row
        return [dict(row) for row in db.execute(query)]


async def test_format_1(rig):
    restore(rig, "format-1")
    config, audit = ("--config", rig.folder / "node.toml"), rig.state_dir / "audit.jsonl"
    audited = audit.read_text()

    async def shell(*args):
        result = await rig.shell(*args, *config, password="correct horse")
        assert result.returncode == 0, result.stderr
        return result.stdout

    async def exported(what):
        text = await shell("export", what, *WHEN_WRITTEN)
        return list(csv.DictReader(io.StringIO(text)))

    plc = Scenario(load_battery(rig.folder / "battery.toml"), lambda: Constant(0), 0.5).build()
    async with rig.plant_here(plc, layout=load_settings(config[1], {}).modbus):
        await rig.node(*config, insecure=False)
        await until(lambda: plc.command.pump_v == pytest.approx(4))  # Manual, at 12 L/min
        values = json.loads(await shell("read", "--json"))
        await shell("write", "Mode", "off", "--user", "olive")

    assert values["ConversionSetpoint"]["value"] == 0.2
    assert values["EnergyIn"]["value"] == pytest.approx(0.72609, abs=1e-5)
    assert [row["State"] for row in await exported("history")] == ["1.0", "2.0", "5.0"]
    assert [event["kind"] for event in await exported("events")] == (
        ["write"] * 3 + ["alarm"] * 2 + ["acknowledge", "write"]
    )
    assert json.loads(audit.read_text().removeprefix(audited))["name"] == "Mode"
    assert not list(rig.state_dir.rglob("*.damaged-*"))


@pytest.fixture
def killed_node(rig):
    """The settings of three units, whose node was killed while its disk was full.

    East had run a cycle, West had just been switched off, and North had lost its orders.
    """
    restore(rig, "release-e9ae451")
    ports = {"11001": rig.plc_address.port, "11004": free_port(), "11005": free_port()}
    for path in (rig.folder / "node.toml", rig.state_dir / "units.json"):
        path.write_text(re.sub("|".join(ports), lambda old: str(ports[old[0]]), path.read_text()))
    return "--config", rig.folder / "node.toml"


async def test_e9ae451_keeps_its_orders_totals_alarms_and_audit_log(rig, killed_node):
    audit = rig.state_dir / "audit.jsonl"
    audited, orders = audit.read_text(), (rig.state_dir / "East.orders.json").read_text()
    latest = json.loads((rig.state_dir / "East.energy.latest").read_text())
    node = await rig.node(*killed_node)
    async with rig.tags("East") as east, rig.tags("West") as west, rig.tags("North") as north:
        names = "Mode", "ConversionSetpoint", "OrdersUnknownAlarm"
        found = [[await unit.get(name) for name in names] for unit in (east, west, north)]
        assert found == [[1, 0.2, False], [0, 0.1, False], [0, 0.14, True]]
        assert await east.get("ManualFlow") == pytest.approx(1.2)
        await east.reaches("EnergyIn", latest["in_kwh"])
        assert await east.get("CycleEfficiencyEstimate") == 100 * latest["cycle_efficiency"]
        assert await west.get("Alarms.LinkLost.AckedState.Id")
        assert (await west.get("Alarms.LinkLost.Comment")).Text == "Seen"
        assert await east.write(("ConversionSetpoint", 0.1)) == ["Good"]
    await node.stop()
    assert (rig.state_dir / "East.orders.json").read_text() == orders.replace("0.2,", "0.1,")
    assert audit.read_text().startswith(audited + "{")
    assert not list(rig.state_dir.rglob("*.damaged-*"))


async def test_e9ae451_keeps_every_sample_and_event(rig, killed_node):
    samples = stored(rig, "SELECT * FROM samples WHERE unit = 'East' ORDER BY time")
    events = stored(rig, "SELECT event FROM events WHERE unit = 'West' ORDER BY time, id")
    await (await rig.node(*killed_node)).stop()

    async def exported(what, unit):
        result = await rig.shell("export", what, "--unit", unit, *killed_node, *RUN_OF_E9AE451)
        return list(csv.DictReader(io.StringIO(result.stdout)))

    rows = await exported("history", "East")
    assert len(rows) == len(samples) > 12
    for row, sample in zip(rows, samples, strict=True):
        known = {n: v for n, v in sample.items() if n[0].isupper() and v is not None}
        assert {name: float(row[name]) for name in known} == pytest.approx(known, rel=1e-5)
    messages = [json.loads(row["event"])["message"] for row in events]
    assert set(messages) <= {row["message"] for row in await exported("events", "West")}
    assert any("commented" in message for message in messages)


@pytest.mark.parametrize("battery", ["pilot", "batteries/pilot.toml"])
def test_e9ae451_keeps_what_it_learnt_with_its_preset_and_its_file(rig, killed_node, battery):
    written = json.loads((rig.state_dir / "East.learnt.json").read_text())
    battery = load_battery(rig.folder / battery if "/" in battery else battery)
    learnt = load_learnt(rig.state_dir, "East", battery)
    for key in written.keys() - {"format", "battery"}:
        assert getattr(learnt, key) == written[key]


def test_e9ae451_keeps_its_users(rig, killed_node):
    accounts = Users(rig.state_dir).accounts()
    assert {name: a.role for name, a in accounts.items()} == {
        "olive": "operator",
        "victor": "viewer",
    }
    assert accounts["olive"].admits("correct horse")
