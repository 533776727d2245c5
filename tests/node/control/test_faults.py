"""The plant's rows of the fault table in `docs/faults.md`, and a campaign of random sequences."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from gains.battery.model import Model
from gains.design.table import select_table
from node.control.types import Command, Fault, Mode, Orders, State
from plant_sim.physics.flaws import PLANTS
from plant_sim.plc.faults import PLANT_FAULTS
from plant_sim.scenarios.demand import Cycles, Series
from tests.node.control.bench import Bench

FALLBACK = Command(4.892, 0, 0)


@pytest.fixture(params=["clean", "worn"])
def bench(table, request):
    """Charging, with the pump off its limits."""
    bench = Bench(table, amps=12, soc=0.4, flaws=PLANTS[request.param])
    bench.orders = Orders(setpoint=0.065)
    assert not bench.last(500).faults
    return bench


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
    third = bench.last(3)
    assert fault in third.faults
    assert math.isnan(getattr(third.measurement, f"{sensor}_ocv_v"))
    later = bench.last(300)
    assert (later.state, later.coasting, bench.plc.current_a) == (State.FAULT, True, 12)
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
    assert third.faults == {fault}
    bench.run(100)
    assert_recovers(bench)


def test_a_noisy_current_that_sticks_is_found_at_once(table):
    bench = Bench(table, flaws=PLANTS["noisy"])
    bench.run(200)
    inject(bench, "current-stuck")
    assert "CurrentFailed" in bench.last(3).faults


@pytest.mark.parametrize("factor", [0, -1, 4])
def test_a_current_that_the_ocvs_contradict_stops_the_current(table, factor):
    bench = Bench(table, soc=0.3)
    decisions = bench.run(400, lambda m: m._replace(current_a=factor * m.current_a))
    assert next(d for d in decisions if Fault.CHARGE_BALANCE in d.faults).command == FALLBACK


@pytest.mark.parametrize(("flow_meter", "within"), [(True, 20), (False, 120)])
@pytest.mark.parametrize("plant", ["clean", "worn"])
def test_a_stalled_pump_stops_the_current_until_it_runs_again(table, plant, flow_meter, within):
    bench = Bench(table, amps=12, soc=0.4, flaws=PLANTS[plant], flow_meter=flow_meter)
    bench.orders = Orders(setpoint=0.065)
    bench.run(500)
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


@pytest.mark.parametrize(
    "hundred", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, 10))]
)
def test_no_random_sequence_of_faults_gives_an_unsafe_output(table, paper_table, hundred):
    for seed in range(100 * hundred, 100 * hundred + 100):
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
        kinds = chance.sample(
            [*PLANT_FAULTS, "link"], chance.choice([0, 1, 1, 2, 3]) if step else 0
        )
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
    assert bench.plant.electrolyte.side_reaction_c < 1e-6, seed
