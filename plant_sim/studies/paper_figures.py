"""The paper's three simulation figures, and the conditions of its experiment."""

from dataclasses import replace

from gains.battery.model import Direction
from plant_sim.scenarios.scenario import scored_scenario
from plant_sim.studies.plots import plot_runs
from plant_sim.studies.report import Brief, markdown, run_law
from plant_sim.studies.scoring import holdable_samples, score_trace


def study(brief: Brief) -> str:
    charge, discharge = (scored_scenario(brief.battery, "clean", d, 0) for d in Direction)
    noisy = scored_scenario(brief.battery, "noisy", Direction.CHARGE, 0)
    experiment = replace(noisy, soc=0.01, setpoint=0.1)
    rows = []
    for name, title, scenario, laws in (
        ("charge", "Charge, convex combination", charge, ("paper", "printed")),
        ("discharge", "Discharge, convex combination", discharge, ("paper", "printed")),
        ("riccati", "Charge, online Riccati gains", charge, ("riccati", "paper")),
        ("experiment", "X_s = 0.1 from 1 % SOC, noisy plant", experiment, ("robust", "paper")),
    ):
        runs = {law: run_law(scenario, law) for law in laws}
        plot_runs(brief.folder / f"paper-{name}.png", title, scenario, runs)
        holdable = holdable_samples(scenario)
        for law, trace in runs.items():
            error, travel = score_trace(scenario, trace, holdable)
            rows.append([title, f"`{law}`", f"{error * 1e4:.1f}", f"{travel:.1f}"])
    return markdown("The paper's figures, seed 0", ["Figure", "Law", "Error × 10⁴", "Travel"], rows)
