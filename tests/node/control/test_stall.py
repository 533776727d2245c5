import random
from dataclasses import replace
from math import nan
from statistics import fmean

import pytest

from gains.battery.parameters import load_battery
from gains.design.synthesis import design_table
from gains.design.table import select_table
from node.control.types import Button, Fault, Mode, Orders
from plant_sim.physics.flaws import PLANTS
from tests.node.control.bench import Bench, without


@pytest.mark.parametrize("voltmeter", [True, False], ids=["voltmeter", "none"])
@pytest.mark.parametrize("plant", ["noisy", "field", "harsh"])
@pytest.mark.parametrize(
    ("preset", "load", "soc", "before_s", "outlet_fitted"),
    [
        ("5kw", 0.67, 0.3, 0, True),
        ("5kw", -0.3, 0.7, 700, True),
        ("5kw", 1, 0.7, 400, False),
        ("pilot", -1, 0.4, 200, True),
    ],
)
def test_a_stall_is_found_within_five_minutes_of_current(
    plant, preset, load, soc, before_s, outlet_fitted, voltmeter
):
    table = select_table(preset)
    amps = load * table.battery.limits.current_a
    bench = Bench(table, amps, soc, PLANTS[plant], {"outlet_fitted": outlet_fitted})
    seen = {} if outlet_fitted else {"outlet_ocv_v": nan}
    seen |= {} if voltmeter else {"stack_v": nan}
    assert not any(d.faults for d in bench.run(before_s, lambda m: m._replace(**seen)))
    bench.plc.faults.add("pump-stall")
    decision = bench.last(300, tamper=lambda m: m._replace(**seen))
    assert Fault.PUMP_STALLED in decision.faults
    assert decision.command[1:] == (0, 0)
    assert bench.plant.electrolyte.side_reaction_c < 1e-6


@pytest.mark.parametrize("reading", ["current_a", "inlet_ocv_v"])
@pytest.mark.parametrize("preset", ["pilot", "5kw"])
def test_a_reading_that_drops_out_now_and_then_does_not_hide_a_stall(preset, reading):
    table, chance = select_table(preset), random.Random(0)
    bench = Bench(table, 0.3 * table.battery.limits.current_a, 0.5, PLANTS["field"])

    def drop(sample):
        return sample._replace(**{reading: nan}) if chance.random() < 0.05 else sample

    assert not any(Fault.PUMP_STALLED in decision.faults for decision in bench.run(900, drop))
    bench.plc.faults.add("pump-stall")
    assert Fault.PUMP_STALLED in bench.last(300, tamper=drop).faults


@pytest.fixture(scope="module")
def small_stack():
    """Its stack holds a fortieth of its tank, and is washed out in half a minute."""
    battery = load_battery("5kw")
    changes = {
        "stack": battery.stack.model_copy(update={"electrode_length_cm": 14.0}),
        "electrolyte": battery.electrolyte.model_copy(update={"tank_volume_l": 550.0}),
        "limits": battery.limits.model_copy(update={"current_a": 250.0, "cell_max_v": 2.2}),
    }
    return design_table(battery.model_copy(update=changes), "robust", 1.0)


@pytest.mark.parametrize(("soc", "load"), [(0.2, 0.6), (0.5, 1), (0.8, -0.5)])
@pytest.mark.parametrize("preset", ["5kw", None])
def test_a_tank_that_is_slow_to_answer_is_no_stall(small_stack, preset, soc, load):
    """As a layered tank is, or one behind more pipe than the battery file knows of."""
    table = select_table(preset) if preset else small_stack
    bench = Bench(table, 0, soc, replace(PLANTS["field"], pipes=4 if preset else 12))
    bench.run(200)
    bench.demand(load * table.battery.limits.current_a)
    assert not any(decision.faults for decision in bench.run(700))


