import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gains.design.table import select_table
from node.control.controller import Controller
from node.control.types import Command, Mode, Orders, State
from node.points.measurement import Measurement
from plant_sim.physics.flaws import PLANTS
from tests.node.control.bench import Bench

both_designs = pytest.mark.parametrize(
    "table", [select_table(), select_table(design="paper")], ids=["robust", "paper"]
)


def flows(decisions):
    return np.array([decision.flow_command_l_per_s for decision in decisions])


ocvs = st.floats(0.9, 1.9) | st.floats(1.39, 1.41) | st.floats()
measurements = st.builds(
    Measurement,
    ocvs,
    ocvs,
    st.floats(-40, 40) | st.floats(),
    st.floats(),
    st.floats(),
    watchdog_tripped=st.booleans(),
)
orders = st.builds(Orders, st.sampled_from(Mode), st.floats(0.02, 0.3), st.none() | st.floats())


@both_designs
@given(st.lists(st.tuples(st.none() | measurements, orders, st.integers(1, 6)), max_size=25))
def test_the_command_is_safe_whatever_is_measured(table, steps):
    controller = Controller(table)
    for measurement, now, repeats in steps:
        for _ in range(repeats):
            command = controller.step(measurement, now).command
            if now.mode is Mode.OFF:
                assert command == Command(0, 0, 0)
            else:
                assert 3.176 <= command.pump_v <= 4.892
                assert 0 <= command.charge_limit_a <= 30
                assert 0 <= command.discharge_limit_a <= 30


@both_designs
def test_it_follows_charge_rest_reversal_and_discharge(table, model):
    bench = Bench(table, soc=0.5)
    bench.orders = Orders(setpoint=0.08)
    for amps, state in (
        (15, State.CHARGING),
        (-15, State.DISCHARGING),
        (0, State.IDLE),
        (15, State.CHARGING),
    ):
        bench.demand(amps)
        decision = bench.last(400)
        assert decision.state is state
        if amps:
            assert bench.plant.conversion(amps > 0) == pytest.approx(0.08, abs=5e-4)
        else:
            assert decision.flow_command_l_per_s == model.min_flow


def test_noise_around_zero_current_does_not_flip_the_state(table):
    decisions = Bench(table, amps=0.1, flaws=PLANTS["noisy"]).run(2000)
    assert {decision.state for decision in decisions} == {State.IDLE}


@both_designs
def test_transfer_is_bumpless_both_ways(table, model):
    bench, span = Bench(table), model.max_flow - model.min_flow
    before = bench.last(400).flow_command_l_per_s
    assert model.min_flow < before < model.max_flow

    bench.orders = Orders(Mode.MANUAL)
    assert flows(bench.run(50)) == pytest.approx(before)
    bench.orders = Orders(Mode.MANUAL, manual_flow_l_per_s=model.max_flow)
    assert flows(bench.run(100)) == pytest.approx(model.max_flow)

    bench.orders = Orders(Mode.AUTO)
    back = flows(bench.run(200))
    assert back[0] == pytest.approx(model.max_flow)
    assert np.abs(np.diff(back[:11])).max() <= 0.101 * span
    assert bench.plant.conversion(True) == pytest.approx(0.14, abs=1e-3)

    bench.orders = Orders(Mode.MANUAL, manual_flow_l_per_s=model.min_flow)
    preset = flows(bench.run(12))
    assert np.abs(np.diff([back[-1], *preset])).max() <= 0.101 * span
    assert preset[-1] == model.min_flow


@pytest.mark.parametrize(("amps", "soc", "end"), [(20, 0.85, 0.9), (-20, 0.15, 0.1)])
def test_the_shut_off_closes_one_direction_and_opens_with_hysteresis(table, amps, soc, end):
    def limits(decision):
        both = decision.command.charge_limit_a, decision.command.discharge_limit_a
        return both if amps > 0 else both[::-1]

    bench = Bench(table, amps, soc)
    while (decision := bench.last(1)).state is not State.MAINTENANCE:
        assert bench.plc.samples < 1000
    assert bench.plant.inlet_soc == pytest.approx(end, abs=5e-4)
    assert limits(decision) == (0, 30)
    assert bench.last(100).state is State.MAINTENANCE

    bench.demand(-amps)
    decision = bench.last(3)
    assert decision.state is (State.DISCHARGING if amps > 0 else State.CHARGING)
    while limits(bench.last(1))[0] == 0:
        assert bench.plc.samples < 2000
    assert abs(bench.plant.inlet_soc - end) == pytest.approx(0.02, abs=1e-3)


def test_it_charges_from_one_percent(table):
    decision = Bench(table, soc=0.01, flaws=PLANTS["worn"]).last(20)
    assert decision.state is State.CHARGING
    assert (decision.command.charge_limit_a, decision.command.discharge_limit_a) == (30, 0)


def test_without_measurements_it_falls_back_and_then_resumes_without_a_bump(table, model):
    bench = Bench(table)
    bench.run(400)
    lost = bench.run(10, tamper=lambda measurement: None)
    assert [decision.state for decision in lost[:3]] == [
        State.CHARGING,
        State.CHARGING,
        State.FAULT,
    ]
    assert lost[-1].command == Command(4.892, 0, 0)
    back = flows(bench.run(400))
    assert np.abs(np.diff([model.max_flow, *back[:11]])).max() <= 0.101 * (
        model.max_flow - model.min_flow
    )
    assert bench.plant.conversion(True) == pytest.approx(0.14, abs=1e-3)


def test_it_says_when_rho_leaves_the_box(table, paper_table):
    assert not any(decision.outside_box for decision in Bench(table).run(300)[5:])
    assert (
        Bench(table, flaws=replace(PLANTS["clean"], pump_factor=1.7), soc=0.83, amps=30)
        .last(150)
        .outside_box
    )
    decisions = Bench(paper_table).run(300)
    assert (decisions[2].outside_box, decisions[-1].outside_box) == (True, False)


def test_an_implausible_value_becomes_nan(table):
    decision = Controller(table).step(Measurement(1400.0, 1.4, 5.0), Orders())
    assert math.isnan(decision.measurement.inlet_ocv_v)
    assert decision.measurement.current_a == 5
    assert decision.state is State.STARTING
