"""Faults that once defeated the protection or tripped a healthy battery, each in several forms."""

import math
import random
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest

from gains.battery.model import Direction
from gains.battery.parameters import load_battery
from gains.design.table import select_table
from node.control.containment import Contained
from node.control.controller import Controller
from node.control.protection.table import RULES
from node.control.types import Button, Energy, Fault, FlowLimit, Mode, Orders, Reaction
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.cycle import Case, Cycle
from plant_sim.studies.strategies import with_losses_scaled
from tests.node.control.bench import Bench, reading, without

slow = pytest.mark.slow


@cache
def _warm(amps, soc, plant, flow_meter, samples):
    bench = Bench(select_table("5kw"), amps, soc, PLANTS[plant], flow_meter=flow_meter)
    assert not any(decision.faults for decision in bench.run(samples))
    return bench


def running(amps=70, soc=0.35, plant="field", flow_meter=False, samples=150):
    return _warm(amps, soc, plant, flow_meter, samples).copy()


def beyond_v(decisions, amps):
    """Of a cell, in each sample."""
    volts = np.array([decision.measurement.stack_v / 40 for decision in decisions])
    return volts - 1.7 if amps > 0 else 1.0 - volts


def limits_a(decisions, amps):
    return [decision.command[1 + (amps < 0)] for decision in decisions]


@pytest.mark.parametrize("before_s", [pytest.param(0, marks=slow), 150])
@pytest.mark.parametrize(
    ("amps", "soc"), [(70, 0.35), (100, 0.2), (45, 0.7), (-70, 0.6), (-40, 0.3)]
)
def test_a_stall_that_reaches_the_voltage_limit_is_named_within_a_minute(amps, soc, before_s):
    bench = running(amps, soc, samples=before_s)
    bench.plc.faults.add("pump-stall")
    decisions = bench.run(240)
    over = np.flatnonzero(beyond_v(decisions, amps) > 0)
    assert len(over) <= 3
    first = over[0] if len(over) else 179
    assert all(Fault.PUMP_STALLED in decision.faults for decision in decisions[first + 60 :])
    assert max(limits_a(decisions[first + 1 :], amps)) < abs(amps)
    assert not bench.gassed


@pytest.mark.parametrize("late", [[], ["converter-late"]], ids=["prompt", "late"])
@pytest.mark.parametrize(
    ("amps", "times", "before_s", "plant"),
    [(100, 4, 0, "field"), (100, 8, 150, "field"), (-100, 6, 150, "harsh"), (-100, 5, 0, "noisy")],
)
def test_a_stack_of_high_resistance_settles_at_its_voltage(amps, times, before_s, plant, late):
    bench = running(amps, 0.5, plant, samples=before_s)
    bench.plant.battery = with_losses_scaled(bench.plant.battery, area_resistance_ohm_cm2=times)
    bench.plc.faults.update(late)
    decisions = bench.run(400)
    settled = beyond_v(decisions[45:], amps)
    assert -0.015 < settled.min() <= settled.max() < 0
    assert {fault for d in decisions for fault in d.faults} <= (
        {Fault.CELL_VOLTAGE} if late else set()
    )
    assert not decisions[-1].faults


@pytest.mark.parametrize("dwell_s", [4, pytest.param(25, marks=slow)])
def test_nor_does_a_slow_and_coarse_voltmeter_make_a_stall_of_it(dwell_s):
    bench, chance = running(50, 0.3), random.Random(0)
    bench.plc.faults.add("bad-contact")
    shown_v = [bench.plc.measurement.stack_v]

    def trailing(sample):
        shown_v[0] += 0.4 * (sample.stack_v - shown_v[0])
        return sample._replace(stack_v=round(chance.gauss(1.008 * shown_v[0], 0.03), 1))

    for _ in range(250):
        bench.demand(chance.triangular(-100, 100, 100))
        assert all(d.faults <= {Fault.CELL_VOLTAGE} for d in bench.run(dwell_s, trailing))


