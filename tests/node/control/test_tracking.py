"""The targets, scored as `docs/results.md` describes."""

from dataclasses import replace

import numpy as np
import pytest

from gains.battery.model import Direction
from node.control.types import State
from plant_sim.scenarios.scenario import scored_scenario
from plant_sim.studies.envelope import variations
from plant_sim.studies.limits import PUMPS, furthest_outlet_percent, protections
from plant_sim.studies.repairs import error_without
from plant_sim.studies.report import run_law
from plant_sim.studies.scoring import TARGETS, holdable_samples, mean_score, score, score_trace
from plant_sim.studies.steps import STEPS, overshoot
from plant_sim.studies.tracking import score_laws

both_ways = pytest.mark.parametrize("direction", Direction, ids=lambda d: d.name)


@pytest.mark.slow
@both_ways
@pytest.mark.parametrize(
    ("plant", "error", "travel"), [("clean", 5e-4, 4), ("noisy", 10e-4, 12), ("worn", 12e-4, 12)]
)
def test_robust_meets_its_targets_over_ten_seeds(battery, direction, plant, error, travel):
    scenarios = [scored_scenario(battery, plant, direction, seed) for seed in range(10)]
    mean = mean_score([score_laws((scenario, ["robust"]))[0] for scenario in scenarios])
    assert mean.error <= error
    assert mean.travel <= travel


@both_ways
@pytest.mark.slow
def test_the_paper_tracks_once_repaired_but_not_as_printed_nor_with_noise(battery, direction):
    repaired, printed = score_laws(
        (scored_scenario(battery, "clean", direction, 0), ["paper", "printed"])
    )
    (noisy,) = score_laws((scored_scenario(battery, "noisy", direction, 0), ["paper"]))
    assert repaired.error <= 3e-4
    assert printed.error > 0.01
    assert noisy.travel > 100 * repaired.travel


@pytest.mark.parametrize(
    ("repair", "direction", "least"),
    [
        ("sign", Direction.CHARGE, 0.01),
        ("feedforward", Direction.DISCHARGE, 0.01),
        ("windup", Direction.CHARGE, 0.01),
        ("windup", Direction.DISCHARGE, 0.01),
    ],
)
def test_the_papers_law_needs_this_repair(battery, repair, direction, least):
    assert error_without(battery, [repair], direction) > least


@pytest.mark.slow
@both_ways
def test_robust_behaves_across_the_envelope(battery, direction):
    for name, scenario in variations(battery, direction, 0).items():
        trace = run_law(scenario, "robust")
        error, travel = score_trace(scenario, trace, holdable_samples(scenario))
        assert error <= 0.02 * scenario.setpoint, name
        assert travel <= 0.01 * len(trace), name


@pytest.mark.parametrize("plant", TARGETS)
@pytest.mark.parametrize("sample_time_s", [pytest.param(0.1, marks=pytest.mark.slow), 1.0, 5.0])
@pytest.mark.parametrize(("before", "after"), STEPS)
def test_a_setpoint_step_overshoots_by_a_tenth_at_most(
    battery, plant, sample_time_s, before, after
):
    """On every seed. Noise leaves X a little short on some, so that it arrives is judged on the mean."""
    seeds = range(1 if plant == "clean" else 3 if sample_time_s < 1 else 10)
    found = [overshoot(battery, plant, sample_time_s, before, after, seed) for seed in seeds]
    assert max(found) <= 0.10
    assert np.mean(found) >= -0.02


@both_ways
@pytest.mark.parametrize("pump", PUMPS)
def test_the_outlet_stays_inside_with_the_limits_and_not_without(battery, direction, pump):
    runs = [run_law(s, "robust") for s in protections(battery, direction, PUMPS[pump]).values()]
    limited, shut_off_alone, unlimited = (
        abs(furthest_outlet_percent(t, direction) - 50) for t in runs
    )
    assert limited <= 42 < shut_off_alone < 49.9 < unlimited

    trace = runs[0]
    open_for = trace[: np.argmax(trace["state"] == State.MAINTENANCE)]
    limit = open_for["charge_limit_a" if direction is Direction.CHARGE else "discharge_limit_a"]
    assert limit[9] == 30
    assert limit[-1] < 12
    assert np.abs(np.diff(limit[10:])).max() < 1  # once the pump is up to speed


def test_the_scored_samples_are_where_the_pump_is_off_its_limits(battery):
    """At a steady 20 A that is from about 55 to 80 % SOC."""
    scenario = replace(
        scored_scenario(battery, "clean", Direction.CHARGE, 0), demand=lambda: lambda t, c: 20
    )
    holdable, trace = holdable_samples(scenario), run_law(scenario, "paper")
    assert trace["soc_percent"][holdable[[0, -1]]] == pytest.approx([55, 80], abs=1.5)

    off_by = np.full(len(trace), 0.14 + 0.01)
    assert score(scenario, holdable, off_by, [0.78, 1.7133, 0.78]) == pytest.approx(
        (0.01, 2), rel=1e-3
    )
