"""The node's two processes, from start to stop."""

import asyncio
import json
import signal
import socket
import sqlite3
import sys
from contextlib import closing

import pytest

from gains.battery.model import Direction
from node.runtime.addresses import parse_address
from node.runtime.pacing import Metronome
from node.storage.state.energy import load_energy
from plant_sim.scenarios.scenario import scored_scenario
from plant_sim.studies.tracking import score_laws
from tests.rig import assert_refused, is_gone, run, score_through_sockets, until


@pytest.mark.parametrize("direction", Direction, ids=lambda d: d.name)
@pytest.mark.slow
async def test_the_paper_design_tracks_through_real_sockets(rig, battery, direction):
    scenario = scored_scenario(battery, "clean", direction, 0)
    through_sockets = await score_through_sockets(rig, scenario, "paper")
    assert through_sockets.error <= 0.0003
    assert through_sockets.error == pytest.approx(
        score_laws((scenario, ["paper"]))[0].error, rel=0.02
    )


async def test_an_absent_or_lost_plc_turns_values_bad_and_is_said_once(rig):
    node = await rig.node()
    async with rig.tags() as tags:
        for outage in (1, 2):
            for name in ("Current", "StateOfCharge", "PumpVoltage"):
                await tags.reaches(name, "BadNoCommunication")
            await tags.reaches("State", 5)
            heartbeat = await tags.get("Heartbeat")
            await tags.reaches("Heartbeat", lambda later, then=heartbeat: later > then + 5)
            assert await tags.status("ConversionSetpoint") == "Good"
            assert node.log.count("retrying") == outage

            plant = await rig.plant()
            await tags.reaches("StateOfCharge", "Good")
            await tags.reaches("State", 2)
            plant.kill()


def stored(rig, query):
    with closing(sqlite3.connect(rig.state_dir / "history.sqlite")) as db:
        return [value for (value,) in db.execute(query)]


async def test_a_new_front_goes_on_where_a_hung_or_dead_one_left_off(rig, plc):
    """Control, the orders, the history, the alarms and the totals all come through."""
    trips = []
    async with rig.plant_here(
        plc, after_tick=lambda: trips.append(plc.command.charge_limit_a == 0)
    ):
        node = await rig.node()
        async with rig.tags() as tags:
            await tags.write(("ManualFlow", 1.0), ("Mode", 1))
            await tags.reaches("FlowCommand", 1.0)
        for starts, blow in enumerate((signal.SIGSTOP, signal.SIGKILL), 2):
            async with rig.tags() as tags:
                energy = await tags.get("EnergyIn")
            (front,) = node.children()
            front.send_signal(blow)
            if blow == signal.SIGSTOP:
                await until(lambda then=plc.samples: plc.samples > then + 5)
                assert not any(trips)
                plc.faults.add("local-control")
                await node.says("alarm LocalControl:")
                plc.faults.clear()
                await node.says("alarm LocalControl has cleared")
            await node.says("OPC UA at", times=starts)
            assert is_gone(front)
            async with rig.tags() as tags:
                assert await tags.get("EnergyIn") >= energy
                assert await tags.get("AlarmUnacknowledged")
                await tags.reaches("FlowCommand", 1.0)
                assert await tags.get("Mode") == 1
                beats = await tags.get("Heartbeat")
            await until(lambda n=beats: len(stored(rig, "SELECT time FROM samples")) >= n)
        async with rig.tags() as tags:
            beats = await tags.get("Heartbeat")
        await node.stop()
    times = stored(rig, "SELECT time FROM samples ORDER BY id")
    assert times == sorted(set(times))
    assert len(times) >= beats
    events = map(json.loads, stored(rig, "SELECT event FROM events ORDER BY id"))
    assert [e["active"] for e in events if e["name"] == "LocalControl"] == [True, False]


async def test_the_totals_do_not_step_back_after_a_kill(rig, plc):
    async with rig.plant_here(plc):
        node = await rig.node()
        async with rig.tags() as tags:
            await tags.reaches("EnergyIn", lambda kwh: kwh > 0)
            published = await tags.get("EnergyIn")
        node.kill()
    assert load_energy(rig.state_dir, "VRB1").in_kwh >= published


async def test_values_turn_bad_when_the_loop_hangs(rig, plc):
    async with rig.plant_here(plc):
        node = await rig.node()
        async with rig.tags() as tags:
            await tags.reaches("Current", "Good")
            node.send_signal(signal.SIGSTOP)
            await tags.reaches("Current", "BadNoCommunication")
            assert await tags.get("LoopSilentAlarm")
            node.send_signal(signal.SIGCONT)
            await tags.reaches("Current", "Good")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere only a responsive child notices")
