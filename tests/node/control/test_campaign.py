"""Faults together: pairs of a process fault and a sensor fault, and random sequences of any."""

import math
import random
from dataclasses import replace
from itertools import product

import pytest

from gains.battery.model import Model
from gains.design.table import select_table
from node.control.types import Command, Mode, Orders, Reaction
from plant_sim.physics.flaws import PLANTS
from plant_sim.plc.faults import PLANT_FAULTS
from plant_sim.scenarios.demand import Cycles
from tests.node.control.bench import Bench, without

OBEYED = [fault for fault in PLANT_FAULTS if fault != "limits-ignored"]  # which no limit can help
PROCESS = ["none", "full", "pump-stall", "weak", "bad-contact", "hot", "cold", "limits-ignored"]
SENSOR = [
    f for f in PLANT_FAULTS if f.endswith(("nan", "range", "stuck", "spikes", "bubbles", "held"))
]
BLINDING = ("current-nan", "current-range", "current-stuck")
PAIRS = list(product(PROCESS, SENSOR))
QUICK = 23  # one pair in this many is not left to the slow tests


def begin(bench, fault):
    plant = bench.plant
    if fault in ("hot", "cold"):
        plant.flaws = replace(plant.flaws, heats=False)
        plant.electrolyte.temperature_c = 56 if fault == "hot" else -3
    elif fault == "weak":
        plant.flaws = replace(plant.flaws, pump_factor=0.45)
    elif fault in PLANT_FAULTS:
        bench.plc.faults.add(fault)


def run_pair(process, sensor, seed):
    chance = random.Random(f"{process} {sensor} {seed}")
    table, way = select_table(chance.choice(["pilot", "5kw"])), chance.choice([1, -1])
    plant = chance.choice(["noisy", "field", "field", "harsh"])
    soc = 0.5 + way * (0.39 if process in ("full", "limits-ignored") else chance.uniform(-0.2, 0.3))
    amps = way * chance.uniform(0.3, 1) * table.battery.limits.current_a
    metered = sensor.startswith("flow") or chance.random() < 0.2
    bench = Bench(table, amps, soc, PLANTS[plant], seed=seed, flow_meter=metered)
    seen = without(*["stack_v"] * (not sensor.startswith("voltage") and chance.random() < 0.2))
    if process == "bad-contact" and chance.random() < 0.5:
        bench.plc.faults.add("converter-late")
    case = process, sensor, seed, table.battery.name, plant, soc, amps

    def limit_a(decision):
        return decision.command[1 + (way < 0)]

    sensor_last = bool(seed % 2)
    first, second = (process, sensor) if sensor_last else (sensor, process)
    decisions = bench.run(100, seen)
    begin(bench, first)
    decisions += bench.run(chance.choice([20, 60, 150, 320]), seen)
    was_shut = sensor_last and not limit_a(decisions[-1])
    begin(bench, second)
    after = bench.run(400, seen)
    worst = max(decision.reasons.reaction for decision in decisions + after)
    if process == "limits-ignored":  # somebody must stop that converter, so only the alarm counts
        assert worst >= Reaction.STOP_CURRENT or abs(amps) < limit_a(after[-1]), case
        return
    assert not bench.gassed, case
    if was_shut:  # a full tank may later sink back by itself
        assert not any(map(limit_a, after[:60] if process == "full" else after)), case
    # A high voltage beside one of these sensors' faults may pass for a stall, which is the safe side.
    resistive = process == "bad-contact" and not sensor.startswith(("inlet", "voltage", "current"))
    if (process in ("none", "full") or resistive) and sensor not in BLINDING:
        assert worst <= Reaction.DERATE, case
    if process == "pump-stall":
        assert limit_a(after[-1]) < abs(amps), case


@pytest.mark.parametrize(
    ("process", "sensor", "seed"),
    [
        pytest.param(*pair, seed, marks=[pytest.mark.slow] * bool((2 * index + seed) % QUICK))
        for index, pair in enumerate(PAIRS)
        for seed in (0, 1)
    ],
)
def test_no_sensor_fault_defeats_the_protection_from_a_process_fault(process, sensor, seed):
    run_pair(process, sensor, seed)


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(25, 1000, 25))]
)
def test_no_random_sequence_of_faults_gives_an_unsafe_output(table, paper_table, first):
    for seed in range(first, first + 25):
        run_sequence(paper_table if seed % 10 == 0 else table, seed)


@pytest.mark.slow
def test_the_second_preset_is_as_safe_and_as_quiet():
    table = select_table("5kw")
    for seed in range(100):
        run_sequence(table, seed)
    bench = Bench(table, soc=0.5, flaws=PLANTS["worn"])
    bench.plc.demand = Cycles(67, 1)
    assert not any(decision.faults for decision in bench.run(15_000))


def run_sequence(table, seed):
    pump, rated_a, model = table.battery.pump, table.battery.limits.current_a, Model(table.battery)
    chance = random.Random(seed)
    soc = chance.choice([0.12, 0.16, 0.5, 0.84, 0.88])
    flaws = PLANTS[chance.choice(["clean", "noisy", "worn", "field"])]
    bench = Bench(table, soc=soc, flaws=flaws, seed=seed, flow_meter=chance.random() < 0.3)
    plc, blind_for, heartbeat = bench.plc, 0, None
    for step in range(6):
        kinds = chance.sample([*OBEYED, "link"], chance.choice([0, 1, 1, 2, 3]) if step else 0)
        plc.faults = set(kinds) - {"link"}
        bench.demand(
            chance.choice([0, chance.uniform(-1, 1) * rated_a, math.copysign(rated_a, soc - 0.5)])
        )
        mode = chance.choices(list(Mode), [1, 2, *[8] * (len(Mode) - 2)])[0]
        orders = Orders(
            mode, chance.uniform(0.02, 0.3), chance.uniform(model.min_flow, model.max_flow)
        )
        for _ in range(chance.choice([2, 30, 60, 150])):
            sample = None if "link" in kinds else plc.measurement
            command = bench.controller.step(sample, orders).command
            plc.answer(command) if sample else plc.tick()

            limits = command.charge_limit_a, command.discharge_limit_a
            assert (
                command == Command(0, 0, 0)
                if mode is Mode.OFF
                else pump.min_v <= command.pump_v <= pump.max_v
            )
            assert all(0 <= limit <= rated_a for limit in limits), seed
            stale = sample is None or sample.heartbeat == heartbeat
            blind = stale or sample.local_control or not abs(sample.current_a) < 500
            blind_for, heartbeat = (
                blind_for + 1 if blind else 0,
                sample.heartbeat if sample else heartbeat,
            )
            assert blind_for <= 5 or limits == (0, 0), seed
            assert 0.02 < bench.plant.outlet_soc < 0.98, seed
    assert not bench.gassed, seed