@pytest.mark.parametrize("voltmeter", [[], ["stack_v"]], ids=["voltmeter", "none"])
@pytest.mark.parametrize(("plant", "amps", "soc"), [("field", 70, 0.6), ("clean", -60, 0.4)])
def test_a_frozen_flow_meter_hides_no_stall(plant, amps, soc, voltmeter):
    """The clean plant's meter has no noise, so only a change of flow shows that it has frozen."""
    bench = running(amps, soc, plant, flow_meter=True)
    bench.plc.faults.add("flow-stuck")
    bench.run(5, without(*voltmeter))
    bench.plc.faults.add("pump-stall")
    assert bench.until(Fault.PUMP_STALLED, 300, without(*voltmeter)) <= 300
    later = bench.run(200, without(*voltmeter))
    assert {(d.command[1:], "FlowFailed" in d.faults) for d in later[20:]} == {((0, 0), True)}
    assert not bench.gassed


@pytest.mark.parametrize("broken", [math.nan, math.inf, 850.0])
@pytest.mark.parametrize(("celsius", "for_s"), [(56, 30), (-3, 30), (56, 1)])
def test_a_thermometer_that_fails_beyond_a_limit_leaves_it_shut(celsius, for_s, broken):
    bench = running()
    bench.run(for_s, reading(temperature_c=celsius))
    decisions = bench.run(30, reading(temperature_c=broken))
    bench.controller.press(Button.RESET_ALARMS)
    decisions += bench.run(30, reading(temperature_c=broken))
    assert {decision.command[1:] for decision in decisions} == {(0, 0)}
    assert bench.last(20).command[1:] == (100, 100)


@pytest.mark.parametrize(("amps", "cell_v"), [(-70, 0.45), (-70, 0.1), (70, 2.8)])
def test_cells_far_beyond_their_limit_are_believed_and_stay_so_if_the_voltmeter_fails(amps, cell_v):
    bench = running(amps, 0.5)
    decision = bench.last(30, tamper=reading(stack_v=40 * cell_v))
    assert (decision.faults, limits_a([decision], amps)) == ({Fault.CELL_VOLTAGE}, [0])
    later = bench.run(200, reading(stack_v=0.0))
    assert later[-1].faults == {Fault.CELL_VOLTAGE, "StackVoltageFailed"}
    assert not any(limits_a(later, amps))


@pytest.mark.parametrize(("amps", "soc"), [(150, 0.35), (-120, 0.5), (30, 0.95), (-10, 0.12)])
def test_a_converter_that_ignores_the_limits_is_latched_out_until_a_reset(amps, soc):
    bench = running(0, soc, samples=20)
    bench.plc.faults.add("limits-ignored")
    bench.demand(amps)
    assert bench.until(Fault.LIMIT_IGNORED, 60) <= 12
    bench.controller.press(Button.RESET_ALARMS)  # too soon
    bench.run(5)
    bench.plc.faults.clear()
    held = bench.last(60)
    assert (held.command[1:], held.reasons.reaction) == ((0, 0), Reaction.STOP_CURRENT)
    bench.controller.press(Button.RESET_ALARMS)
    assert max(bench.last(10).command[1:]) == 100


@pytest.mark.parametrize(
    ("delay_s", "late_s", "raised"), [(10, 10, False), (10, 30, True), (30, 30, False)]
)
def test_the_setting_says_how_late_a_converter_may_be(delay_s, late_s, raised):
    bench = Bench(select_table("5kw"), 70, 0.5, PLANTS["field"], {"converter_delay_s": delay_s})
    bench.run(50)
    bench.plc.faults.add("limits-ignored")
    decisions = bench.run(late_s, reading(temperature_c=44.0))
    bench.plc.faults.clear()
    decisions += bench.run(30, reading(temperature_c=44.0))
    assert any(Fault.LIMIT_IGNORED in decision.faults for decision in decisions) == raised


def test_resets_that_keep_coming_do_not_hide_a_stall():
    bench, seen = running(), without("stack_v")
    bench.plc.faults.add("pump-stall")
    for _ in range(30):
        bench.controller.press(Button.RESET_ALARMS)
        if bench.until(Fault.PUMP_STALLED, 10, seen) <= 10:
            return
    pytest.fail("the stall was not found within five minutes")


