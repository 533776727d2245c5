"""The node on plants that it was not tuned on: each flaw at a random size and sign."""

import math
from statistics import median

from plant_sim.physics.flaws import random_flaws
from plant_sim.studies.batch import run_all
from plant_sim.studies.cycle import Case, run_cycle
from plant_sim.studies.field import safety
from plant_sim.studies.report import Brief, markdown

PLANTS_PER_SEED = 20


def study(brief: Brief) -> str:
    """Of every four plants, two have a described file and two a bare one."""
    seeds, rows = range(PLANTS_PER_SEED * brief.seeds), []
    for battery in brief.cycled:
        cases = [Case(battery, random_flaws(seed), seed, knows=seed % 4 < 2) for seed in seeds]
        found = list(zip(cases, run_all(f"Random, {battery.name}", run_cycle, cases), strict=True))
        for knows, name in ((True, "described"), (False, "bare")):
            outcomes = [outcome for case, outcome in found if case.knows == knows]
            unsafe = [str(case.seed) for case, o in found if case.knows == knows and not o.safe]
            halves = [half for outcome in outcomes for half in outcome.halves]
            errors = [half.error for half in halves if not math.isnan(half.error)] or [math.nan]
            shut_offs = [half.shut_off_points for half in halves]
            rows.append(
                [
                    f"`{battery.name}`, {name}",
                    f"{median(errors):.4f}, {max(errors):.4f}",
                    f"{max(half.travel for half in halves):.1f}",
                    f"{min(shut_offs):+.1f} to {max(shut_offs):+.1f}",
                    *safety(outcomes),
                    ", ".join(unsafe) or "None",
                ]
            )
    return markdown(
        f"{len(seeds)} random plants",
        [
            *("Battery and file", "Error: median, worst", "Worst travel", "Shut-offs"),
            *("Outlets, %", "Trips, alarms, gassing", "Unsafe plants"),
        ],
        rows,
    )
