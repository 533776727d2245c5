"""Register maps, and a whole node on them."""

import asyncio
import re
import socket
from contextlib import ExitStack
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gains.errors import UserError
from gains.files import validate
from node.config.settings import load_settings
from node.control.types import Command
from node.modbus.blocks import Block, Scale, decode_one, read_blocks, write_blocks
from node.modbus.codec import Codec
from node.modbus.link import PlcLink
from node.modbus.point import NUMBERS, ByteOrder, Point
from node.modbus.registers import RegisterMap
from node.modbus.requests import LinkError
from node.runtime.addresses import SerialLine
from plant_sim.plc.port import listening
from plant_sim.plc.server import PlcServer
from tests.node.modbus.bench import serial_cable
from tests.rig import until

SCALED = """
[modbus]
unit_id = 7
byte_order = "DCBA"
positive_current = "discharge"
inlet_ocv = { table = "holding", address = 100, type = "uint16", scale = 1e-4 }
outlet_ocv = { table = "holding", address = 101, type = "uint16", scale = 1e-4 }
current = { type = "int32", scale = 0.001 }
flow.fitted = false
temperature = { type = "int16", scale = 0.1, offset = -273.15 }
pump_voltage = { address = 20, type = "uint16", scale = 0.01 }
"""


@pytest.mark.parametrize(
    ("order", "registers"),
    [
        ("ABCD", [0x42F6, 0xE979]),
        ("CDAB", [0xE979, 0x42F6]),
        ("BADC", [0xF642, 0x79E9]),
        ("DCBA", [0x79E9, 0xF642]),
    ],
)
def test_the_four_byte_orders(order, registers):
    point = Point(address=0, byte_order=order)
    assert encode_one(point, 123.456) == registers
    assert decode_one(point, registers) == pytest.approx(123.456)
    assert decode_one(Point(address=0, byte_order=order, type="uint32"), registers) == 0x42F6E979
    short = Point(address=0, byte_order=order, type="uint16")
    assert encode_one(short, 0x1234) == [0x3412 if order in ("BADC", "DCBA") else 0x1234]


def encode_one(point, value):
    return Block.around({"it": point}).encode({"it": Scale(point).raw(value)})


def test_scaled_integers():
    assert decode_one(Point(address=0, type="int16", scale=0.1), [0xFF85]) == pytest.approx(-12.3)
    assert encode_one(Point(address=0, type="int32", scale=0.001), -1) == [0xFFFF, 0xFC18]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 3),
            st.sampled_from(list(NUMBERS)),
            st.sampled_from(get_args(ByteOrder)),
            st.integers(0, 30_000),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_a_block_is_its_points_side_by_side_with_the_gaps_between(signals):
    points, values, registers, decoded = {}, {}, [], {}
    for index, (gap, kind, order, value) in enumerate(signals):
        registers += [0] * gap
        points[index] = Point(address=40 + len(registers), type=kind, byte_order=order)
        values[index] = value
        registers += encode_one(points[index], value)
    block = Block("input", 40, len(registers) + 1, points)
    assert block.encode(values) == [*registers, 0]
    block.decode([*registers, 0xFFFF], decoded)
    assert decoded == values


@given(st.floats(3.176, 4.892), st.floats(0, 30), st.sampled_from([0.1, 0.01, -0.07, 0.001]))
def test_rounding_never_leaves_the_pumps_range_nor_raises_a_limit(battery, volts, limit, scale):
    coarse, sent = {"type": "int16", "scale": scale}, {}
    codec = Codec(RegisterMap(pump_voltage=coarse, charge_limit=coarse), battery)
    for block in codec.writes:
        block.decode(block.encode(codec.raws(Command(volts, limit, 0), 70_000)), sent)
    assert 3.176 - 1e-9 <= sent["pump_voltage"] <= 4.892 + 1e-9
    assert limit - abs(scale) <= sent["charge_limit"] <= limit + 1e-6
    assert sent["node_heartbeat"] == 70_000 - 65_536