def contained(bench):
    make = partial(Controller, select_table("5kw"))
    bench.controller = Contained(make, Energy(), None, lambda error: None)
    return bench


def test_an_error_in_the_controller_loses_nothing_that_was_learnt():
    bench = contained(running(70, 0.35, "worn", flow_meter=True, samples=0))
    learnt = bench.last(300).learnt
    assert learnt.pump_gain == pytest.approx(0.85, abs=0.02)
    decisions = bench.run(1, reading(current_a="no number")) + bench.run(40)
    assert (Fault.CONTROLLER in decisions[0].faults, decisions[-1].faults) == (True, set())
    assert all(decision.learnt[:4] == pytest.approx(learnt[:4], abs=0.04) for decision in decisions)


@pytest.mark.parametrize("fault", [Fault.PUMP_STALLED, Fault.TEMPERATURE, Fault.LIMIT_IGNORED])
def test_nor_does_it_release_a_fault(fault):
    bench, hot = contained(running(70, 0.7, samples=0)), reading(temperature_c=56.0)
    bench.plc.faults = {Fault.PUMP_STALLED: {"pump-stall"}}.get(fault, {"limits-ignored"})
    bench.run(120, hot if fault is not Fault.PUMP_STALLED else without())
    bench.plc.faults.discard("limits-ignored")
    bench.run(1, reading(current_a="no number"))
    later = bench.run(100, without("temperature_c"))
    assert {(fault in d.faults, d.command[1:]) for d in later} == {(True, (0, 0))}


def test_a_stall_undoes_only_the_learning_that_it_may_have_misled():
    bench = running(40, 0.2, "worn", flow_meter=True, samples=1500)
    bench.plc.faults.add("pump-stall")
    assert bench.last(60).learnt.pump_gain == pytest.approx(0.85, abs=0.03)


def test_a_fault_that_stops_the_pumps_outranks_manual_the_fallback_and_an_error(monkeypatch):
    rule = RULES[Fault.LIMIT_IGNORED]._replace(reaction=Reaction.STOP_PUMPS)
    monkeypatch.setitem(RULES, Fault.LIMIT_IGNORED, rule)
    bench = contained(running(150, samples=0))
    bench.orders, bench.plc.faults = Orders(Mode.MANUAL), {"limits-ignored"}
    bench.run(30)
    bench.orders, bench.plc.faults = Orders(), {"current-nan"}
    decisions = bench.run(10) + bench.run(1, reading(current_a="no number")) + bench.run(20)
    assert {(d.command, d.reasons.reaction) for d in decisions} == {
        ((0, 0, 0), Reaction.STOP_PUMPS)
    }


@cache
def _described():
    bench = running(60, 0.3, samples=0)
    bench.controller = Case(load_battery("5kw"), PLANTS["field"]).controller()
    bench.run(1200)
    return bench


@pytest.mark.parametrize("field", ["inlet_ocv_v", "outlet_ocv_v"])
@pytest.mark.parametrize(
    ("dip_v", "for_s", "edge_s"),
    [
        (0.07, 60, 8),
        *(
            pytest.param(*each, marks=slow)
            for each in [(0.01, 60, 1), (0.03, 5, 1), (0.07, 60, 1), (0.01, 20, 3), (0.02, 40, 8)]
        ),
    ],
)
def test_gas_in_an_ocv_cell_trips_nothing_and_spoils_nothing(field, dip_v, for_s, edge_s):
    bench, errors = _described().copy(), []
    gain = bench.last(1).estimate.pump_gain

    def bubbles(sample):
        since_s = bench.plc.time_s % 600 - 30
        depth = min(max(min(since_s, for_s - since_s) / edge_s, 0), 1)
        return sample._replace(**{field: getattr(sample, field) - dip_v * depth})

    for second in range(1100):
        bench.demand(60 if second < 620 else 80)
        decision = bench.last(1, tamper=bubbles)
        assert (decision.command[1:], decision.faults - {Fault.OCV_SPIKES}) == ((100, 100), set())
        assert decision.estimate.pump_gain == pytest.approx(gain, abs=0.1)
        errors.append(bench.plant.conversion(True) - 0.14)
    assert math.sqrt(np.mean(np.square(errors))) < 0.008


