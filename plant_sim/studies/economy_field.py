"""Economy on the `field` plant, beside the best simple ways of pumping there."""

from dataclasses import replace

from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.batch import run_all
from plant_sim.studies.cycle import described
from plant_sim.studies.report import Brief, markdown
from plant_sim.studies.round_trip import Trip
from plant_sim.studies.strategies import STRATEGIES, Result, economy, percent, trips

NAMES = ("Best constant flow", "Best constant flow factor", "Economy")


def _run(job: tuple[Trip, str]) -> Result:
    trip, name = job
    if name == "Economy":
        return economy(trip, described(trip.battery, PLANTS["field"], 0.75))
    return STRATEGIES[name](trip)


def study(brief: Brief) -> str:
    cases = [replace(trips(battery)[0], flaws=PLANTS["field"]) for battery in brief.cycled]
    found = iter(run_all("Economy", _run, [(trip, name) for name in NAMES for trip in cases]))
    return markdown(
        "Efficiency on the `field` plant and the square wave, %",
        ["Strategy", *(trip.battery.name for trip in cases)],
        ([name, *(percent(next(found)) for _ in cases)] for name in NAMES),
    )
