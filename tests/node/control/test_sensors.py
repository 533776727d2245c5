"""Optional sensors that fail, and faults that cannot be seen for a while."""

import math
import random
from dataclasses import replace

import pytest

from gains.design.table import select_table
from node.control.sensors.readings import FAILED
from node.control.sensors.stuck import Repeats
from node.control.types import Fault, State
from node.points.plc import SENSORS
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.cycle import bare
from plant_sim.studies.report import table_for
from tests.node.control.bench import Bench

OPTIONAL = [sensor for sensor in SENSORS.values() if sensor.optional]


@pytest.mark.parametrize("sensor", OPTIONAL, ids=lambda sensor: sensor.signal)
@pytest.mark.parametrize("broken", [math.nan, 1e4, -math.inf])
def test_an_optional_sensor_is_missed_only_if_it_has_worked(table, sensor, broken):
    def without(measurement):
        return measurement._replace(**{sensor.field: broken})

    bench = Bench(table, flow_meter=True)
    assert not bench.last(20, tamper=without).faults
    bench.run(20)
    decision = bench.last(20, tamper=without)
    assert (decision.faults, decision.state) == ({sensor.alarm}, State.CHARGING)
    assert not bench.last(4).faults


@pytest.mark.parametrize("k_per_s", [5, 0.5, 0.03, -0.5, -0.03])
def test_a_thermometers_run_off_the_scale_does_not_move_the_soc(battery, k_per_s):
    """With limits on the temperature, it would leave them shut."""
    bench = Bench(table_for(bare(battery), "robust", 1.0), amps=0, soc=0.8, flaws=PLANTS["noisy"])
    bench.run(400)
    began_s = bench.plc.time_s

    def running(measurement):
        return measurement._replace(temperature_c=20 + k_per_s * (bench.plc.time_s - began_s))

    assert "TemperatureFailed" in bench.last(round(80 / abs(k_per_s)) + 2, tamper=running).faults
    bench.demand(20)
    while bench.last(1, tamper=running).state is not State.MAINTENANCE:
        assert bench.plc.time_s < began_s + 5000
    assert 0.87 < bench.plant.inlet_soc < 0.903


@pytest.mark.parametrize("l_per_s_per_s", [1e-2, 1e-4])
def test_a_flow_meters_run_off_the_scale_is_not_believed(table, l_per_s_per_s):
    bench = Bench(table, amps=0, flaws=PLANTS["noisy"], flow_meter=True)
    bench.run(200)

    def running(measurement):
        extra = l_per_s_per_s * (bench.plc.time_s - 200)
        return measurement._replace(flow_l_per_s=measurement.flow_l_per_s + extra)

    decision = bench.last(round(0.1 / l_per_s_per_s) + 2, tamper=running)
    assert decision.faults == {"FlowFailed"}
    assert decision.estimate.pump_gain == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("blindness", ["link", "plc-frozen"])
@pytest.mark.parametrize(
    ("injected", "fault"),
    [
        ("inlet-nan", "InletOcvFailed"),
        ("current-range", "CurrentFailed"),
        ("local-control", Fault.LOCAL_CONTROL),
        ("", Fault.PUMP_WEAK),
    ],
)
def test_a_fault_stands_while_the_plc_cannot_be_read(table, blindness, injected, fault):
    bench = Bench(table, flaws=replace(PLANTS["noisy"], pump_factor=1 if injected else 0.5))
    bench.run(400)
    bench.plc.faults = {injected}
    assert fault in bench.last(5).faults
    bench.plc.faults.add(blindness)
    unread = bench.run(20, (lambda m: None) if blindness == "link" else (lambda m: m))
    assert all(fault in decision.faults for decision in unread)


@pytest.mark.parametrize("steps_in_noise", [1, 3, 10, 30])
def test_a_converter_that_repeats_by_chance_is_not_stuck_and_one_that_stops_is(steps_in_noise):
    chance, repeats = random.Random(0), Repeats(by_noise=False)

    def sticks(value):
        if value == repeats.last:
            return repeats.repeated(False, 0.0, 1.0) is FAILED
        return repeats.moved(value)

    assert not any(sticks(round(chance.gauss(0, steps_in_noise))) for _ in range(300_000))
    assert not any(map(sticks, range(100, 160)))
    assert any(sticks(159) for _ in range(35))


@pytest.mark.parametrize(
    ("alarm", "reading"),
    [
        ("OcvsSwapped", "current_a"),
        ("InletOcvFailed", "inlet_ocv_v"),
        ("OutletOcvFailed", "outlet_ocv_v"),
    ],
)
def test_a_reading_that_flickers_hides_neither_a_swap_nor_that_it_is_stuck(alarm, reading):
    table, chance = select_table("5kw"), random.Random(0)
    bench = Bench(table, 0.4 * table.battery.limits.current_a, 0.3, PLANTS["field"])
    stuck = getattr(bench.last(400).measurement, reading)

    def broken(m):
        if alarm == "OcvsSwapped":
            m = m._replace(inlet_ocv_v=m.outlet_ocv_v, outlet_ocv_v=m.inlet_ocv_v)
        else:
            m = m._replace(**{reading: stuck})
        return m._replace(**{reading: math.nan}) if chance.random() < 0.05 else m

    assert all(alarm in decision.faults for decision in bench.run(600, broken)[-50:])