@slow
@pytest.mark.parametrize("field", ["inlet_ocv_v", "outlet_ocv_v"])
def test_nor_do_the_smallest_dips_through_a_whole_cycle(field):
    """Near its ends the OCV is steep, so the filter's own doubt is worth many millivolts."""
    cycle = Cycle(Case(load_battery("5kw"), PLANTS["field"]))
    step = cycle.controller.step
    cycle.controller.step = lambda m, orders: step(
        m._replace(**{field: getattr(m, field) - 0.01 * (m.heartbeat % 600 < 60)}), orders
    )
    for direction in Direction:
        cycle.rest(600)
        cycle.half(direction)
    assert (cycle.outcome.trip_s, cycle.outcome.faults) == (0, {Fault.OCV_SPIKES})
    assert max(half.error for half in cycle.outcome.halves) < 0.005


@pytest.mark.parametrize("phase_s", [0, 15, 50])
@pytest.mark.parametrize("field", ["inlet_ocv_v", "outlet_ocv_v"])
def test_nor_does_gas_in_the_first_samples(field, phase_s):
    bench = running(samples=phase_s)
    decisions = bench.run(40, lambda m: m._replace(**{field: getattr(m, field) - 0.07}))
    decisions += bench.run(200)
    assert max(decision.reasons.reaction for decision in decisions) <= Reaction.WARN
    assert min(limits_a(decisions[10:], 70)) > 70


@pytest.mark.parametrize(
    "always", [False, pytest.param(True, marks=slow)], ids=["now and then", "always"]
)
@pytest.mark.parametrize(
    "fields",
    [("current_a",), ("inlet_ocv_v", "outlet_ocv_v"), None],
    ids=["current", "OCVs", "all"],
)
def test_inputs_that_a_plc_holds_for_five_seconds_are_no_fault(fields, always):
    bench, chance, held = running(flow_meter=True), random.Random(0), {}

    def holding(sample):
        if bench.plc.samples % (6 if always else 70) not in range(1, 6) or not held:
            held.update({name: getattr(sample, name) for name in fields or sample._fields[:6]})
        return sample._replace(**held)

    for _ in range(8):
        bench.demand(chance.uniform(-100, 100))
        decisions = bench.run(chance.randrange(20, 90), holding)
        assert {(d.faults, d.command[1:]) for d in decisions} == {(frozenset(), (100, 100))}


@pytest.mark.parametrize(
    ("amps", "dwell_s", "lacks", "hours"),
    [
        (15, 300, [], 0.5),
        *(
            pytest.param(amps, dwell_s, lacks, 3, marks=slow)
            for amps, dwell_s in [(10, 600), (20, 200), (20, 450)]
            for lacks in ([], ["stack_v"])
        ),
    ],
)
def test_a_light_reversing_load_gets_one_burst_of_flow_at_most(amps, dwell_s, lacks, hours):
    bench, tested = running(0, 0.5, samples=0), [False]
    while bench.plc.time_s < 3600 * hours:
        bench.demand(amps := -amps)
        decisions = bench.run(dwell_s, without(*lacks))
        tested += [decision.reasons.flow is FlowLimit.STALL_TEST for decision in decisions]
        assert not any(decision.faults for decision in decisions)
    assert sum(now > before for before, now in pairwise(tested)) <= 1


@pytest.mark.parametrize("zero", [0, 0.015])
def test_a_long_rest_is_no_stall_though_the_membrane_is_better_than_the_file_says(zero):
    bench = Bench(
        select_table("5kw"),
        0,
        0.85,
        replace(PLANTS["noisy"], current_offset_share=zero),
        sample_time_s=30,
    )
    bench.plant.electrolyte._crossing_per_s = [0.0] * 4
    for _ in range(500):
        decision = bench.controller.step(bench.plc.measurement, bench.orders, 30)
        bench.plc.answer(decision.command)
        assert decision.reasons.flow is not FlowLimit.STALL_TEST
