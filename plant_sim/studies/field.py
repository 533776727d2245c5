"""The node on the `field` and `harsh` plants, beside the open loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from gains.battery.parameters import Battery
from node.control.types import Mode
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.batch import run_all
from plant_sim.studies.cycle import Case, Half, Outcome, run_cycle, traced_cycle
from plant_sim.studies.plots import plot_cycles
from plant_sim.studies.report import Brief, markdown


class Row(NamedTuple):
    """With its targets, which are for the `5kw` battery."""

    plant: str
    knows: bool
    one_cell: bool
    error: float
    travel: float
    shut_off_points: float

    def case(self, battery: Battery, seed: int) -> Case:
        return Case(battery, PLANTS[self.plant], seed, self.knows, self.one_cell)


ROWS = {
    "`field`, described": Row("field", True, False, 0.008, 12, 2),
    "`harsh`, described": Row("harsh", True, False, 0.02, 20, 5),
    "`field`, bare": Row("field", False, False, 0.035, 12, 8),
    "`harsh`, bare": Row("harsh", False, False, 0.06, 20, 12),
    "`field`, described, one cell": Row("field", True, True, 0.04, 12, 3),
}
FEW_SEEDS = 2  # one with the plumbing too small, and one with it too large


def mean_half(outcomes: Sequence[Outcome], index: int) -> Half:
    """Means over the seeds, but the shut-off that is furthest off."""
    halves = [outcome.halves[index] for outcome in outcomes]
    errors = [half.error for half in halves if not math.isnan(half.error)]
    return Half(
        fmean(errors) if errors else math.nan,
        fmean(half.scored_share for half in halves),
        fmean(half.travel for half in halves),
        max((half.shut_off_points for half in halves), key=abs),
    )


def safety(outcomes: Sequence[Outcome]) -> list[str]:
    """The extremes of either side's outlet, and all that went wrong."""
    low = min(outcome.outlet_percents[0] for outcome in outcomes)
    high = max(outcome.outlet_percents[1] for outcome in outcomes)
    wrong = sorted({fault for outcome in outcomes for fault in outcome.faults})
    wrong += [f"{trips} s of trips"] if (trips := sum(o.trip_s for o in outcomes)) else []
    wrong += ["gassing"] if any(outcome.gassed for outcome in outcomes) else []
    return [f"{low:.1f} to {high:.1f}", ", ".join(wrong) or "None"]


def _both(outcomes: Sequence[Outcome], text: Callable[[Half], str]) -> str:
    return " / ".join(text(mean_half(outcomes, index)) for index in (0, 1))


def _runs(title: str, groups: Sequence[Sequence[Case]]) -> list[list[Outcome]]:
    found = iter(run_all(title, run_cycle, [case for group in groups for case in group]))
    return [[next(found) for _ in group] for group in groups]


def study(brief: Brief) -> str:
    return "\n".join(_tables(battery, brief) for battery in brief.cycled)


def _tables(battery: Battery, brief: Brief) -> str:
    groups = [[row.case(battery, seed) for seed in range(brief.seeds)] for row in ROWS.values()]
    ours = _runs(f"Field, {battery.name}", groups)
    open_loop = _runs(
        "Open loop", [[replace(case, law="open-loop") for case in g[:FEW_SEEDS]] for g in groups]
    )
    tracking = markdown(
        f"`{battery.name}`: charge / discharge, {brief.seeds} seeds",
        [
            *("Plant and file", "Error", "Open loop's", "Scored, %", "Travel", "Open loop's"),
            *("Worst shut-off", "Outlets, %", "Trips, alarms, gassing"),
        ],
        (
            [
                name,
                *(_both(runs, lambda half: f"{half.error:.4f}") for runs in (mine, theirs)),
                _both(mine, lambda half: f"{100 * half.scored_share:.0f}"),
                *(_both(runs, lambda half: f"{half.travel:.1f}") for runs in (mine, theirs)),
                _both(mine, lambda half: f"{half.shut_off_points:+.1f}"),
                *safety(mine),
            ]
            for name, mine, theirs in zip(ROWS, ours, open_loop, strict=True)
        ),
    )
    few = [case for group in groups for case in group[:FEW_SEEDS]]
    duties = {
        "Economy": [replace(case, mode=Mode.ECONOMY) for case in few if battery.losses],
        "Regulation": [replace(case, regulation=True) for case in few],
    }
    duties = {name: cases for name, cases in duties.items() if cases}
    others = markdown(
        f"`{battery.name}`: those rows under other duties, {min(brief.seeds, FEW_SEEDS)} seeds",
        ["Duty", "Outlets, %", "Trips, alarms, gassing"],
        (
            [name, *safety(runs)]
            for name, runs in zip(duties, _runs("Duties", list(duties.values())), strict=True)
        ),
    )
    first = groups[0][0]
    runs = {law: traced_cycle(replace(first, law=law)) for law in ("robust", "open-loop")}
    title = f"A cycle of the {battery.name} battery on the field plant"
    plot_cycles(brief.folder / f"field-{battery.name}.png", title, battery, runs)
    return f"{tracking}\n{others}"
