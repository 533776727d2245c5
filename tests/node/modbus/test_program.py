"""`vrb-node export plc`, parsed by blark, and run beside the simulator's PLC."""

import math
import random
import struct

import pytest

from gains.battery.parameters import Pump
from node.control.types import Command
from node.modbus.blocks import write_blocks
from node.modbus.codec import Codec
from node.modbus.program.writer import structured_text
from node.modbus.registers import RegisterMap
from node.points.plc import SENSORS
from plant_sim.plc.server import PlcServer
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.node.modbus.structured_text import FunctionBlock
from tests.rig import assert_refused, run

MIXED = {
    "byte_order": "DCBA",
    "positive_current": "discharge",
    "inlet_ocv": {"number": 40101, "type": "uint16", "scale": 1e-4, "byte_order": "BADC"},
    "current": {"type": "int32", "scale": 0.001},
    "flow": {"type": "uint16", "scale": 0.01, "valid": [0, 27648]},
    "temperature": {"type": "int16", "scale": 0.1, "offset": -273.15},
    "status": {"table": "discrete", "address": 8},
    "pump_voltage": {"type": "uint16", "scale": 16 / 27648, "offset": 4},
    "discharge_limit": {"type": "int16", "scale": -0.01},
    "pump_run": {"table": "coil", "address": 3},
}
MAPS = {"default": {}, "swapped": {"byte_order": "CDAB", "local_bit": 9}, "mixed": MIXED}


@pytest.fixture(params=MAPS)
def plant(request, battery):
    if request.param == "mixed":
        pump = Pump(unit="mA", slope_per_l_per_min=8.0, offset=4.0, min=9.0, max=18.0, lag_s=2.0)
        battery = battery.model_copy(update={"pump": pump})
    layout = RegisterMap(**MAPS[request.param])
    return battery, layout, FunctionBlock(structured_text("VRB1", layout, battery, 1.0))


def registers(blocks, images):
    return {
        f"{block.table.title()}{block.address + i}": word
        for block, image in zip(blocks, images, strict=True)
        for i, word in enumerate(image)
    }


def sent(codec, command, heartbeat):
    return registers(codec.writes, [b.encode(codec.raws(command, heartbeat)) for b in codec.writes])


def received(codec, variables):
    values = {}
    for block in codec.reads:
        names = (f"{block.table.title()}{block.address + i}" for i in range(block.size))
        block.decode([int(variables[name]) for name in names], values)
    return codec.measurement(values)


def test_retained_registers_drive_nothing_until_the_heartbeat_moves(plant):
    battery, layout, block = plant
    codec, pump = Codec(layout, battery), battery.pump
    command = Command((pump.min_v + pump.max_v) / 2, 25, 20)
    for _ in range(3):
        out = block(0.1, CurrentDemand=-50.0, **sent(codec, command, 77))
        assert (out["Tripped"], out["CurrentOutput"], out["PumpOutput"]) == (True, 0, pump.max_v)
    out = block(0.1, **sent(codec, command, 78))
    assert (out["CurrentOutput"], out["PumpOutput"]) == pytest.approx((-20, command.pump_v), 1e-3)
    assert [block(0.5)["Tripped"] for _ in range(12)] == [False] * 10 + [True] * 2
    assert received(codec, out).watchdog_tripped


