"""`robust` on the worn plant, away from the scored scenario."""

import math
from dataclasses import replace
from functools import partial

from gains.battery.model import Direction
from gains.battery.parameters import Battery
from plant_sim.scenarios.demand import Series, SquareWave
from plant_sim.scenarios.scenario import NOMINAL_LOAD, Scenario, scored_scenario
from plant_sim.studies.batch import run_all
from plant_sim.studies.report import Brief, markdown
from plant_sim.studies.scoring import mean_score
from plant_sim.studies.tracking import score_laws


def variations(battery: Battery, direction: Direction, seed: int) -> dict[str, Scenario]:
    base = scored_scenario(battery, "worn", direction, seed)
    amps = direction * NOMINAL_LOAD * battery.limits.current_a
    far_end = 0.01 if direction is Direction.CHARGE else 0.99
    middle = replace(base, soc=0.5, until_soc=None, duration_s=3600, setpoint=0.08)
    steps = partial(Series, range(0, 2000, 500), (amps, -amps, 0, -amps / 2))
    seconds = range(3600)
    sine = partial(Series, seconds, [amps * math.sin(math.tau * t / 1800) for t in seconds])
    return {
        "X_s = 0.02 at a fifth of the current": replace(
            base, setpoint=0.02, demand=partial(SquareWave, amps / 5, seed)
        ),
        "X_s = 0.07": replace(base, setpoint=0.07),
        "X_s = 0.30": replace(base, setpoint=0.30),
        "τ = 0.1 s": replace(base, sample_time_s=0.1),
        "τ = 5 s": replace(base, sample_time_s=5.0),
        "X_s = 0.1 from 1 % or 99 % SOC": replace(base, soc=far_end, setpoint=0.1),
        "X_s = 0.08, sudden reversals and rests": replace(middle, demand=steps),
        "X_s = 0.08, a sine through zero current": replace(middle, demand=sine),
        "With a flow meter": replace(base, flow_meter=True),
        "Half-cells 5 % out of balance": replace(base, flaws=replace(base.flaws, imbalance=0.05)),
    }


def study(brief: Brief) -> str:
    cases = [variations(brief.battery, d, seed) for d in Direction for seed in range(brief.seeds)]
    jobs = [(case[name], ["robust"]) for name in cases[0] for case in cases]
    scores = iter(run_all("Envelope", score_laws, jobs))
    rows = []
    for name in cases[0]:
        error, travel = mean_score([next(scores)[0] for _ in cases])
        rows.append([name, f"{error * 1e4:.1f}", f"{travel:.1f}"])
    return markdown(
        f"`robust` on the worn plant: both directions, mean of {brief.seeds} seeds",
        ["Variation", "Error × 10⁴", "Travel"],
        rows,
    )
