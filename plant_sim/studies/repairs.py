"""What each repair of the paper's law is worth, and how far the sample time can be stretched."""

from collections.abc import Collection
from dataclasses import replace

from gains.battery.model import Direction
from gains.battery.parameters import Battery
from node.control.controller import Controller
from plant_sim.scenarios.scenario import scored_scenario
from plant_sim.studies.baselines import REPAIRS, PrintedLaw
from plant_sim.studies.report import Brief, markdown, table_for
from plant_sim.studies.scoring import holdable_samples, score_trace
from plant_sim.studies.trace import simulate


def error_without(
    battery: Battery, repairs: Collection[str], direction: Direction, sample_time_s: float = 1.0
) -> float:
    scenario = replace(scored_scenario(battery, "clean", direction, 0), sample_time_s=sample_time_s)
    table = table_for(battery, "paper", sample_time_s)
    trace = simulate(scenario, Controller(table, PrintedLaw(table, repairs)))
    return score_trace(scenario, trace, holdable_samples(scenario)).error


def study(brief: Brief) -> str:
    cases: list[tuple[str, list[str], float]] = [
        ("With every repair", [], 1.0),
        *((f"Without: {words}", [repair], 1.0) for repair, words in REPAIRS.items()),
        *((f"With every repair, τ = {tau:g} s", [], tau) for tau in (5.0, 20.0)),
    ]
    return markdown(
        "The paper's law on the clean plant, seed 0: error × 10⁴",
        ["Law", "Charge", "Discharge"],
        (
            [
                name,
                *(f"{1e4 * error_without(brief.battery, repairs, d, tau):.1f}" for d in Direction),
            ]
            for name, repairs, tau in cases
        ),
    )
