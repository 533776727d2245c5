import math

import pytest

from gains.design.table import select_table
from node.control.controller import Controller
from node.control.types import Button, Command, Fault, Mode, Orders, State
from plant_sim.physics.flaws import PLANTS
from tests.node.control.bench import Bench

HOUR_S = 3600
both_presets = pytest.mark.parametrize("preset", ["pilot", "5kw"])


def resting(preset, plant="field", soc=0.6):
    return Bench(select_table(preset), 0, soc, PLANTS[plant], {"standby_after_s": 600})


def pass_hours(bench, hours):
    """In strides of 30 s, to keep the test short."""
    bench.plant.sample_time_s, decisions = 30.0, []
    for _ in range(hours * HOUR_S // 30):
        decisions.append(bench.controller.step(bench.plc.measurement, bench.orders, 30))
        bench.plc.answer(decisions[-1].command)
    bench.plant.sample_time_s = 1.0
    return decisions


def started_after_standing(preset, plant, soc, hours, load, **node):
    bench = resting(preset, plant, soc)
    bench.orders = Orders(Mode.OFF)
    pass_hours(bench, hours)
    bench.controller, bench.orders = Controller(select_table(preset), **node), Orders()
    bench.demand(load * bench.plant.battery.limits.current_a)
    return bench


def assert_primes_and_works(bench):
    rated_a = bench.plant.battery.limits.current_a
    bench.demand(rated_a / 2)
    decisions = bench.run(1200)
    primed = [d.command.charge_limit_a for d in decisions if d.state is State.PRIMING]
    assert min(primed) == 0
    assert any(0 < limit_a < rated_a for limit_a in primed)
    assert {d.command[1:] for d in decisions[300:]} == {(rated_a, rated_a)}
    assert not any(d.faults for d in decisions)


@both_presets
@pytest.mark.parametrize("plant", ["field", "harsh"])
def test_a_night_in_standby_holds_the_soc_and_wakes_on_the_request(preset, plant):
    bench = resting(preset, plant)
    before = bench.run(610)
    night = pass_hours(bench, 12)
    assert {(d.state, d.command, d.faults) for d in night} == {
        (State.STANDBY, Command(0, 0, 0), frozenset())
    }
    assert night[-1].estimate.inlet_soc == pytest.approx(before[-1].estimate.inlet_soc, abs=1e-3)
    assert_primes_and_works(bench)


@pytest.mark.parametrize(
    ("preset", "hours"), [("5kw", 12), pytest.param("pilot", 48, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("restarted", [None, Mode.OFF, Mode.AUTO], ids=str)
def test_a_start_after_long_in_off_raises_no_fault(preset, hours, restarted):
    bench = resting(preset, soc=0.75)
    bench.run(60)
    bench.orders = Orders(Mode.OFF)
    assert not any(decision.faults for decision in pass_hours(bench, hours))
    if restarted is not None:
        bench.controller = Controller(select_table(preset))
    assert not any(decision.faults for decision in bench.run(20 * (restarted is Mode.OFF)))
    bench.orders = Orders()
    assert_primes_and_works(bench)


@pytest.mark.parametrize(
    ("plant", "lacks", "soc", "hours", "load"),
    [
        ("field", ["outlet_ocv_v"], 0.3, 8, -0.8),
        ("field", ["outlet_ocv_v"], 0.75, 3, 0.8),
        ("field", ["outlet_ocv_v", "stack_v"], 0.3, 8, -0.8),
        ("field", ["stack_v"], 0.75, 3, -0.8),
        ("harsh", [], 0.75, 1, 0.8),
        ("harsh", [], 0.75, 8, -0.8),
        ("harsh", ["stack_v"], 0.3, 8, -0.8),
    ],
    ids=str,
)
def test_a_node_that_starts_on_a_stack_that_stood_neither_trips_nor_starves_it(
    plant, lacks, soc, hours, load
):
    fitted = "outlet_ocv_v" not in lacks
    bench = started_after_standing("pilot", plant, soc, hours, load, outlet_fitted=fitted)
    for _ in range(400):
        decision = bench.last(1, tamper=lambda m: m._replace(**dict.fromkeys(lacks, math.nan)))
        assert not decision.faults
        assert bench.plc.current_a >= 0 or bench.plant.outlet_soc > 0.05
    assert bench.plc.current_a / load > 3


@pytest.mark.parametrize(
    ("plant", "soc", "hours", "load"),
    [
        ("field", 0.5, 2, 0.4),
        ("field", 0.7, 1, 0.4),
        ("field", 0.3, 1, 0.3),
        ("harsh", 0.85, 2, 0.3),
    ],
)
def test_a_charge_that_first_refills_the_stack_is_neither_a_stall_nor_a_swap(
    plant, soc, hours, load
):
    bench = started_after_standing("5kw", plant, soc, hours, load)
    assert not any(decision.faults for decision in bench.run(700))


@pytest.mark.parametrize("amps", [-24, 24])
def test_a_restart_under_load_does_not_prime(table, amps):
    bench = Bench(table, amps, 0.5, PLANTS["field"])
    bench.run(300)
    for _ in range(8):  # until the watchdog has stopped the current
        bench.plc.tick()
    bench.controller = Controller(table)
    assert State.PRIMING not in {decision.state for decision in bench.run(300)}


def test_after_a_short_off_the_current_waits_for_the_pump(table, model):
    bench = Bench(table, -24, 0.5, PLANTS["field"])
    bench.run(60)
    bench.orders = Orders(Mode.OFF)
    bench.run(60)
    bench.orders = Orders()
    for _ in range(10):
        bench.run(1)
        assert not bench.plc.current_a or bench.plant.flow_l_per_s > model.min_flow / 4
    assert bench.plc.current_a < 0


def test_wake_and_any_current_end_standby_and_it_comes_back():
    bench = resting("pilot")
    assert bench.last(610).state is State.STANDBY
    bench.controller.press(Button.WAKE)
    assert bench.last(2).state is State.PRIMING
    assert bench.last(400).state is State.IDLE
    assert bench.last(400).state is State.STANDBY
    assert bench.last(2, tamper=lambda m: m._replace(current_a=5.0)).state is State.PRIMING


def test_neither_manual_nor_a_node_without_the_setting_stands_by(table):
    manual, unset = resting("pilot"), Bench(table, 0)
    manual.orders = Orders(Mode.MANUAL)
    assert {d.state for bench in (manual, unset) for d in bench.run(700)} == {State.IDLE}


def test_a_resting_battery_that_sinks_below_its_shut_off_raises_an_alarm(table):
    bench = Bench(table, 0, 0.105, PLANTS["noisy"])
    decisions = pass_hours(bench, 8)
    first = next(d for d in decisions if Fault.DEEP_DISCHARGE in d.faults)
    assert first.estimate.inlet_soc == pytest.approx(0.085, abs=0.003)
    assert decisions[-1].command[1:] == (30, 0)
