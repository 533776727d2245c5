from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gains.battery.losses import LossModel
from gains.battery.model import Direction, Model
from gains.battery.parameters import PRESETS, load_battery
from gains.design.table import select_table
from node.control.types import Mode, Orders, State
from plant_sim.physics.electrolyte import Electrolyte
from plant_sim.physics.flaws import PLANTS
from plant_sim.physics.losses import (
    limiting_current_a,
    pressure_drop_pa,
    pump_power_w,
    terminal_voltage,
)
from plant_sim.scenarios.demand import Cycles
from plant_sim.scenarios.scenario import scored_scenario
from plant_sim.studies import strategies
from plant_sim.studies.limits import furthest_outlet_percent, protections
from plant_sim.studies.report import run_law
from plant_sim.studies.tracking import score_laws
from tests.node.control.bench import Bench

both_presets = pytest.mark.parametrize("preset", PRESETS)


@cache
def efficiency(preset, strategy):
    outcome = strategy(strategies.trips(load_battery(preset))[0]).outcome
    assert outcome.safe
    return 100 * outcome.efficiency


def test_the_plants_losses_by_hand(battery):
    """At 90 % SOC and full flow the pilot rig's limiting current is 18 A on the geometric area."""
    electrolyte, losses = Electrolyte(battery, 0.9), battery.losses
    assert limiting_current_a(battery, losses, electrolyte, 0.0286, True) == pytest.approx(
        5 * 18.2, rel=0.01
    )
    assert pressure_drop_pa(losses, 0.0286) == pytest.approx(23_680, rel=0.001)
    assert pump_power_w(losses, 0.0286) == pytest.approx(3.93, rel=0.002)
    ocv = electrolyte.ocv_v(electrolyte.stack)
    concentration_v = 0.050521 * (np.log(1 + 20 / (9 * 91.1)) - np.log(1 - 20 / 91.1))
    expected = 9 * (ocv + 2.1 * 20 / 600 + concentration_v)
    assert terminal_voltage(battery, losses, electrolyte, 0.0286, 20) == pytest.approx(
        expected, abs=0.002
    )


@both_presets
@pytest.mark.parametrize(("soc", "load"), [(0.2, -0.7), (0.5, 1), (0.85, 0.4)])
def test_the_controllers_loss_model_agrees_with_the_plants(preset, soc, load):
    battery = load_battery(preset)
    model = Model(battery)
    ours, flow, amps = (
        LossModel(model, battery.losses),
        0.6 * model.max_flow,
        load * battery.limits.current_a,
    )
    plants = terminal_voltage(battery, battery.losses, Electrolyte(battery, soc), flow, amps)
    assert ours.stack_v(soc, flow, amps) == pytest.approx(plants)
    assert ours.pumps_w(flow) == pytest.approx(pump_power_w(battery.losses, flow))


@pytest.mark.slow
@both_presets
def test_economy_is_within_a_tenth_of_a_point_of_the_optimum(preset):
    optimum = efficiency(preset, strategies.offline_optimum)
    assert optimum - 0.1 <= efficiency(preset, strategies.economy) <= optimum
    assert efficiency(preset, strategies.best_constant_flow) <= optimum


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "best"), [("5kw", 0.268), ("pilot", 0.193)])
def test_economy_is_no_worse_than_the_best_fixed_setpoint(preset, best):
    """`vrb-sim compare economy` searches for it. Here its neighbours show that it still is the best."""
    (trip,) = strategies.trips(load_battery(preset))
    fixed = (strategies.fixed_setpoint(trip, best + step).outcome for step in (-0.03, 0, 0.03))
    below, at, above = (100 * outcome.efficiency * outcome.safe for outcome in fixed)
    assert efficiency(preset, strategies.economy) >= at >= max(below, above)


@both_presets
def test_in_economy_the_law_tracks_the_published_setpoint_and_protection_has_the_last_word(preset):
    table = select_table(preset)
    bench = Bench(
        table, table.battery.limits.current_a, 0.6, replace(PLANTS["worn"], pump_factor=0.6)
    )
    bench.orders = Orders(Mode.ECONOMY, setpoint=0.05)
    decision = bench.last(600)
    assert decision.setpoint > 0.1
    assert bench.plant.conversion(True) == pytest.approx(decision.setpoint, abs=0.01)
    while bench.last(5).state is not State.MAINTENANCE:
        assert bench.plant.outlet_soc <= 0.92
    assert bench.last(5).setpoint == 0.05


@pytest.mark.parametrize("direction", Direction)
@pytest.mark.slow
def test_the_second_preset_tracks_and_is_protected_like_the_first(direction):
    battery = load_battery("5kw")
    model = Model(battery)
    assert model.max_flow >= 5 * model.min_flow
    for plant, law, most in (("worn", "robust", 12e-4), ("clean", "paper", 3e-4)):
        assert score_laws((scored_scenario(battery, plant, direction, 0), [law]))[0].error <= most
    limited = run_law(protections(battery, direction, 0.5)["with the limits"], "robust")
    assert 40 < abs(furthest_outlet_percent(limited, direction) - 50) <= 42


@pytest.mark.parametrize(
    "tamper",
    [
        lambda m: m,
        lambda m: m._replace(stack_v=np.nan),
        lambda m: m if m.heartbeat % 9 < 7 else None,
        lambda m: m if m.heartbeat % 9 < 7 else m._replace(current_a=np.nan),
    ],
    ids=["stack voltage measured", "estimated", "lost replies", "a current that drops out"],
)
def test_the_meter_agrees_with_the_plant_over_a_cycle(table, tamper):
    bench = Bench(table, soc=0.1, flaws=PLANTS["noisy"])
    bench.plc.demand = cycles = Cycles(20, 0)
    stack_j, pumps_j = [], []
    while not cycles.completed:
        decision = bench.last(1, tamper=tamper)
        assert decision.energy.cycle_efficiency is None
        stack_j.append(bench.plc.current_a * bench.plant.stack_v(bench.plc.current_a))
        pumps_j.append(pump_power_w(table.battery.losses, bench.plant.flow_l_per_s))
    energy, stack_j, pumps_j = (
        bench.last(5, tamper=tamper).energy,
        np.array(stack_j),
        np.array(pumps_j),
    )
    truth = (
        np.array([stack_j[stack_j > 0].sum(), -stack_j[stack_j < 0].sum(), pumps_j.sum()]) / 3.6e6
    )
    assert [energy.in_kwh, energy.out_kwh, energy.pump_kwh] == pytest.approx(truth, rel=0.02)
    net_j = stack_j + pumps_j
    assert energy.cycle_efficiency == pytest.approx(
        -net_j[net_j < 0].sum() / net_j[net_j > 0].sum(), abs=0.006
    )