@pytest.mark.parametrize("plant", ["noisy", "harsh"])
@pytest.mark.parametrize("spikes", [[], ["outlet-spikes"]], ids=str)
@pytest.mark.parametrize("loads", [[1], [1, 1, -1], [-1, 0, -1, 1]], ids=str)
def test_neither_reversals_nor_spikes_pass_for_flow(table, plant, spikes, loads):
    bench = Bench(table, 20 * fmean(loads), 0.5, PLANTS[plant])
    bench.run(200)
    bench.plc.faults.update(["pump-stall", *spikes])
    stalled = []
    for load in loads * (60 // len(loads)):
        bench.demand(20 * load)
        stalled += [Fault.PUMP_STALLED in decision.faults for decision in bench.run(25)]
    assert all(stalled[stalled.index(True) :])
    assert bench.plant.electrolyte.side_reaction_c < 1e-6


@pytest.mark.parametrize(("amps", "soc"), [(24, 0.5), (-20, 0.5), (18, 0.6)])
def test_a_tanks_dead_corners_neither_hide_a_stall_nor_clear_it(table, amps, soc):
    """With no flow, they draw the inlet back for many minutes."""
    bench = Bench(table, amps, soc, PLANTS["harsh"])
    bench.run(700)
    bench.plc.faults.add("pump-stall")
    decisions = bench.run(900, lambda m: m._replace(stack_v=nan))
    assert all(Fault.PUMP_STALLED in decision.faults for decision in decisions[300:])
    assert bench.plant.electrolyte.side_reaction_c < 1e-6


@pytest.mark.parametrize("plant", ["field", "harsh"])
@pytest.mark.parametrize("before_s", [640, 700])
def test_a_stall_near_a_shut_off_is_named_though_the_test_cuts_the_current(table, plant, before_s):
    bench = Bench(table, 27, 0.71, PLANTS[plant])
    bench.run(before_s, lambda m: m._replace(stack_v=nan))
    bench.plc.faults.add("pump-stall")
    decision = bench.last(900, tamper=lambda m: m._replace(stack_v=nan))
    assert Fault.PUMP_STALLED in decision.faults
    assert bench.plant.electrolyte.soc(bench.plant.electrolyte.stack) < 0.97
    assert bench.plant.electrolyte.side_reaction_c < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("dwell_s", [20, 60, 150, 400])
@pytest.mark.parametrize("plant", ["field", "harsh"])
def test_a_current_that_comes_and_goes_is_no_stall(plant, dwell_s):
    bench, chance = Bench(select_table("5kw"), 0, 0.2, PLANTS[plant]), random.Random(dwell_s)
    while bench.plc.time_s < 15_000:
        bench.demand(chance.choice([-100, -50, 0, 30, 60, 80, 100]))
        assert not any(d.faults for d in bench.run(round(dwell_s * chance.uniform(0.3, 1.7))))


@pytest.mark.parametrize("plant", ["worn", "field"])
def test_self_discharge_does_not_clear_a_stall_and_a_running_pump_does(table, plant):
    bench = Bench(table, 20, 0.5, PLANTS[plant])
    bench.run(300)
    bench.plc.faults.add("pump-stall")
    assert all(Fault.PUMP_STALLED in d.faults for d in bench.run(7500)[300:])
    bench.plc.faults.clear()
    if Fault.PUMP_STALLED in bench.last(120).faults:  # the stack has sunk to just the tank's SOC
        bench.orders = Orders(Mode.OFF)
        bench.run(2)
        bench.orders = Orders()
    assert bench.last(400).command.charge_limit_a == 30


def test_a_meter_that_read_zero_and_is_then_unplugged_leaves_the_stall_until_a_reset(table):
    bench = Bench(table, flaws=PLANTS["noisy"], flow_meter=True)
    bench.run(100)
    assert (
        Fault.PUMP_STALLED in bench.last(30, tamper=lambda m: m._replace(flow_l_per_s=0.0)).faults
    )
    unplugged = without("flow_l_per_s")
    assert bench.last(30, tamper=unplugged).command[1:] == (0, 0)
    bench.controller.press(Button.RESET_ALARMS)
    decision = bench.last(10, tamper=unplugged)
    assert (decision.faults, decision.command[1:]) == ({"FlowFailed"}, (30, 30))


def test_a_meters_zero_below_zero_is_no_stall_in_off(table):
    bench = Bench(table, flaws=PLANTS["noisy"], flow_meter=True)
    bench.orders = Orders(Mode.OFF)
    decisions = bench.run(100, lambda m: m._replace(flow_l_per_s=-0.005 / 60))
    assert not any(decision.faults for decision in decisions)
