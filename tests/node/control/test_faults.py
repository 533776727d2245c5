"""The plant's rows of the fault table in `docs/faults.md`, one fault at a time."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gains.design.table import select_table
from node.control.types import Command, Fault, Mode, Orders, Reaction, State
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import Cycles, Series
from tests.node.control.bench import Bench

FALLBACK = Command(4.892, 0, 0)
HELD_S = 10  # for which a PLC may hold an input


@cache
def charging(plant, flow_meter=False):
    """With the pump off its limits."""
    bench = Bench(select_table(), amps=12, soc=0.4, flaws=PLANTS[plant], flow_meter=flow_meter)
    bench.orders = Orders(setpoint=0.065)
    assert not bench.last(500).faults
    return bench


@pytest.fixture(params=["clean", "worn"])
def bench(request):
    return charging(request.param).copy()


def inject(bench, fault):
    bench.plc.faults.add(fault)
    bench.run(1)  # the PLC's next scan has it


def assert_recovers(bench, within=5):
    """Back in control within a few samples, with no step in the flow, and then at the setpoint."""
    model = bench.controller.model
    bench.plc.faults.clear()
    back = bench.run(within + 400)
    resumed = next(i for i, d in enumerate(back) if d.state is not State.FAULT)
    assert resumed <= within
    flows = [d.flow_command_l_per_s for d in back[max(0, resumed - 1) : resumed + 3]]
    assert np.abs(np.diff(flows)).max() <= 0.2 * (model.max_flow - model.min_flow)
    assert not back[-1].faults
    assert bench.plant.conversion(True) == pytest.approx(0.065, abs=0.003)


@pytest.mark.parametrize("kind", ["nan", "range", "stuck"])
@pytest.mark.parametrize(
    ("sensor", "fault"), [("inlet", "InletOcvFailed"), ("outlet", "OutletOcvFailed")]
)
def test_with_a_bad_ocv_the_battery_goes_on_at_a_safe_flow(bench, sensor, fault, kind):
    inject(bench, f"{sensor}-{kind}")
    third = bench.last(3 + HELD_S * (kind == "stuck"))
    assert fault in third.faults
    assert math.isnan(getattr(third.measurement, f"{sensor}_ocv_v"))
    later = bench.last(300)
    assert (later.state, later.coasting, bench.plc.current_a) == (State.FAULT, True, 12)
    assert later.reasons.reaction is Reaction.DERATE
    assert 0.04 < bench.plant.conversion(True) < 0.065
    assert later.estimate.inlet_soc == pytest.approx(bench.plant.inlet_soc, abs=0.01)
    assert_recovers(bench)


@pytest.mark.slow
def test_on_counted_charge_the_window_narrows_and_the_battery_stays_inside_it(table):
    bench = Bench(table, soc=0.5, flaws=PLANTS["worn"])
    bench.plc.demand = cycles = Cycles(20, 0)
    bench.run(60)
    inject(bench, "inlet-nan")
    outlets = []
    for _ in range(300):
        bench.run(100)
        outlets.append(bench.plant.outlet_soc)
    assert cycles.completed >= 2
    assert 0.08 < min(outlets) < 0.3 < 0.7 < max(outlets) < 0.92
    assert np.ptp(outlets[-60:]) < 0.5 * np.ptp(outlets)


def test_a_coarse_sensor_is_not_stuck_until_it_misses_a_real_change(table):
    def coarse(m):
        return m._replace(
            inlet_ocv_v=round(m.inlet_ocv_v, 3), outlet_ocv_v=round(m.outlet_ocv_v, 3)
        )

    bench = Bench(table, amps=10, soc=0.3)
    assert not any(d.faults for d in bench.run(1500, coarse))
    assert bench.last(1, tamper=coarse).conversion == pytest.approx(
        bench.plant.conversion(True), abs=0.004
    )
    inject(bench, "outlet-stuck")
    assert "OutletOcvFailed" in bench.last(250, tamper=coarse).faults


@pytest.mark.parametrize("sensor", ["inlet", "outlet"])
def test_spikes_are_rejected_and_reported(bench, sensor):
    inject(bench, f"{sensor}-spikes")
    decisions = bench.run(200)
    assert Fault.OCV_SPIKES in decisions[-1].faults
    assert {d.state for d in decisions} == {State.CHARGING}
    assert bench.plant.conversion(True) == pytest.approx(0.065, abs=0.002)
    assert_recovers(bench)


@pytest.mark.parametrize(
    ("injected", "fault"),
    [
        ("current-nan", "CurrentFailed"),
        ("current-range", "CurrentFailed"),
        ("plc-frozen", Fault.PLC_FROZEN),
        ("local-control", Fault.LOCAL_CONTROL),
    ],
)
def test_blind_means_full_flow_and_no_current_within_three_samples(bench, injected, fault):
    inject(bench, injected)
    third = bench.last(3)
    assert (third.state, third.command) == (State.FAULT, FALLBACK)
    assert (third.faults, third.reasons.reaction) == ({fault}, Reaction.FALLBACK)
    bench.run(100)
    assert_recovers(bench)


def test_a_noisy_current_that_sticks_is_found_once_no_plc_would_hold_it(table):
    bench = Bench(table, flaws=PLANTS["noisy"])
    bench.run(200)
    inject(bench, "current-stuck")
    assert bench.until("CurrentFailed", 60) == HELD_S + 3


@pytest.mark.parametrize("factor", [0, -1, 4])
def test_a_current_that_the_ocvs_contradict_stops_the_current(table, factor):
    bench = Bench(table, amps=min(20, 28 / (abs(factor) or 1)), soc=0.3)
    decisions = bench.run(500, lambda m: m._replace(current_a=factor * m.current_a))
    assert next(d for d in decisions if Fault.CHARGE_BALANCE in d.faults).command == FALLBACK


@pytest.mark.parametrize(("flow_meter", "within"), [(True, 20), (False, 120)])
@pytest.mark.parametrize("plant", ["clean", "worn"])
def test_a_stalled_pump_stops_the_current_until_it_runs_again(plant, flow_meter, within):
    bench = charging(plant, flow_meter).copy()
    inject(bench, "pump-stall")
    for decision in bench.run(within + 300)[within:]:
        assert Fault.PUMP_STALLED in decision.faults
        assert decision.command == FALLBACK
    assert_recovers(bench, within=60)


@pytest.mark.slow
@pytest.mark.parametrize("plant", PLANTS)
def test_a_healthy_battery_raises_no_fault(table, plant):
    bench = Bench(
        table, soc=0.01 + 1.5 * (PLANTS[plant].oxidation_state - 3.5), flaws=PLANTS[plant]
    )
    bench.plc.demand = Cycles(20, 1)
    faults = {fault for d in bench.run(12_000) for fault in d.faults}
    bench.plc.demand = Series(range(400), [min(i, 200) / 10 for i in range(400)])
    faults |= {fault for d in bench.run(800) for fault in d.faults}
    bench.orders = Orders(Mode.OFF)
    assert not faults | {fault for d in bench.run(800) for fault in d.faults}


@pytest.mark.parametrize(
    ("pump_factor", "warmer_k", "samples", "weak"),
    [(0.5, 0, 400, True), (0.8, -10, 600, False), (0.5, -10, 600, True)],
)
def test_a_weak_pump_is_reported_and_thick_electrolyte_is_not(
    table, pump_factor, warmer_k, samples, weak
):
    flaws = replace(PLANTS["noisy"], pump_factor=pump_factor, warmer_k=warmer_k)
    flaws = replace(flaws, viscous=bool(warmer_k), heats=bool(warmer_k))
    assert Bench(table, flaws=flaws).last(samples).faults == ({Fault.PUMP_WEAK} if weak else set())
