"""Replies that must not be believed, and the habits of devices, gateways and adapters."""

import asyncio
import math
import struct
from contextlib import asynccontextmanager, closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node.config.settings import UnitSettings
from node.control.types import Command, Orders
from node.loop.sampling import SampleLoop
from node.modbus.codec import Codec
from node.modbus.framing import RtuFraming, TcpFraming
from node.modbus.gap import FIRST_RETRIAL, LONG_GAP_S, Gap
from node.modbus.line import Lines
from node.modbus.link import PlcLink
from node.modbus.registers import RegisterMap
from node.modbus.requests import LinkError, Read, Write
from plant_sim.plc import server as simulator
from plant_sim.plc.server import PlcServer
from tests.node.modbus.bench import OPEN, attempt, batteries, serving
from tests.rig import until

LONG_TIMEOUT_S = 30.0  # where every request is answered
READ, WRITE = Read(1, "input", 0, 2), Write(1, "holding", 4, [7, 8])


def link_to(url, battery, timeout_s=LONG_TIMEOUT_S, period_s=0.0, lines=None, **keys):
    return closing(PlcLink(url, Codec(RegisterMap(**keys), battery), timeout_s, period_s, lines))


def accepted(framing, request, heard):
    try:
        if reply := framing.reply_in(heard, request):
            request.check(reply)
    except LinkError:
        return None
    return reply


def crc(data):
    """Bit by bit, as the serial line specification gives it."""
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return data + value.to_bytes(2, "little")


@pytest.mark.parametrize(
    ("request_", "pdu", "data_size"), [(READ, "04 04 0001 0002", 4), (WRITE, "10 0004 0002", 0)]
)
def test_a_reply_with_any_field_changed_is_not_believed(request_, pdu, data_size):
    tcp, rtu, pdu = TcpFraming(), RtuFraming(), bytes.fromhex(pdu)
    header = tcp.frame(request_)[:2] + struct.pack(">HH", 0, len(pdu) + 1)
    rtu.frame(request_)
    for framing, frame, seal in ((tcp, header + b"\1" + pdu, bytes), (rtu, b"\1" + pdu, crc)):
        assert accepted(framing, request_, seal(frame)) == pdu
        assert accepted(framing, request_, seal(frame[:-1])) is None
        for at in range(len(frame) - data_size):
            for byte in set(range(256)) - {frame[at]}:
                spoilt = frame[:at] + bytes([byte]) + frame[at + 1 :]
                assert accepted(framing, request_, seal(spoilt)) is None


@given(st.binary(max_size=20), st.booleans())
def test_over_rtu_noise_and_an_echo_are_passed_over(noise, echoes):
    framing, single = RtuFraming(), Write(1, "holding", 4, [7], function=6)
    echo = framing.frame(READ) * echoes
    heard = echo + noise + crc(bytes.fromhex("01 04 04 0001 0002"))
    assert not any(framing.reply_in(heard[:end], READ) for end in range(len(heard)))
    assert READ.values(framing.reply_in(heard, READ)) == (1, 2)
    sent = framing.frame(single)  # which its reply repeats
    assert (framing.reply_in(sent, single) is None) == echoes
    assert framing.reply_in(sent + sent, single) == single.pdu


@pytest.mark.parametrize(
    ("scheme", "habits", "keys"),
    [
        ("tcp", ["fc6-only"], {"write_function": 6}),
        ("tcp", ["short-reads"], {"max_registers": 8}),
        ("tcp", ["closes-always"], {}),
        ("tcp", ["write-only"], {}),
        ("rtu+tcp", ["closes-always", "strict-gap"], {}),
        ("rtu+tcp", ["echo"], {}),
        ("rtu", ["strict-gap"], {}),
        ("rtu", ["long-gap"], {"frame_gap_ms": 45}),
        ("rtu", ["echo", "fc6-only", "strict-gap"], {"write_function": 6}),
    ],
    ids=str,
)
async def test_no_sample_is_lost_to_a_habit(plc, battery, scheme, habits, keys):
    async with serving(scheme, PlcServer(plc, 0, habits=habits)) as (url, _):
        with link_to(url, battery, **keys) as link:
            for beat in range(1, 9):
                command = Command(3.2 + beat / 7, beat / 3, 30 - beat / 7)
                assert (await attempt(link, beat, command)).heartbeat == beat - 1
                assert plc.command == pytest.approx(command)
            assert not link.has_second_writer


async def test_an_idle_connection_that_was_closed_costs_no_sample(plc, battery):
    async with serving("tcp", PlcServer(plc, 0, habits=["closes-idle"])) as (url, port):
        with link_to(url, battery) as link:
            assert await attempt(link, 1)
            await until(lambda: not port.clients)
            assert await attempt(link, 2)


