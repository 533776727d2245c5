"""Every law on the scored scenario."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from gains.battery.model import Direction
from plant_sim.scenarios.scenario import Scenario, scored_scenario
from plant_sim.studies.batch import run_all
from plant_sim.studies.plots import plot_runs, plot_scores
from plant_sim.studies.report import Brief, markdown, run_law
from plant_sim.studies.scoring import TARGETS, Score, holdable_samples, mean_score, score_trace


def score_laws(job: tuple[Scenario, Sequence[str]]) -> list[Score]:
    scenario, laws = job
    holdable = holdable_samples(scenario)
    return [score_trace(scenario, run_law(scenario, law), holdable) for law in laws]


def study(brief: Brief) -> str:
    cases = list(product(TARGETS, Direction, range(brief.seeds)))
    jobs = [(scored_scenario(brief.battery, *case), brief.laws) for case in cases]
    results = dict(zip(cases, run_all("Tracking", score_laws, jobs), strict=True))

    def mean(law: str, plant: str, *directions: Direction) -> Score:
        runs = product([plant], directions, range(brief.seeds))
        return mean_score([results[case][brief.laws.index(law)] for case in runs])

    plot_scores(
        brief.folder / "scores.png",
        {law: {plant: mean(law, plant, *Direction) for plant in TARGETS} for law in brief.laws},
    )
    worn = scored_scenario(brief.battery, "worn", Direction.CHARGE, 0)
    runs = {law: run_law(worn, law) for law in ("robust", "paper")}
    plot_runs(brief.folder / "worn.png", "Charging a worn battery with noisy sensors", worn, runs)

    def row(law: str, quantity: int, text: str, scale: float) -> list[str]:
        means = [[mean(law, plant, d)[quantity] for d in Direction] for plant in TARGETS]
        return [
            " / ".join(format(value, text) for value in pair) for pair in np.multiply(means, scale)
        ]

    return markdown(
        f"Tracking: charge / discharge, mean of {brief.seeds} seeds",
        ["Law", *(f"Error × 10⁴, {p}" for p in TARGETS), *(f"Travel, {p}" for p in TARGETS)],
        ([f"`{law}`", *row(law, 0, ".1f", 1e4), *row(law, 1, ".1f", 1)] for law in brief.laws),
    )
