"""The limits on voltage, temperature and mass transfer, and the flow that relieves them."""

from dataclasses import replace

import numpy as np
import pytest

from gains.battery.model import Model
from gains.battery.parameters import load_battery
from gains.design.synthesis import design_table
from gains.design.table import select_table
from node.control.controller import Controller
from node.control.types import Button, Fault, Learnt, Mode, Orders
from plant_sim.physics.flaws import PLANTS
from plant_sim.physics.losses import limiting_current_a
from plant_sim.studies.strategies import with_losses_scaled
from tests.node.control.bench import Bench, reading


@pytest.mark.parametrize(
    ("celsius", "amps", "alarm"),
    [(60, 0, True), (-5, 0, True), (42.5, 15, False), (2.5, 15, False), (38, 30, False)],
)
def test_temperature_tapers_and_then_shuts_both_limits(table, celsius, amps, alarm):
    bench = Bench(table, amps=0)
    bench.run(10)
    decision = bench.last(3, tamper=reading(temperature_c=celsius))
    assert decision.command[1:] == pytest.approx((amps, amps))
    assert (Fault.TEMPERATURE in decision.faults) == alarm
    assert bench.last(14).command[1:] == (30, 30)


@pytest.mark.parametrize(("cell_v", "limits"), [(1.9, (0, 30)), (0.8, (30, 0))])
def test_a_cell_voltage_beyond_its_limit_shuts_that_direction(table, cell_v, limits):
    bench = Bench(table)
    bench.run(1)
    decision = bench.last(30, tamper=lambda m: m._replace(stack_v=9 * cell_v))
    assert (decision.command[1:], decision.faults) == (limits, {Fault.CELL_VOLTAGE})


@pytest.mark.parametrize("mode", [Mode.AUTO, Mode.ECONOMY])
@pytest.mark.parametrize(("amps", "bound_v"), [(30, 1.7), (-30, 1.0)])
def test_a_stack_with_four_times_the_resistance_is_held_at_its_voltage(
    table, model, mode, amps, bound_v
):
    bench = Bench(table, amps, 0.5, PLANTS["noisy"])
    bench.plant.battery = with_losses_scaled(table.battery, area_resistance_ohm_cm2=4)
    bench.orders = Orders(mode)
    decisions = bench.run(400)
    volts = np.array([d.measurement.stack_v / 9 for d in decisions[30:]])
    assert np.all((np.sign(amps) * (bound_v - volts)).clip(-1, 0) > -0.002)
    assert volts[-1] == pytest.approx(bound_v, abs=0.015)
    assert decisions[-1].flow_command_l_per_s > 0.95 * model.max_flow
    assert not any(d.faults for d in decisions)


@pytest.fixture(scope="module")
def starved():
    """A stack whose rating is beyond its limiting current for much of a cycle."""
    battery = with_losses_scaled(load_battery("5kw"), active_area_ratio=0.2)
    limits = battery.limits.model_copy(
        update={"current_a": 250.0, "cell_min_v": None, "cell_max_v": None}
    )
    return design_table(battery.model_copy(update={"limits": limits}), "robust", 1.0)


@pytest.mark.parametrize("mode", [Mode.AUTO, Mode.ECONOMY])
@pytest.mark.parametrize("amps", [250, -250])
def test_a_starved_stack_gets_full_flow_and_stays_under_its_limiting_current(starved, mode, amps):
    bench, battery = Bench(starved, amps, 0.5, PLANTS["noisy"]), starved.battery
    bench.orders = Orders(mode, setpoint=0.3)
    bench.run(20)
    for _ in range(400):
        decision, plant = bench.last(1), bench.plant
        most_a = limiting_current_a(
            battery, battery.losses, plant.electrolyte, plant.flow_l_per_s, amps > 0
        )
        assert abs(bench.plc.current_a) < most_a
    assert 100 < abs(bench.plc.current_a) < 250
    assert decision.flow_command_l_per_s == pytest.approx(Model(battery).max_flow, rel=0.01)


def test_no_estimate_lowers_the_flow_below_the_floor():
    table = select_table("5kw")
    bench = Bench(table, 100, 0.6)
    bench.controller = Controller(table, learnt=Learnt(pump_gain=2.0, concentration_factor=2.0))
    bench.orders = Orders(setpoint=0.3)
    faraday = 100 / (96485 * 1.6 / 40 * 0.4)
    assert bench.last(15).flow_command_l_per_s > 1.5 * faraday


@pytest.mark.parametrize("plant", ["clean", "field", "harsh"])
@pytest.mark.parametrize("amps", [20, -20])
def test_swapped_ocvs_are_named_and_shut_the_limits_until_a_reset(table, plant, amps):
    def swapped(m):
        return m._replace(inlet_ocv_v=m.outlet_ocv_v, outlet_ocv_v=m.inlet_ocv_v)

    bench = Bench(table, amps, 0.5, PLANTS[plant])
    for decision in bench.run(1200, swapped)[400:]:
        assert (decision.faults, decision.command[1:]) == ({Fault.OCVS_SWAPPED}, (0, 0))
    bench.run(5, reading(inlet_ocv_v=0.0))  # while it is rewired
    assert bench.last(20).faults == {Fault.OCVS_SWAPPED}
    bench.controller.press(Button.RESET_ALARMS)
    assert not bench.last(400).faults


def test_a_current_sensors_zero_is_learnt_at_rest(table):
    bench = Bench(table, 0, flaws=replace(PLANTS["field"], current_offset_share=0.025))
    decisions = bench.run(5600)
    assert decisions[-1].state.name == "IDLE"
    assert not any(decision.faults for decision in decisions)


def test_a_true_small_current_is_not_taken_for_a_zero(table):
    assert Bench(table, 0.75, flaws=PLANTS["field"]).last(5600).state.name == "CHARGING"
