"""Any mode, fault, rest or saturation may last for days: nothing raises, and no estimate strays."""

import math
import random

import pytest

from gains.battery.parameters import PRESETS
from gains.design.table import select_table
from node.control.controller import Controller
from node.control.types import Mode, Orders
from plant_sim.physics.flaws import PLANTS
from plant_sim.plc.faults import PLANT_FAULTS
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.node.control.bench import Bench

STRIDE_S = 30  # the plant's step in a long dwell; the controller is told how many periods that is
HOUR_S = 3600
TABLES = [
    (preset, design, tau)
    for preset in PRESETS
    for design, tau in (("robust", 0.1), ("robust", 1.0), ("robust", 5.0), ("paper", 1.0))
]


def assert_in_range(decision, battery):
    pump_v, *limits = decision.command
    assert pump_v == 0 or battery.pump.min_v <= pump_v <= battery.pump.max_v
    assert all(0 <= limit <= battery.limits.current_a for limit in limits)
    assert all(0 <= total < 1e6 for total in decision.energy[:3])
    assert 0 <= (decision.energy.cycle_efficiency or 0) <= 1
    if estimate := decision.estimate:
        assert 0 < estimate.inlet_soc < 1
        assert 0 < estimate.outlet_soc < 1
        assert 0 <= estimate.flow_l_per_s < math.inf
        assert 0.05 <= estimate.pump_gain <= 2.5
        assert 0.4 <= estimate.concentration_factor <= 2.5
        assert 0.4 <= estimate.tank_factor <= 2.5
        assert abs(estimate.ocv_offset_v) <= 0.01
        assert 0 <= estimate.doubt <= 1


def dwell(table, seed, step_s, durations_s):
    chance, battery = random.Random(seed), table.battery
    plc = Scenario(
        battery, lambda: Constant(0), chance.uniform(0.1, 0.9), chance.choice(list(PLANTS.values())),
        seed, step_s, flow_meter=chance.random() < 0.3,
    ).build()  # fmt: skip
    plc.plant.electrolyte.max_exchange = 0.5
    controller = Controller(table)
    for duration_s, mode in zip(durations_s, chance.sample([*Mode] * 2, 8), strict=False):
        kinds = chance.sample([*PLANT_FAULTS, "link"], chance.choice([0, 0, 1, 2]))
        plc.faults = set(kinds) - {"link"}
        plc.demand = Constant(chance.choice([0, 0.03, -0.5, 1, -1]) * battery.limits.current_a)
        orders = Orders(mode, chance.choice([0.02, 0.14, 0.3]))
        for _ in range(round(duration_s / step_s)):
            sample = None if "link" in kinds else plc.measurement
            decision = controller.step(sample, orders, step_s / table.sample_time_s)
            plc.answer(decision.command) if sample else plc.tick()
            assert_in_range(decision, battery)


@pytest.mark.parametrize(("preset", "design", "tau"), TABLES)
def test_hours_of_anything(preset, design, tau):
    table = select_table(preset, design, tau)
    dwell(table, f"{preset} {design} {tau}", STRIDE_S, [3 * HOUR_S] * 8)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "design", "tau"), TABLES)
def test_days_of_anything_and_hours_sample_by_sample(preset, design, tau):
    table = select_table(preset, design, tau)
    dwell(table, f"days {preset} {design} {tau}", STRIDE_S, [24 * HOUR_S, 48 * HOUR_S, 24 * HOUR_S])
    dwell(table, f"hours {preset} {design} {tau}", tau, [4000 * tau] * 2)


def test_a_long_off_after_a_rest_learns_no_offset(table):
    bench = Bench(table, amps=0)
    bench.run(900)
    bench.orders = Orders(Mode.OFF)
    assert max(abs(d.estimate.ocv_offset_v) for d in bench.run(4000)) < 5e-5
