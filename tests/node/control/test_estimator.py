import math
from dataclasses import replace

import numpy as np
import pytest

from node.control.types import Mode, Orders, State
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import SquareWave
from tests.node.control.bench import Bench

NOISY, WORN = PLANTS["noisy"], PLANTS["worn"]


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_wear(table, seed):
    bench = Bench(table, soc=0.1, flaws=WORN, seed=seed)
    bench.plc.demand = SquareWave(20, seed)
    estimate = bench.last(2500).estimate
    found = estimate.pump_gain, estimate.tank_factor, estimate.concentration_factor
    assert found == pytest.approx((0.85, 1.2, 0.9), rel=0.03)
    assert estimate.inlet_soc == pytest.approx(bench.plant.inlet_soc, abs=1e-3)
    assert estimate.flow_l_per_s == pytest.approx(bench.plant.flow_l_per_s, rel=0.03)


def test_it_follows_a_pump_that_suddenly_weakens(table):
    bench = Bench(table, amps=8, flaws=WORN)
    bench.orders = Orders(setpoint=0.1)
    bench.run(1000)
    bench.plant.flaws = replace(WORN, pump_factor=0.6)
    estimate = bench.last(500).estimate  # at one current, only the product shows
    assert estimate.pump_gain * estimate.concentration_factor == pytest.approx(0.54, abs=0.04)
    assert bench.plant.conversion(True) == pytest.approx(0.1, abs=0.002)


def test_a_flow_meter_gives_the_pump_gain_with_no_current_at_all(table):
    gains = [
        Bench(table, 0, flaws=WORN, flow_meter=fitted).last(200).estimate.pump_gain
        for fitted in (True, False)
    ]
    assert gains == pytest.approx([0.85, 1], abs=0.01)


@pytest.mark.parametrize(("celsius", "gain"), [(20, 1), (10, 0.867), (30, 1.153), (44, 1.2)])
def test_with_one_cell_and_no_meter_the_pumps_gain_is_guessed_from_the_temperature(
    table, celsius, gain
):
    bench = Bench(table, 0, node={"outlet_fitted": False})
    decision = bench.last(20, tamper=lambda m: m._replace(temperature_c=celsius))
    assert decision.estimate.pump_gain == pytest.approx(gain, abs=0.001)


def test_with_one_cell_protection_heeds_no_outlet_reading(table):
    bench = Bench(table, -20, 0.7, PLANTS["field"], {"outlet_fitted": False})
    assert {decision.estimate.outlet_lead for decision in bench.run(600)} == {0}


def test_a_light_reversing_load_teaches_no_weak_pump(table):
    bench = Bench(table, 0, 0.5, PLANTS["field"])
    for amps in [6, -6] * 8:
        bench.demand(amps)
        assert bench.last(120).estimate.pump_gain > 0.7


def test_it_uses_the_temperature(table):
    def soc(tamper):
        bench = Bench(table, 0, 0.8)
        bench.plant.electrolyte.temperature_c = 45
        bench.plc.tick()
        return bench.last(5, tamper=tamper).estimate.inlet_soc

    assert soc(lambda m: m) == pytest.approx(0.8, abs=1e-3)
    assert soc(lambda m: m._replace(temperature_c=math.nan)) > 0.81


@pytest.mark.parametrize(
    "tamper",
    [
        lambda m: None,
        lambda m: m._replace(inlet_ocv_v=math.nan),
        lambda m: m._replace(outlet_ocv_v=m.outlet_ocv_v + 0.03),
        lambda m: m._replace(current_a=math.inf),
    ],
    ids=["missing", "NaN", "spike", "infinite current"],
)
def test_it_rides_through_a_rejected_sample(table, model, tamper):
    disturbed, calm = Bench(table, flaws=WORN), Bench(table, flaws=WORN)
    runs = [
        b.run(400) + b.run(1, t) + b.run(50) for b, t in ((disturbed, tamper), (calm, lambda m: m))
    ]
    assert [d.coasting for d in runs[0][399:402]] == [False, True, False]
    assert {d.state for d in runs[0][5:]} == {State.CHARGING}
    difference = np.diff([[d.flow_command_l_per_s for d in run] for run in runs], axis=0)
    assert np.abs(difference).max() < 0.02 * (model.max_flow - model.min_flow)


def test_a_jump_is_believed_once_it_has_outlasted_any_bubble(table):
    bench = Bench(table, 0, 0.5, NOISY)
    bench.run(300)
    bench.plant.electrolyte = Bench(table, 0, 0.7).plant.electrolyte
    assert bench.last(85).estimate.inlet_soc == pytest.approx(0.5, abs=0.005)
    assert bench.last(10).estimate.inlet_soc == pytest.approx(0.7, abs=0.005)


@pytest.mark.parametrize("offset_v", [-1e-3, 0, 1e-3, 4e-3])
def test_it_learns_the_ocv_offset_at_rest_and_then_holds_the_true_setpoint(table, offset_v):
    bench = Bench(table, soc=0.3, flaws=replace(WORN, outlet_offset_v=offset_v))
    assert bench.last(800).estimate.ocv_offset_v == 0
    bench.demand(0)
    assert bench.last(1200).estimate.ocv_offset_v == pytest.approx(offset_v, abs=1.2e-4)
    bench.demand(20)
    bench.run(900)
    assert bench.plant.conversion(True) == pytest.approx(0.14, abs=0.002)


def test_it_learns_no_offset_with_the_pump_off(table):
    bench = Bench(table, flaws=NOISY)
    bench.run(300)
    bench.orders = Orders(Mode.OFF)
    assert bench.last(2000).estimate.ocv_offset_v == 0


@pytest.mark.parametrize("skips", [(2, 1, 2, 1, 2), (4,), (1, 1, 1, 3)])
def test_skipped_samples_count_as_time(table, skips):
    bench, truth_j, periods = Bench(table, soc=0.2, flaws=PLANTS["noisy"]), 0.0, 1
    for skip in skips * (1500 // sum(skips)):
        decision = bench.controller.step(bench.plc.measurement, bench.orders, periods)
        for _ in range(periods := skip):
            bench.plc.answer(decision.command)
            truth_j += bench.plc.current_a * bench.plant.stack_v(bench.plc.current_a)
    assert decision.energy.in_kwh == pytest.approx(truth_j / 3.6e6, rel=0.01)
    assert decision.estimate.concentration_factor == pytest.approx(1, abs=0.03)
    assert not decision.faults


def test_an_hour_unseen_is_not_counted_as_an_hour_of_current(table):
    bench = Bench(table)
    before = bench.last(100).energy.in_kwh
    after = bench.controller.step(bench.plc.measurement, bench.orders, 3600)
    assert after.energy.in_kwh < 1.1 * before
    assert after.estimate.inlet_soc == pytest.approx(bench.plant.inlet_soc, abs=1e-3)
