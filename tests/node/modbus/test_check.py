"""`vrb-node check`. `python -m benchmarks check` tries every mistake; these are one of each kind."""

import os
import re
import socket
import termios
from itertools import product

import pytest

from node.modbus.check import inspection, reach, survey
from node.modbus.check.inspection import Inspection
from node.modbus.registers import RegisterMap
from node.runtime.addresses import parse_plc
from plant_sim.plc.server import PlcServer
from tests.mistakes import MAPS, Mistake, Plant, inspect, mistakes_of, pairs_of, verdict
from tests.node.modbus.bench import OPEN, serving


@pytest.fixture(autouse=True)
def timeouts(monkeypatch):
    """So that a busy machine is not taken for a silent device."""
    for module in (survey, inspection):
        monkeypatch.setattr(module, "LEAST_TIMEOUT_S", 1.0)
    monkeypatch.setattr(reach, "SCAN_TIMEOUT_S", 1.0)


def named(plant, *names):
    known = {mistake.name: mistake for mistake in mistakes_of(plant)}
    return [known[name] for name in names]


@pytest.mark.parametrize(
    ("layout", "names", "words"),
    [
        ("default", ["all in CDAB"], 'the words are swapped: set byte_order = "ABCD"'),
        ("default", ["all as printed"], "inlet_ocv.number = 30001"),
        ("default", ["unit id"], "set unit_id = 1"),
        ("default", ["sign"], 'set positive_current = "charge"'),
        ("default", ["inlet_ocv for outlet_ocv"], "the OCVs are swapped"),
        ("default", ["outlet_ocv scale × 1000"], "if it is mV for V: set scale = 1"),
        ("default", ["temperature kelvin"], "kelvin"),
        ("default", ["plc-frozen"], "in stop"),
        ("default", ["no charge_limit"], "charge_limit cannot be read back"),
        ("default", ["one-memory"], "pump_voltage would overwrite inlet_ocv"),
        ("default", ["short-reads"], "set max_registers = 8"),
        ("integers", ["current unsigned"], 'set type = "int16"'),
        ("integers", ["current scale × 0.1"], "set scale = 0.01"),
        ("integers", ["wire-break"], "7FFFH"),
        ("spaced", ["all inputs +1"], "one too high"),
        ("spaced", ["all inputs -1", "all in ABCD"], "one too low"),
        ("spaced", ["unit id", "current in BADC"], "set unit_id = 3"),
        ("modules", ["a module's id"], "set unit_id = 4"),
    ],
    ids=str,
)
async def test_a_mistake_is_named_and_the_advice_gives_the_true_map(layout, names, words):
    found, said = await verdict(plant := Plant(layout), *named(plant, *names))
    assert found == "right", said
    assert words in said[0]


async def test_a_missing_heartbeat_casts_no_doubt_on_its_neighbours():
    findings, _ = await inspect(plant := Plant("default"), *named(plant, "no plc_heartbeat"))
    (problem,) = findings.problems
    assert problem.text.startswith("plc_heartbeat cannot be read")
    assert not problem.changes


async def test_without_the_stacks_voltage_a_wrong_sign_is_not_told_from_swapped_ocvs():
    unfitted = Mistake("", frozenset(), {"stack_voltage": {"fitted": False}})
    findings, _ = await inspect(plant := Plant("default"), *named(plant, "sign"), unfitted)
    (problem,) = findings.problems
    assert re.search("If it is one, the OCVs are swapped.*if not, the current's sign", problem.text)
    assert not problem.changes


