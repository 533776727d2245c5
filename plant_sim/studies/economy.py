"""Round-trip system efficiency under every strategy."""

from itertools import product

from plant_sim.studies.batch import run_all
from plant_sim.studies.plots import plot_flows
from plant_sim.studies.report import Brief, markdown
from plant_sim.studies.strategies import STRATEGIES, percent, run_strategy, trips

PLOTTED = ("Economy", "Offline optimum", "X_s = 0.14", "Best constant flow")


def study(brief: Brief) -> str:
    cases = [trip for battery in brief.cycled for trip in trips(battery, brief.series)]
    found = iter(run_all("Economy", run_strategy, list(product(cases, STRATEGIES))))
    results = {
        f"{trip.battery.name}, {trip.name}": {name: next(found) for name in STRATEGIES}
        for trip in cases
    }
    plot_flows(
        brief.folder / "economy.png",
        {
            case: {
                name: [60 * step.flow_l_per_s for step in row[name].outcome.steps]
                for name in PLOTTED
            }
            for case, row in results.items()
        },
    )
    tuned = [name for name in STRATEGIES if any(row[name].setting for row in results.values())]
    return "\n".join(
        (
            markdown(
                "Round-trip system efficiency, %",
                ["Strategy", *results],
                ([name, *(percent(row[name]) for row in results.values())] for name in STRATEGIES),
            ),
            markdown(
                "What the tuning chose",
                ["Strategy", *results],
                ([name, *(row[name].setting for row in results.values())] for name in tuned),
            ),
        )
    )