def test_the_default_map_is_one_read_and_one_write():
    assert list(map(str, read_blocks(RegisterMap()))) == ["input registers 0 to 13"]
    assert list(map(str, write_blocks(RegisterMap()))) == ["holding registers 0 to 6"]
    assert len(read_blocks(RegisterMap(flow={"fitted": False}))) == 2
    assert len(read_blocks(RegisterMap(flow={"fitted": False}, max_gap=2))) == 1


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"current": {"address": 3}}, "current and outlet_ocv share input register 3"),
        ({"current": {"adress": 3}}, "did you mean 'address'?"),
        ({"current": {"fitted": False}}, "current is needed"),
        ({"current": {"scale": 0}}, "scale must not be 0"),
        ({"pump_voltage": {"table": "input", "address": 50}}, "must be holding"),
        ({"status": {"type": "float32"}}, "must be an integer"),
        ({"charge_limit": {"type": "uint16", "scale": 1e-4}}, "charge_limit cannot hold 30"),
        ({"current": {"valid": [5, 1]}}, "valid must be [low, high]"),
        ({"current": {"number": 50001}}, "current: number 50001 is not like 40101"),
        ({"current": {"number": 40101, "table": "input"}}, "40101 is holding 100"),
        ({"current": {"table": "coil"}}, "must be input or holding"),
        ({"pump_run": {"table": "coil", "run": 18}}, "1 and 0"),
        ({"pump_voltage": {"type": "uint16", "scale": 0.001, "offset": 3.2}}, "would not stop"),
        ({"local_bit": 16}, "status has no bit 16"),
        ({"write_function": 5}, "6 or 16"),
    ],
)
def test_a_wrong_map_is_refused(battery, layout, words):
    with pytest.raises(UserError, match=re.escape(words)):
        Codec(validate(RegisterMap, layout, "map"), battery)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"number": 40101}, ("holding", 100)),
        ({"number": 400101}, ("holding", 100)),
        ({"number": "3x0021"}, ("input", 20)),
        ({"number": 10001}, ("discrete", 0)),
        ({"number": 17}, ("coil", 16)),
        ({"address": 465536}, ("holding", 65535)),
        ({"address": "2001H"}, ("input", 0x2001)),
        ({"address": 40101}, ("input", 40101)),  # as it always was; SunSpec's devices begin there
    ],
)
def test_addresses_as_manuals_print_them(keys, place):
    layout = RegisterMap(status=keys)
    assert (layout.status.table, layout.status.address) == place
    assert RegisterMap.model_validate(layout.model_dump(mode="json")) == layout


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ('{plc = "rtu:///dev/x", modbus.unit_id = 0}', "unit_id 0"),
        ('{plc = "rtu+tcp://127.0.0.1:9", modbus.flow.unit_id = 0}', "unit_id 0"),
        ('{plc = "rtu:///dev/x"}, {unit = "B", plc = "rtu:///dev/../dev/x"}', "both use"),
        ('{plc = "rtu:///dev/x"}, {unit = "B", plc = "rtu:///dev/x?stop=2"}', "differently"),
        (
            '{}, {unit = "B", modbus = {unit_id = 2, pump_voltage.unit_id = 1}}',
            "both write holding 0 of unit 1",
        ),
    ],
)
def test_what_cannot_be_on_one_line(rig, units, words):
    with pytest.raises(UserError, match=words):
        load_settings(rig.config(f"units = [{units}]")[1], {})


async def test_the_node_runs_on_a_scaled_map(rig, plc):
    config = rig.config(SCALED)
    async with rig.plant_here(plc, layout=load_settings(config[1], {}).modbus):
        await rig.node(*config)
        async with rig.tags() as tags:
            await tags.reaches("Current", pytest.approx(2))
            await tags.reaches("StateOfCharge", pytest.approx(50, abs=2))
        await until(lambda: plc.command.pump_v == pytest.approx(3.18))
    current = RegisterMap(positive_current="discharge").points(["current"])["current"]
    assert decode_one(current, [0x4000, 0]) == -2


async def test_a_plc_that_never_accepts_the_connection_times_out(battery):
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        for _ in range(4):  # with its queue full, the system ignores further attempts
            waiting = stack.enter_context(socket.socket())
            waiting.setblocking(False)
            waiting.connect_ex(server.getsockname())
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(LinkError, match="cannot connect"):
            await PlcLink(url, Codec(RegisterMap(), battery), 0.2).read()


async def test_a_request_has_its_whole_timeout_and_then_ends(rig, plc, battery):
    clock = asyncio.get_running_loop().time
    plc.faults.add("link-silent")
    async with rig.plant_here(plc):
        link, began = (
            PlcLink(f"tcp://{rig.plc_address}", Codec(RegisterMap(), battery), 0.5),
            clock(),
        )
        with pytest.raises(LinkError, match="no answer"):
            await link.read()
        assert clock() - began >= 0.5
        link.close()


async def test_the_node_controls_over_rtu(rig):
    with serial_cable() as (near, far):
        await rig.plant("--listen", f"rtu://{far}?parity=N")
        await rig.node("--plc", f"rtu://{near}?baud=19200&parity=N")
        async with rig.tags() as tags:
            await tags.reaches("State", 2)
            await tags.write(("Mode", 0))
            await tags.reaches("Current", 0)


async def test_over_rtu_a_late_reply_is_not_taken_for_the_next(plc, battery):
    with serial_cable() as (near, far):
        async with listening(PlcServer(plc, 0), SerialLine(far, parity="N")):
            link = PlcLink(f"rtu://{near}?parity=N", Codec(RegisterMap(), battery), timeout_s=1.0)
            plc.faults.add("link-late")
            with pytest.raises(LinkError):
                await link.read()
            plc.faults.clear()
            # So that the late reply comes before a prompt next one would.
            plc.faults.add("link-slow")
            plc.tick()

            async def read():
                try:
                    return await link.read()
                except LinkError:
                    return None

            assert (await until(read)).heartbeat == 1
            link.close()