@pytest.mark.parametrize(
    "plant",
    [
        *(Plant(layout, flaws="field", load=load) for layout, load in product(MAPS, (0, 0.7))),
        Plant("default", load=0.6, load_before=-0.6),
        Plant("integers", "5kw", "field", load=-0.6, load_before=0.6),
        Plant("default", load=0, load_before=0.9),
    ],
    ids=str,
)
async def test_a_healthy_plant_draws_no_complaint(plant):
    findings, _ = await inspect(plant)
    assert findings.problems == findings.hints == []


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["default", "integers"])
async def test_nearly_every_mistake_is_named_on_another_battery_too(layout):
    plant = Plant(layout, "5kw", "worn", load=0.7, soc=0.35, seed=1)
    for cases, share in ((zip(mistakes_of(plant)), 0.95), (pairs_of(plant, 20), 0.8)):
        verdicts = [(await verdict(plant, *case))[0] for case in cases]
        assert sum(found in ("right", "noted") for found in verdicts) >= share * len(verdicts)


async def problems(url, plc, model, **keys):
    async def pause(seconds):
        plc.answer(OPEN)

    findings = await Inspection(url, RegisterMap(**keys), model, 1.0, 1.0, pause=pause).run()
    return [problem.text for problem in findings.problems]


@pytest.mark.parametrize(("every_s", "frozen"), [(2.5, False), (6, True)])
async def test_a_heartbeat_that_the_node_would_find_too_slow_is_named(plc, model, every_s, frozen):
    waited_s = [every_s - 0.5]

    async def pause(seconds):
        waited_s[0] += seconds
        if waited_s[0] >= every_s:
            waited_s[0] -= every_s
            plc.answer(OPEN)

    async with serving("tcp", PlcServer(plc, 0)) as (url, _):
        findings = await Inspection(url, RegisterMap(), model, 1.0, 30, pause=pause).run()
    assert ["frozen_after_samples" in p.text for p in findings.problems] == [True] * frozen


@pytest.mark.parametrize(("spoken", "tried"), [("tcp", "rtu+tcp"), ("rtu+tcp", "tcp")])
async def test_the_other_framing_is_found(plc, model, spoken, tried):
    async with serving(spoken, PlcServer(plc, 0)) as (url, _):
        (text,) = await problems(url.replace(spoken, tried, 1), plc, model)
    assert f'set plc = "{url}"' in text


async def test_on_a_serial_line_the_baud_rate_and_the_unit_id_are_found(plc, model, monkeypatch):
    monkeypatch.setattr(reach, "BAUDS", (19200,))
    async with serving("rtu", PlcServer(plc, 0)) as (url, port):
        assert "set unit_id = 1" in (await problems(url, plc, model, unit_id=2))[0]
        take, line = port.take, os.open(parse_plc(url).device, os.O_RDONLY | os.O_NOCTTY)
        port.take = lambda *request: termios.tcgetattr(line)[4] == termios.B19200 and take(*request)
        assert "baud=19200" in (await problems(url, plc, model))[0]
        os.close(line)


async def test_the_command_shows_each_signal_writes_nothing_and_foresees_what_run_refuses(rig, plc):
    async def check(*flags):
        return await rig.shell("check", *rig.node_flags(), *flags)

    async with rig.plant_here(plc, period_s=0.05) as server:
        good = await check()
        with socket.create_server(("127.0.0.1", int(rig.web.rpartition(":")[2]))):
            busy = await check()
        in_the_clear = await check("--web", rig.web.replace("127.0.0.1", "0.0.0.0"))
    assert (good.returncode, "No problem found" in good.stdout) == (0, True)
    assert re.search(r"temperature +input 8 float32 +41A0 0000 +20 °C +ok", good.stdout)
    assert not any(word for cell, word in server.memory.cells.items() if cell[1] == "holding")
    for result, words in ((busy, "already in use"), (in_the_clear, "in the clear")):
        assert (result.returncode, words in result.stdout) == (1, True)


async def test_it_says_when_there_is_no_plc(rig, plc, model):
    assert "cannot connect" in (await problems(f"tcp://{rig.plc_address}", plc, model))[0]
    assert "device is missing" in (await problems(f"rtu://{rig.folder}/tty", plc, model))[0]