def test_the_node_reads_what_the_block_was_given(plant):
    battery, layout, block = plant
    codec, chance = Codec(layout, battery), random.Random(0)
    spans = {"InletOcv": (1, 2), "OutletOcv": (1, 2), "Current": (-90, 90), "Flow": (0, 3)}
    spans |= {"Temperature": (-10, 50), "StackVoltage": (0, 20)}
    beats = set()
    for _ in range(50):
        given = {name: chance.uniform(*span) for name, span in spans.items()}
        works = {f"{name}Ok": chance.random() < 0.8 for name in spans}
        works |= {"InletOcvOk": True, "CurrentOk": True}  # unsigned and 32 bits have no fault code
        local, demand = chance.random() < 0.5, chance.choice([0.0, -3.0, 3.0, math.nan])
        read = received(
            codec, block(0.1, LocalSwitch=local, CurrentDemand=demand, **given, **works)
        )
        for name, sensor in SENSORS.items():
            point, value = getattr(layout, name), getattr(read, sensor.field) * sensor.scale
            value = math.nan if value == math.inf else value  # a fault's code, where NaN has none
            wanted = given[sensor.signal] if works[f"{sensor.signal}Ok"] else math.nan
            step = 1e-5 if point.type == "float32" else 0.51 * point.scale
            assert value == pytest.approx(wanted, abs=step, nan_ok=True)
        assert (read.local_control, read.current_wanted) == (local, abs(demand) > 0)
        beats.add(read.heartbeat)
    assert len(beats) == 50


async def test_the_simulators_plc_follows_the_same_rules_whatever_is_written(plant):
    battery, layout, block = plant
    codec, chance, pump = Codec(layout, battery), random.Random(1), battery.pump
    plc = Scenario(battery, lambda: Constant(0), 0.5).build()
    server, heartbeat, seen = PlcServer(plc, 1.0, layout=layout), 0, set()
    plc.reboot()
    block(LocalPump=(pump.min_v + pump.max_v) / 2)
    oddities = struct.unpack(">10H", struct.pack(">5f", math.nan, math.inf, -5, 5.8e13, 1e-40))
    for second in range(500):
        if second % 50 < 42:
            heartbeat += 1
        volts = chance.choice([0, *[chance.uniform(pump.min_v, pump.max_v)] * 5])
        raws = codec.raws(Command(volts, chance.uniform(0, 50), chance.uniform(0, 50)), heartbeat)
        images = [b.encode(raws) for b in codec.writes]
        for part, image in zip(write_blocks(layout), images, strict=True):
            for at in range(part.size - ("node_heartbeat" in part.points)):
                if part.table == "holding" and chance.random() < 0.15:
                    image[at] = chance.choice([*oddities, chance.randrange(0x10000)])
            await server.async_setValues(
                1, 16 if part.table == "holding" else 5, part.address, image
            )
        plc.faults = {"local-control"} if chance.random() < 0.1 else set()
        plc.demand = Constant(chance.uniform(-45, 45))
        plc.tick()
        inputs = {"CurrentDemand": plc.demand_a, "LocalSwitch": bool(plc.faults)}
        block(**inputs, **registers(codec.writes, images))
        out = block()
        assert out["Tripped"] == plc.watchdog_tripped or second % 50 == 46  # by a scan
        if out["Tripped"] == plc.watchdog_tripped:
            assert (out["PumpOutput"], out["CurrentOutput"]) == pytest.approx(
                (plc.pump_v, plc.current_a), abs=1e-4
            )
        assert abs(out["CurrentOutput"]) <= 30
        seen |= {out["PumpOutput"], out["CurrentOutput"]}
        block(1.0 - 1e-9)
    assert seen >= {0, pump.min_v, pump.max_v, 30, -30}


@pytest.mark.slow
def test_the_command_prints_what_blark_parses(tmp_path, battery):
    from blark.parse import parse_source_code

    (path := tmp_path / "node.toml").write_text('units = [{unit = "East--2"}]')
    result = run("vrb-node", "export", "plc", "--config", path)
    assert result.stdout == structured_text("East--2", RegisterMap(), battery, 1.0)
    assert "FUNCTION_BLOCK Vrb_East_2\n" in result.stdout
    odd = battery.model_copy(update={"name": "a *) b := 1; (* ü"})
    mixed = structured_text("A", RegisterMap(**MIXED | {"pump_voltage": {}}), odd, 0.1)
    assert mixed.isascii()
    assert parse_source_code(mixed).exception is None
    assert_refused(run("vrb-node", "export", "plc", "--unit", "VRB2"), "did you mean 'VRB1'?")
