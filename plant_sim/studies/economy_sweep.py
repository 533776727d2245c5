"""How much the economy results depend on the electrode's active area, which nobody has measured."""

from itertools import product

from plant_sim.studies.batch import run_all
from plant_sim.studies.report import Brief, markdown
from plant_sim.studies.strategies import percent, run_strategy, trips, with_losses_scaled

RATIOS = (2, 5, 20, 68)  # the last is the whole surface of a 3 mm felt's fibres
COMPARED = ("Full flow", "Best constant flow", "X_s = 0.14", "Economy", "Offline optimum")


def study(brief: Brief) -> str:
    cases = [
        trips(
            with_losses_scaled(battery, active_area_ratio=ratio / battery.losses.active_area_ratio)
        )[0]
        for battery, ratio in product(brief.cycled, RATIOS)
        if battery.losses
    ]
    found = iter(run_all("Active area", run_strategy, list(product(cases, COMPARED))))
    return markdown(
        "Efficiency on the square wave against the active area, %",
        ["Battery", "Area ratio", *COMPARED],
        (
            [
                trip.battery.name,
                f"{trip.losses.active_area_ratio:g}",
                *(percent(next(found)) for _ in COMPARED),
            ]
            for trip in cases
        ),
    )
