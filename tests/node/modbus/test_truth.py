"""Fault codes, and others who write our registers."""

import math

import pytest

from node.config.settings import UnitSettings
from node.control.controller import Controller
from node.control.types import Orders
from node.loop.sampling import SampleLoop
from node.modbus.blocks import write_blocks
from node.modbus.codec import Codec
from node.modbus.readback import ReadBack
from node.modbus.registers import RegisterMap
from plant_sim.plc.server import PlcServer
from tests.node.modbus.bench import serving

SIEMENS = {"type": "int16", "scale": 60 / 27648}


@pytest.mark.parametrize(
    ("keys", "word", "celsius"),
    [
        ({}, 0x7FFF, math.nan),
        ({}, 0x8000, math.nan),
        ({}, 27648, 60),
        ({"valid": [0, 27648]}, 27648, 60),
        ({"valid": [0, 27648]}, 27649, math.nan),
        ({"valid": [0, 27648]}, 0xFFFF, math.nan),
        ({"valid": [-32768, 32767]}, 0x7FFF, 71.109),
        ({"type": "uint16"}, 0x7FFF, 71.109),
        ({"byte_order": "BADC"}, 0xFF7F, math.nan),
    ],
)
def test_a_raw_number_that_is_not_valid_is_a_failed_sensor(table, battery, keys, word, celsius):
    codec, values = Codec(RegisterMap(temperature=SIEMENS | keys), battery), {}
    (block,) = (block for block in codec.reads if "temperature" in block.points)
    block.decode([0] * (block.size - 1) + [word], values)
    controller, sample = Controller(table), codec.measurement(values)._replace(heartbeat=None)
    decision = [controller.step(sample, Orders()) for _ in range(3)][-1]
    assert decision.measurement.temperature_c == pytest.approx(celsius, 1e-4, nan_ok=True)
    assert ("TemperatureFailed" in decision.faults) == math.isnan(celsius)


async def alarms(loop, samples):
    return [(await loop.sample()).alarms for _ in range(samples)]


def loop_at(url, table, layout=None):
    settings = UnitSettings(plc=url, plc_timeout_s=30, modbus=layout or RegisterMap())
    return SampleLoop(settings, table, Orders(), "max")


async def test_a_broken_wire_raises_its_alarm_even_from_the_start(plc, table):
    layout = RegisterMap(temperature=SIEMENS, current={"type": "int16", "scale": 57.8 / 27648})
    async with serving("tcp", PlcServer(plc, 0, layout=layout, habits=["wire-break"])) as (url, _):
        loop = loop_at(url, table, layout)
        assert (await alarms(loop, 5))[-1] == ["TemperatureFailed"]
        plc.faults.add("current-nan")  # which an int16 carries as 7FFFH
        assert "CurrentFailed" in (await alarms(loop, 6))[-1]
        assert plc.command.charge_limit_a == 0
        await loop.part()


async def test_two_nodes_on_one_plc_both_raise_the_alarm_until_one_goes(plc, table):
    async with serving("tcp", PlcServer(plc, 0)) as (url, _):
        first, second = loop_at(url, table), loop_at(url, table)
        assert not any(await alarms(first, 40))
        for _ in range(10):
            raised = [(await loop.sample()).alarms for loop in (second, first)]
        assert all("SecondWriter" in own for own in raised)
        await second.part()
        assert "SecondWriter" not in (await alarms(first, 12))[-1]
        await first.part()


async def test_so_does_a_master_that_leaves_the_heartbeat_alone(plc, table):
    async with serving("tcp", PlcServer(plc, 0, habits=["second-writer"])) as (url, _):
        loop = loop_at(url, table)
        assert (await alarms(loop, 10))[-1] == ["SecondWriter"]
        await loop.part()


@pytest.mark.parametrize(
    ("holds", "alarm"),
    [
        (lambda n: [n, n, n, n, n, n, n], False),
        (lambda n: [n - 1] * 7, False),
        (lambda n: [0] * 7, False),
        (lambda n: [n] * 6 + [0], False),
        (lambda n: [0 if n == 37 else n] * 7, False),
        (lambda n: [n * (n < 30)] * 2 + [n] * 5, True),
        *((lambda n, k=k: [n + 500 * (n % k == 1)] * 7, True) for k in range(2, 11)),
    ],
    ids=["right", "a scan late", "reads 0", "clears the heartbeat", "restarts", "zeroed"]
    + [f"one in {k}" for k in range(2, 11)],
)
def test_what_counts_as_a_second_writer(holds, alarm):
    read_back, raised = ReadBack(write_blocks(RegisterMap())), False
    for sample in range(1, 200):
        read_back.writing([[sample] * 7])
        read_back.written()
        for block in read_back.due():
            read_back.compare(block, holds(sample))
        raised |= read_back.second_writer
    assert raised == alarm
