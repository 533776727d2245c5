"""Whole nodes on plants unlike the default."""

import re

import aiohttp
import pytest

from gains.battery.parameters import PRESETS, load_battery
from gains.design.table import save_table
from gains.errors import UserError
from node.runtime.addresses import parse_plc
from plant_sim.commands.injection import switch_faults
from tests.node.modbus.bench import batteries, serving
from tests.rig import run, until

IN_HERTZ = """[pump]
unit = "Hz"
slope_per_l_per_min = 14.704  # the pilot's, at 8 Hz for each volt
offset = 13.944
min = 25.408
max = 39.136
lag_s = 2.0

[limits]"""
DRIVE = """
battery = "hertz.toml"
gains = "gains.json"
[modbus]
write_function = 6
pump_voltage = { unit_id = 2, address = 0x2001, type = "uint16", scale = 0.01 }
pump_run = { unit_id = 2, address = 0x2000, run = 0x12, stop = 0x01 }
"""


def battery_file(folder, pump=IN_HERTZ):
    text = re.sub(r"(?s)\n\[pump\].*\n\[limits\]", f"\n{pump}", PRESETS["pilot"].read_text("utf-8"))
    (path := folder / "hertz.toml").write_text(text, "utf-8")
    return path


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("min = 25.408", "min = 4.0", r"min \(4\) must be above offset \(13.944\)"),
        ('unit = "Hz"\n', "", "and the pump's unit"),
        ('"Hz"', '"kHz"', "'V', 'Hz', '%', 'mA' or 'rpm'"),
    ],
)
def test_a_pump_is_faulted_in_its_own_words(tmp_path, old, new, words):
    with pytest.raises(UserError, match=words):
        load_battery(battery_file(tmp_path, IN_HERTZ.replace(old, new)))


@pytest.mark.slow
async def test_a_drive_in_hertz_is_run_stopped_and_shown_in_hertz(rig, table):
    path = battery_file(rig.folder)
    save_table(table.model_copy(update={"battery": load_battery(path)}), rig.folder / "gains.json")
    config = rig.config(DRIVE)
    await rig.plant("--battery", path, "--map", config[1], "--habit", "fc6-only")
    await rig.node(*config)
    async with rig.tags() as tags, aiohttp.ClientSession(rig.web) as http:
        await tags.write(("ManualFlow", 1.5), ("Mode", 1))
        await tags.reaches("PumpReference", pytest.approx(36))
        await tags.reaches("Current", lambda amps: amps > 5)
        for name in ("PumpReference", "PumpVoltage"):
            assert (await tags.get(f"{name}.EngineeringUnits")).DisplayName.Text == "Hz"
        assert "36 Hz" in (await rig.shell("read", "PumpReference")).stdout
        metrics = await (await http.get("/metrics")).text()
        assert re.search(r'vrb_pump_reference{unit="VRB1"} (36.0|35.999)', metrics)
        assert "vrb_pump_voltage_volt{" not in metrics
        await tags.write(("Mode", 0))
        await tags.reaches("Current", 0)


async def test_a_node_runs_three_batteries_on_one_connection_and_one_dies(rig, battery):
    servers = batteries(battery, 3, ["refuses-second", "echo"])
    units = ", ".join(f'{{unit = "U{n}", modbus.unit_id = {n}}}' for n in (1, 2, 3))
    async with serving("rtu+tcp", *servers) as (url, _):
        node = await rig.node("--plc", url, *rig.config(f"units = [{units}]"), speed=5)
        await until(lambda: [server.plc.current_a for server in servers] == [1, 2, 3])
        servers[1].plc.faults.add("link-silent")
        async with rig.tags("U2") as tags:
            await tags.reaches("LinkLostAlarm", True)
        for live in (servers[0].plc, servers[2].plc):
            await until(
                lambda live=live, then=live.samples: live.samples > then + 5 and live.current_a
            )
        await node.stop()


async def test_the_simulator_serves_one_line_and_switches_each_batterys_faults(rig):
    url = f"rtu+tcp://{rig.plc_address}"
    await rig.plant("--listen", url, "--units", 2)
    assert not run("vrb-sim", "fault", "local-control", "--nth", 2, "--plc", url).returncode
    states = [switch_faults(parse_plc(url), [], True, nth)["local-control"] for nth in (1, 2)]
    assert states == [False, True]
    with pytest.raises(UserError, match="has no battery 3"):
        switch_faults(parse_plc(url), [], True, 3)