@pytest.mark.parametrize(("scheme", "habit"), [("rtu", "long-gap"), ("tcp", "slow-start")])
async def test_a_device_that_needs_a_long_gap_gets_it_without_a_setting(
    plc, battery, scheme, habit
):
    async with serving(scheme, PlcServer(plc, 0, habits=[habit])) as (url, _):
        with link_to(url, battery, 0.4) as link:
            good = []

            async def five_in_a_row():
                good.append(bool(await attempt(link, len(good) + 1)))
                return good[-5:] == [True] * 5

            await until(five_in_a_row)
    assert not good[0] or habit == "long-gap"


def test_a_long_gap_is_taken_up_after_two_strikes_and_tried_again_later():
    line = []
    gap, untried, quick = (Gap(0.002, line) for _ in range(3))
    for each in (gap, quick):
        each.note(0.002, answered=True)

    def ignored_in_haste():
        gap.note(0.002, answered=False)
        gap.note(gap.needed_s, answered=True)
        return gap.needed_s

    assert ignored_in_haste() == 0.002
    gap.note(0.002, answered=True)  # so that was noise
    assert [ignored_in_haste(), ignored_in_haste()] == [0.002, LONG_GAP_S]
    assert (untried.needed_s, quick.needed_s) == (LONG_GAP_S, 0.002)
    for _ in range(FIRST_RETRIAL):
        gap.note(gap.needed_s, answered=True)
    assert gap.needed_s == 0.002


async def test_a_device_that_lacks_function_16_is_met_with_the_cure(plc, battery):
    async with serving("tcp", PlcServer(plc, 0, habits=["fc6-only"])) as (url, _):
        with link_to(url, battery) as link, pytest.raises(LinkError, match="write_function = 6"):
            await link.write(OPEN, 1)


def test_with_function_6_the_heartbeat_goes_last_wherever_it_lies(battery):
    keys = {"node_heartbeat": {"address": 9}, "pump_run": {"address": 10}}
    codec = Codec(RegisterMap(write_function=6, pump_voltage={"address": 11}, **keys), battery)
    requests = codec.write_requests([block.encode(codec.raws(OPEN, 1)) for block in codec.writes])
    assert [request.address for request in requests] == [2, 3, 4, 5, 11, 12, 10, 9]


@asynccontextmanager
async def bridge_that_holds_replies(rtu):
    """A PLC whose heartbeat counts the requests. Its replies stay `behind` by so many requests, and
    go to whoever is connected by then."""
    state = {"behind": 0, "requests": 0}
    replies, writers = [], []

    async def serve(reader, writer):
        writers.append(writer)
        try:
            while request := await reader.readexactly(8 if rtu else 12):
                state["requests"] += 1
                count = request[5 if rtu else 11]
                pdu = bytes([1, 4, 2 * count]) + struct.pack(">H", state["requests"]) * count
                replies.append(crc(pdu) if rtu else request[:4] + struct.pack(">H", len(pdu)) + pdu)
                while len(replies) > state["behind"]:
                    writer.write(replies.pop(0))
        except (OSError, EOFError):
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"{'rtu+' * rtu}tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", state
        await until(lambda: all(writer.is_closing() for writer in writers))


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu+tcp"])
@pytest.mark.parametrize("behind", [1, 2])
async def test_a_late_reply_is_never_taken_for_a_later_request(battery, rtu, behind):
    async with bridge_that_holds_replies(rtu) as (url, state):
        with link_to(url, battery, 0.1) as link:

            async def is_fresh():
                before = state["requests"]
                try:
                    heartbeat = (await link.read()).heartbeat
                except LinkError:
                    return False
                assert heartbeat > before
                return True

            await until(is_fresh)
            state["behind"] = behind
            assert [await is_fresh() for _ in range(6)] == [False] * 6
            state["behind"] = 0
            await until(is_fresh)


async def test_nor_is_one_that_a_bridge_hands_to_a_new_connection(plc, battery):
    """The first link's request is answered while the second link waits for its own."""
    async with serving("tcp", PlcServer(plc, 0, habits=["late-bridge"])) as (url, port):
        with link_to(url, battery) as first, link_to(url, battery) as second:
            plc.faults.add("link-slow")
            reading = asyncio.create_task(first.read())
            await until(lambda: port._tasks, pause_s=0)
            await asyncio.sleep(0)
            plc.tick()
            reading.cancel()
            assert (await second.read()).heartbeat == 1


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])
async def test_a_wrong_byte_count_is_one_line_and_the_fallback(plc, table, caplog, scheme):
    server = PlcServer(plc, 0)
    async with serving(scheme, server) as (url, _):
        settings = UnitSettings(plc=url, plc_timeout_s=LONG_TIMEOUT_S if scheme == "tcp" else 0.3)
        loop = SampleLoop(settings, table, Orders(), "max")

        async def commanded(charge_limit_a):
            await loop.sample()
            return plc.command.charge_limit_a == charge_limit_a

        await until(lambda: commanded(30))
        caplog.clear()
        server.habits.add("wrong-count")
        await until(lambda: commanded(0))
        await loop.part()
    assert plc.command.pump_v == pytest.approx(4.892)
    assert len(caplog.messages) <= 1
    assert "Traceback" not in caplog.text


