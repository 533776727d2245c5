"""What is said to be available really flows, and each limit gives its true reason."""

import copy

import pytest

from gains.battery.model import Direction
from gains.battery.parameters import load_battery
from node.control.types import CurrentLimit, FlowLimit, Mode, Orders
from node.process.sample import Sample
from node.process.snapshot import Snapshot
from node.web.sentence import sentence
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.cycle import Case, Cycle
from tests.node.control.bench import Bench


def available(decision, direction):
    """W and kWh."""
    return decision.outlook[direction < 0], decision.outlook[2 + (direction < 0)]


def can_draw(cycle, watts):
    """On a copy, at constant power for a minute."""
    cycle = copy.deepcopy(cycle)
    plc = cycle.plc
    plc.demand = lambda *_: watts / plc.plant.stack_v(watts / plc.plant.stack_v(plc.demand_a))
    for _ in range(60):
        cycle.step()
        if abs(plc.current_a) < 0.999 * abs(plc.demand_a):
            return False
    return True


def forecasts(preset, knows):
    """Over a cycle at half the rating: each forecast of energy and what then flowed, and of power."""
    cycle = Cycle(Case(load_battery(preset), PLANTS["field"], knows=knows))
    plc, amps = cycle.plc, cycle.plc.plant.battery.limits.current_a / 2
    energies, powers = [], []
    for direction in Direction:
        cycle.rest(600)
        decision, flowed, said = cycle.step(), [0.0], []
        while decision.command[1 + (direction < 0)]:
            if len(flowed) % 500 == 1:
                watts, kwh = available(decision, direction)
                said.append((kwh, flowed[-1]))
                limit_a = decision.command[1 + (direction < 0)]
                share = watts / (limit_a * plc.plant.stack_v(direction * limit_a))
                powers.append((share, can_draw(cycle, direction * watts)))
            plc.demand = lambda *_, direction=direction: direction * amps
            decision = cycle.step()
            flowed.append(
                flowed[-1] + abs(plc.current_a) * plc.plant.stack_v(plc.current_a) / 3.6e6
            )
        assert available(decision, direction) == (0, 0)
        energies += [(kwh, flowed[-1] - before, flowed[-1]) for kwh, before in said]
    return energies, powers


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["pilot", "5kw"])
def test_on_field_the_energy_flows_and_the_power_can_be_drawn(preset):
    energies, powers = forecasts(preset, knows=True)
    for said, flowed, whole in energies:
        assert said == pytest.approx(flowed, rel=0.05, abs=0.01 * whole)
    assert all(drawn for _, drawn in powers)
    assert sorted(share for share, _ in powers)[len(powers) // 2] > 0.9


def said(bench, samples, **options):
    decision = bench.last(samples, **options)
    sample = Sample.unpacked(Sample(decision, 0.0, True, [], 0, 0.0, 0.0, 0, 0).packed())
    assert sample.decision.reasons == decision.reasons
    values = {name: reading.value for name, reading in Snapshot.of(sample).readings.items()}
    return decision.reasons, sentence(values | {"Mode": bench.orders.mode})


@pytest.mark.parametrize(
    ("amps", "soc", "orders", "reason", "words"),
    [
        (20, 0.6, Orders(), FlowLimit.NOTHING, "Charging at 20.0 A; the pump holds X"),
        (-25, 0.3, Orders(setpoint=0.05), FlowLimit.PUMP_AT_MAXIMUM, "Discharging at 25.0 A; the"),
        (3, 0.3, Orders(), FlowLimit.PUMP_AT_MINIMUM, "at its minimum, so X cannot rise"),
        (0, 0.5, Orders(), FlowLimit.NO_CURRENT, "At rest; "),
        (20, 0.91, Orders(), FlowLimit.NO_CURRENT, "Full and at rest; "),
        (20, 0.5, Orders(Mode.MANUAL), FlowLimit.MANUAL, "in Manual"),
        (20, 0.5, Orders(Mode.OFF), FlowLimit.STOPPED, "Off: "),
    ],
)  # fmt: skip
def test_why_x_is_where_it_is(table, amps, soc, orders, reason, words):
    bench = Bench(table, amps, soc)
    bench.orders = orders
    reasons, text = said(bench, 250)
    assert reasons.flow == reason
    assert words in text


@pytest.mark.parametrize(
    ("soc", "seen", "reason", "words"),
    [
        (0.3, {}, CurrentLimit.RATING, "limited by the rating"),
        (0.3, {"temperature_c": 43.0}, CurrentLimit.TEMPERATURE, "limited by the temperature"),
        (0.3, {"temperature_c": 60.0}, CurrentLimit.TEMPERATURE, "the temperature allows no"),
        (0.3, {"stack_v": 9 * 1.8}, CurrentLimit.CELL_VOLTAGE, "cell voltage"),
        (0.895, {}, CurrentLimit.NEAR_SHUT_OFF, "approach to the shut-off"),
        (0.3, {"local_control": True}, CurrentLimit.FAULT, "Stopped by a fault"),
    ],
)
def test_what_holds_the_charge_limit_down(table, soc, seen, reason, words):
    reasons, text = said(Bench(table, 40, soc), 40, tamper=lambda m: m._replace(**seen))
    assert reasons.charge == reason
    assert words in text
