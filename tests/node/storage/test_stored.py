"""What a release stored opens whole in every later one.

`tests/stored` has a folder for each set of formats, as the node wrote it, with the history dumped to
SQL. Add a folder for a new format, and never edit an old one.
"""

import csv
import io
import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from gains.battery.parameters import load_battery
from node.config.settings import load_settings
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import ROOT, until

WHEN_WRITTEN = "--since", "2026-12-20T05:13", "--until", "2026-12-20T05:14"


async def test_format_1(rig):
    shutil.copytree(ROOT / "tests/stored/format-1", rig.folder, dirs_exist_ok=True)
    with closing(sqlite3.connect(rig.state_dir / "history.sqlite")) as db:
        db.executescript((rig.state_dir / "history.sql").read_text())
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
