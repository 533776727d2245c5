"""One unit's loop, against the Modbus server."""

import asyncio
import math
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from gains.battery.model import Model
from gains.design.table import select_table
from node.config.settings import UnitSettings
from node.control.controller import Controller
from node.control.types import Mode, Orders, State
from node.loop.sampling import SampleLoop
from node.modbus.codec import Codec
from node.runtime.tasks import until_first_ends
from plant_sim.plc import server
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import until


@asynccontextmanager
async def running(rig, table, speed, **settings):
    """The loop and its samples. An error that escapes it fails the test."""
    unit = UnitSettings(plc=f"tcp://{rig.plc_address}", **settings)
    loop, samples, stop = SampleLoop(unit, table, Orders(), speed), [], asyncio.Event()
    task = asyncio.create_task(until_first_ends(loop.run(samples.append), stop.wait()))
    try:
        yield loop, samples
    finally:
        stop.set()
        await task


def divide(*args):
    return 1 / 0


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (Controller, "step", divide),
        (Model, "pump_voltage", lambda *args: math.nan),
        (Codec, "measurement", divide),
    ],
    ids=["raises", "gives NaN", "cannot decode"],
)
async def test_an_error_means_the_fallback_an_alarm_and_a_fresh_controller(
    rig, plc, table, monkeypatch, caplog, owner, name, broken
):
    async with rig.plant_here(plc), running(rig, table, 200) as (loop, samples):
        await until(lambda: len(samples) > 20)
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, broken)
            await until(lambda: sum("ControllerFailed" in s.alarms for s in samples) > 30)
            assert plc.command == pytest.approx((4.892, 0, 0))
            assert samples[-1].decision.state is State.FAULT
            loop.orders = Orders(Mode.OFF)
            await until(lambda: plc.command == (0, 0, 0))
        loop.orders = Orders()
        await until(lambda: not samples[-1].alarms and plc.command.charge_limit_a == 30)
    totals = [sample.decision.energy.in_kwh for sample in samples]
    assert totals == sorted(totals)
    assert caplog.text.count("fresh controller") == 1


async def test_slow_replies_lose_no_energy(rig, monkeypatch):
    """Each takes 0.8 of a period, so three samples in eight are skipped."""
    table = select_table(sample_time_s=0.1)
    monkeypatch.setitem(server._DELAYS_S, "link-slow", 0.08)
    scenario = Scenario(table.battery, lambda: Constant(20), 0.5, sample_time_s=0.1)
    plc = replace(scenario, obey_limits=False).build()  # which would still be rising
    plc.faults.add("link-slow")
    settings = {"sample_time_s": 0.1, "plc_timeout_s": 10}
    async with rig.plant_here(plc), running(rig, table, 1, **settings) as (_, samples):
        await until(lambda: len(samples) > 15)
    first, last = samples[3], samples[-1]
    watts = 20 * last.decision.measurement.stack_v
    counted_kwh = last.decision.energy.in_kwh - first.decision.energy.in_kwh
    assert last.missed > 5
    assert counted_kwh == pytest.approx(watts * (last.time - first.time) / 3.6e6, rel=0.05)
