"""The targets on a battery like a real one. `vrb-sim compare field` runs every seed."""

from dataclasses import replace

import pytest

from gains.battery.model import Direction
from gains.battery.parameters import load_battery
from node.control.types import Fault, Mode, Orders
from plant_sim.physics.flaws import PLANTS, random_flaws
from plant_sim.studies.cycle import Case, Cycle, run_cycle
from plant_sim.studies.field import ROWS

FIELD = PLANTS["field"]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    "name", [next(iter(ROWS)), *(pytest.param(n, marks=slow) for n in list(ROWS)[1:])]
)
def test_the_targets(name):
    row = ROWS[name]
    outcome = run_cycle(row.case(load_battery("5kw"), seed=0))
    assert outcome.safe, outcome
    for half in outcome.halves:
        assert half.scored_share > 0.7
        assert half.error <= row.error
        assert half.travel <= row.travel
        assert abs(half.shut_off_points) <= row.shut_off_points


@slow
@pytest.mark.parametrize("name", list(ROWS)[1::2])
@pytest.mark.parametrize("duty", [{}, {"mode": Mode.ECONOMY}, {"regulation": True}], ids=str)
def test_the_pilot_rig_is_safe_under_every_duty(battery, name, duty):
    outcome = run_cycle(replace(ROWS[name].case(battery, seed=1), **duty))
    assert outcome.safe, outcome


@slow
@pytest.mark.parametrize(("seed", "regulation"), [(4, False), (5, False), (7, False), (20, True)])
def test_plants_that_it_was_not_tuned_on(battery, seed, regulation):
    """Each of these tempts a false alarm: a slow tank, a fine converter, a restless current."""
    case = Case(battery, random_flaws(seed), seed, knows=seed % 4 < 2, regulation=regulation)
    outcome = run_cycle(case)
    assert outcome.safe, outcome


@slow
def test_a_coarse_converter_is_not_taken_for_a_stuck_sensor(battery):
    outcome = run_cycle(Case(battery, replace(FIELD, ocv_step_v=10 / 2**12)))
    assert outcome.safe, outcome


@slow
@pytest.mark.parametrize(("oxidation_state", "knows"), [(3.6, True), (3.4, False), (3.52, True)])
def test_a_large_imbalance_raises_its_alarm_and_narrows_the_window(battery, knows, oxidation_state):
    cycle = Cycle(Case(battery, replace(FIELD, oxidation_state=oxidation_state), knows=knows))
    for direction in [*Direction] * 3:
        cycle.rest(600)
        cycle.half(direction)
    healthy = oxidation_state == 3.52
    assert cycle.outcome.faults == (set() if healthy else {Fault.IMBALANCE})
    first, last = (sum(h.shut_off_points for h in cycle.outcome.halves[i : i + 2]) for i in (0, 4))
    assert (last < first - 5) != healthy
    if knows:
        assert cycle.step().health == pytest.approx(1 if healthy else 0.89, abs=0.05)


@slow
@pytest.mark.parametrize("oxidation_state", [3.6, 3.52])
def test_health_is_found_across_stops_and_lost_replies(battery, oxidation_state):
    cycle = Cycle(Case(battery, replace(FIELD, oxidation_state=oxidation_state)))
    step = cycle.controller.step
    cycle.controller.step = lambda m, orders: step(m if m.heartbeat % 10 else None, orders)
    for direction in [*Direction] * 3:
        for mode, seconds in ((Mode.OFF, 900), (Mode.AUTO, 300)):
            cycle.orders = Orders(mode)
            cycle.rest(seconds)
        cycle.half(direction)
    healthy = oxidation_state == 3.52
    assert (Fault.IMBALANCE in cycle.outcome.faults) != healthy
    assert cycle.step().health == pytest.approx(1 if healthy else 0.89, abs=0.05)


@slow
def test_the_wear_factors_do_not_wander_from_cycle_to_cycle(battery):
    cycle = Cycle(Case(battery, PLANTS["harsh"], knows=False))
    for direction in [*Direction] * 5:
        cycle.rest(600)
        cycle.half(direction)
    assert cycle.outcome.safe, cycle.outcome
    assert cycle.step().estimate.concentration_factor == pytest.approx(1, abs=0.1)