async def test_even_a_hung_child_does_not_outlive_a_killed_parent(rig):
    rig.fresh = True
    node = await rig.node()
    (front,) = node.children()
    front.suspend()
    node.kill()
    await until(lambda: is_gone(front))


@pytest.mark.parametrize("request_to_stop", [signal.SIGTERM, signal.SIGINT])
async def test_a_stop_is_clean_and_takes_the_current_to_zero(rig, plc, request_to_stop):
    rig.fresh = True
    async with rig.plant_here(plc):
        node = await rig.node()
        (front,) = node.children()
        assert plc.current_a == 2
        node.send_signal(request_to_stop)
        await until(lambda: node.poll() is not None)
    assert node.poll() == 0
    assert is_gone(front)
    assert plc.current_a == 0
    assert plc.command.pump_v > 3


async def test_the_pump_is_commanded_before_opc_ua_is_up(rig, plc):
    rig.fresh = True
    async with rig.plant_here(plc):
        node = rig.start_node()
        await node.says("OPC UA at")
    assert node.log.index("connected") < node.log.index("OPC UA at")


async def test_orders_outlast_a_restart_and_damaged_ones_mean_off(rig):
    node = await rig.node()
    async with rig.tags() as tags:
        await tags.write(("ConversionSetpoint", 0.2))
    await node.stop()
    node = await rig.node()
    assert "X_s 0.2 (as last written)" in node.log
    await node.stop()

    (rig.state_dir / "VRB1.orders.json").write_text('{"format": 1, "mo')
    node = await rig.node()
    assert "is damaged" in node.log
    (aside,) = rig.state_dir.glob("VRB1.orders.json.damaged-*")
    assert aside.read_text() == '{"format": 1, "mo'
    async with rig.tags() as tags:
        await tags.reaches("StateDamagedAlarm", True)
        aside.unlink()
        await tags.reaches("StateDamagedAlarm", False)
        assert await tags.write(("ConversionSetpoint", 0.1)) == ["Good"]
        assert (await tags.get("Mode"), await tags.get("OrdersUnknownAlarm")) == (0, True)
        assert await tags.write(("Mode", 0)) == ["Good"]
        await tags.reaches("OrdersUnknownAlarm", False)


async def test_a_busy_port_or_state_folder_is_refused_before_the_pump_is_touched(rig, plc):
    async with rig.plant_here(plc):
        with socket.create_server(parse_address(rig.endpoint, "opc.tcp")):
            result = await asyncio.to_thread(run, "vrb-node", "run", *rig.node_flags())
        assert_refused(result, "in use", "--endpoint")
        assert plc.samples == 0
    await rig.node()
    elsewhere = f"opc.tcp://{rig.plc_address}"
    result = await asyncio.to_thread(
        run, "vrb-node", "run", *rig.node_flags(), "--endpoint", elsewhere, "--web", "off"
    )
    assert_refused(result, "another node", "--state-dir")


def test_the_shell_client_says_when_there_is_no_node(rig):
    assert_refused(run("vrb-node", "read", "--endpoint", rig.endpoint), "connection refused")


def test_the_loops_process_loads_no_heavy_library():
    code = "import sys, node.commands.cli, node.loop.service; print(*sys.modules)"
    loaded = {name.split(".")[0] for name in run("python", "-c", code).stdout.split()}
    assert "pymodbus" in loaded
    assert not loaded & {"asyncua", "scipy", "clarabel", "matplotlib", "plant_sim"}


def test_the_address_spaces_builder_is_unloaded_and_the_server_still_works():
    code = """
import asyncio, gc, asyncua
from node.opcua.internals.footprint import unload_address_space_builder
def builders():
    functions = (o for o in gc.get_objects() if isinstance(o, type(builders)))
    return sum("create_standard" in function.__name__ for function in functions)
async def main():
    await (server := asyncua.Server()).init()
    before = builders()
    unload_address_space_builder()
    print(before > 0, builders(), (await server.nodes.objects.read_browse_name()).Name)
asyncio.run(main())
"""
    assert run("python", "-c", code).stdout.split() == ["True", "0", "Objects"]


async def test_deadlines_are_absolute_and_missed_ones_are_skipped(monkeypatch):
    now, woke = [100.0], []

    async def sleep(seconds):
        now[0] += max(0, seconds) + 0.01  # always a little late

    with monkeypatch.context() as patch:
        patch.setattr(asyncio.get_running_loop(), "time", lambda: now[0])
        patch.setattr(asyncio, "sleep", sleep)
        metronome = Metronome(1.0)
        for work_s in (0.3, 0.6, 3.5, 0.1):
            now[0] += work_s
            await metronome.wait()
            woke.append(now[0])
    assert woke == pytest.approx([101.01, 102.01, 105.52, 106.01])
    assert metronome.missed == 2