@asynccontextmanager
async def sampling(url, battery, count, timeout_s):
    """So many units on shared lines, each at its own pace. Yields each one's measurements."""
    lines, results = Lines(), [[] for _ in range(count)]

    async def run(unit_id, own):
        with link_to(url, battery, timeout_s, 0.1, lines, unit_id=unit_id) as link:
            while True:
                own.append(await attempt(link, len(own) + 1))
                await asyncio.sleep(0.02)

    tasks = [asyncio.create_task(run(*each)) for each in enumerate(results, 1)]
    try:
        yield results
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def good(measurements):
    return sum(map(bool, measurements))


@pytest.mark.parametrize(
    ("scheme", "habit"),
    [
        ("rtu", "strict-gap"),
        ("rtu+tcp", "refuses-second"),
        ("tcp", "refuses-second"),
        ("tcp", "drops-first"),
        ("tcp", "mute-gateway"),
    ],
)
async def test_dead_batteries_hold_up_no_other_on_their_line(battery, scheme, habit):
    """Were any to wait out a dead one's timeout, this would not end."""
    servers = batteries(battery, 4, [habit])
    async with serving(scheme, *servers) as (url, _), sampling(url, battery, 4, 600) as results:
        await until(lambda: all(good(own) > 3 for own in results))
        for dead in servers[1:3]:
            dead.plc.faults.add("link-silent")
        for live in (results[0], results[3]):
            wanted = good(live) + 20
            await until(lambda live=live, wanted=wanted: good(live) > wanted)
    for amps, own in enumerate(results, 1):
        assert {m.current_a for m in own[2:] if m} <= {0, amps}


async def test_a_dead_battery_is_found_again_behind_a_gateway_that_ignores_a_second_connection(
    battery,
):
    servers = batteries(battery, 3, ["ignores-second", "mute-gateway"])
    servers[0].plc.faults.add("link-silent")
    async with serving("tcp", *servers) as (url, port), sampling(url, battery, 3, 0.5) as results:
        await until(lambda: good(results[1]) > 30 and good(results[2]) > 30)
        assert not good(results[0])
        servers[0].plc.faults.clear()
        await until(lambda: good(results[0]) > 3 and len(port.clients) == 1)


async def test_slow_batteries_get_a_connection_each_where_the_gateway_allows(battery, monkeypatch):
    monkeypatch.setitem(simulator._DELAYS_S, "link-slow", 0.03)
    servers = batteries(battery, 3)
    for server in servers:
        server.plc.faults.add("link-slow")
    async with serving("tcp", *servers) as (url, port), sampling(url, battery, 3, LONG_TIMEOUT_S):
        await until(lambda: len(port.clients) == 3)


MODULES = {
    "inlet_ocv": {"unit_id": 2, "address": 0, "type": "uint16", "scale": 1e-4},
    "temperature": {"unit_id": 3, "number": 40001, "type": "int16", "scale": 0.1},
    "status": {"number": 10017},
    "pump_voltage": {"unit_id": 4, "address": "2001H", "type": "uint16", "scale": 0.001},
    "pump_run": {"unit_id": 4, "address": 0x2000, "run": 0x12, "stop": 0x01},
}


async def test_signals_on_other_devices_and_a_drive_with_a_run_word(plc, battery):
    server = PlcServer(plc, 0, layout=RegisterMap(**MODULES))
    cells = server.memory.cells
    async with serving("rtu", server) as (url, _):
        with link_to(url, battery, **MODULES) as link:
            await attempt(link, 1)
            assert (cells[4, "holding", 0x2000], cells[4, "holding", 0x2001]) == (0x12, 4000)
            plc.faults.add("local-control")
            plc.tick()
            read = await attempt(link, 2, Command(0, 0, 0))
    assert (cells[3, "holding", 0], cells[1, "discrete", 17]) == (200, 1)
    assert (read.inlet_ocv_v, read.temperature_c) == pytest.approx((1.4, 20), abs=1e-3)
    assert (read.watchdog_tripped, read.local_control, read.current_wanted) == (False, True, True)
    assert (cells[4, "holding", 0x2000], plc.command.pump_v) == (0x01, 0)


async def test_a_dead_module_costs_only_its_own_sensors(plc, battery):
    async with serving("tcp", PlcServer(plc, 0)) as (url, _):
        with link_to(url, battery, temperature={"unit_id": 9}) as link:
            read = await attempt(link, 1)
    assert read.inlet_ocv_v == pytest.approx(1.4, abs=1e-3)
    assert (read.temperature_c, plc.command) == (math.inf, OPEN)  # failed, and not just missing
