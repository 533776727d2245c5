"""What the current limits do for the stack's outlet, at the rated current near either end."""

from dataclasses import replace
from functools import partial
from itertools import product

from gains.battery.model import Direction
from gains.battery.parameters import Battery
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from plant_sim.studies.plots import plot_limits
from plant_sim.studies.report import Brief, markdown, run_law
from plant_sim.studies.trace import Trace

PUMPS = {"full": 1.0, "half": 0.5}


def protections(battery: Battery, direction: Direction, pump_factor: float) -> dict[str, Scenario]:
    limits = battery.limits
    percent = limits.soc_max_percent if direction is Direction.CHARGE else limits.soc_min_percent
    scenario = Scenario(
        battery,
        partial(Constant, direction * limits.current_a),
        percent / 100 - direction * 0.15,
        replace(PLANTS["noisy"], pump_factor=pump_factor),
        duration_s=1500,
    )
    unlimited = replace(scenario, obey_limits=False)
    return {
        "with the limits": scenario,
        "shut-off alone": replace(unlimited, until_soc=percent / 100),
        "no limits": unlimited,
    }


def furthest_outlet_percent(trace: Trace, direction: Direction) -> float:
    return float(direction * (direction * trace["outlet_soc_percent"]).max())


def study(brief: Brief) -> str:
    cases, rows = {}, []
    for direction, pump in product(Direction, PUMPS):
        scenarios = protections(brief.battery, direction, PUMPS[pump])
        runs = {name: run_law(scenario, "robust") for name, scenario in scenarios.items()}
        cases[case := f"{direction.name.title()}, {pump} pump"] = runs
        rows.append(
            [case, *(f"{furthest_outlet_percent(t, direction):.1f}" for t in runs.values())]
        )
    limits = brief.battery.limits
    bounds = limits.outlet_min_percent, limits.outlet_max_percent
    plot_limits(brief.folder / "limits.png", cases, bounds)
    return markdown(
        f"Furthest outlet SOC in %, against bounds of {bounds[0]:g} and {bounds[1]:g}",
        ["Case", *map(str.capitalize, scenarios)],
        rows,
    )
