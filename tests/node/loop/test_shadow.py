"""A shadow writes nothing, and still knows the battery."""

import csv

import pytest

from gains.tabular.log import read_log
from node.control.controller import Controller
from node.control.types import FlowLimit, Mode, Orders, State
from plant_sim.physics.flaws import PLANTS
from plant_sim.physics.plant import Plant
from plant_sim.plc.server import PlcServer
from plant_sim.scenarios.recipe import OwnPlc
from tests.node.control.bench import Bench


def test_it_follows_anothers_pump_and_would_command_what_auto_does(table):
    plc = OwnPlc(Plant(table.battery, 1.0, 0.25, PLANTS["worn"]))
    shadow, wishes = Controller(table, shadow=True), set()
    for _ in range(4000):
        decision = shadow.step(plc.measurement._replace(pump_in_force=plc.pump_v), Orders())
        assert not decision.faults
        wishes.add(decision.command.pump_v != plc.pump_v)
        plc.tick()
    assert decision.estimate.inlet_soc == pytest.approx(plc.plant.inlet_soc, abs=0.003)
    assert decision.estimate.flow_l_per_s == pytest.approx(plc.plant.flow_l_per_s, rel=0.1)
    assert True in wishes

    bench, shadow = Bench(table, 20, 0.45), Controller(table, shadow=True)
    for _ in range(400):
        seen = bench.plc.measurement._replace(pump_in_force=bench.plc.pump_v)
        wished, commanded = shadow.step(seen, Orders()), bench.last(1)
    assert wished.command == pytest.approx(commanded.command, rel=0.02)


def test_the_owners_stop_is_no_stall_and_our_off_stops_nothing(table):
    bench, shadow = Bench(table, flaws=PLANTS["noisy"]), Controller(table, shadow=True)
    for mode, samples in ((Mode.AUTO, 100), (Mode.OFF, 900), (Mode.AUTO, 600)):
        bench.orders = Orders(mode)
        for _ in range(samples):
            seen = bench.plc.measurement._replace(pump_in_force=bench.plc.pump_v)
            wished = shadow.step(seen, Orders(Mode.OFF))
            bench.last(1)
            assert not wished.faults
    assert (wished.state, wished.command) == (State.CHARGING, (0, 0, 0))
    assert wished.estimate.inlet_soc == pytest.approx(bench.plant.inlet_soc, abs=0.003)


async def test_no_write_reaches_the_plc_and_its_history_is_a_log(rig, model, monkeypatch):
    writes = []

    async def refuse(*request):
        writes.append(request)

    monkeypatch.setattr(PlcServer, "async_setValues", refuse)
    plc = OwnPlc(Plant(model.battery, 1.0, 0.25))
    async with rig.plant_here(plc, period_s=0.05):
        node = await rig.node("--shadow")
        async with rig.tags() as tags:
            await tags.reaches("PumpInForce", lambda volts: abs(volts - plc.pump_v) < 1e-4)
            await tags.reaches("FlowLimitedBy", FlowLimit.SHADOW)
            assert await tags.get("Shadow") is True
            assert await tags.write(("Mode", 0)) == ["Good"]
            await tags.reaches("PumpVoltage", 0)
            await tags.reaches("Heartbeat", lambda count: count > 60)
        await node.stop()
    assert writes == []
    assert "not in control" in node.log
    (path := rig.folder / "log.csv").write_text((await rig.shell("export", "history")).stdout)
    assert "0.0" in {row["PumpVoltage"] for row in csv.DictReader(path.read_text().splitlines())}
    log = read_log(path, model)
    assert log.columns["pump"][-20:] == pytest.approx(plc.pump_v)
    assert [name for name in log.columns if not log.has(name)] == ["flow", "pump_power"]
