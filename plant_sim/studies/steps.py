"""How far `robust` overshoots a step of the setpoint."""

from functools import partial
from itertools import product

from gains.battery.parameters import Battery
from node.control.controller import Controller
from node.control.types import Orders
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from plant_sim.studies.batch import run_all
from plant_sim.studies.report import Brief, markdown, table_for
from plant_sim.studies.scoring import TARGETS
from plant_sim.studies.trace import simulate

SAMPLE_TIMES_S = (0.1, 1.0, 5.0)
STEPS = ((0.08, 0.11), (0.11, 0.09))


def overshoot(
    battery: Battery, plant: str, sample_time_s: float, before: float, after: float, seed: int
) -> float:
    """Of the true X after a setpoint step at half the rated current, as a share of the step."""
    step_s = 600
    scenario = Scenario(
        battery, partial(Constant, battery.limits.current_a / 2), 0.45, PLANTS[plant], seed,
        sample_time_s, duration_s=step_s + 400,
    )  # fmt: skip
    trace = simulate(
        scenario,
        Controller(table_for(battery, "robust", sample_time_s)),
        lambda time_s: Orders(setpoint=before if time_s < step_s else after),
    )
    beyond = (trace["conversion"][trace["time_s"] >= step_s] - after) / (after - before)
    return float(beyond.max())


def _worst(job: tuple[Battery, str, float, int]) -> float:
    battery, plant, tau, seeds = job
    runs = product(STEPS, range(1 if plant == "clean" else seeds))
    return max(overshoot(battery, plant, tau, *step, seed) for step, seed in runs)


def study(brief: Brief) -> str:
    jobs = [(brief.battery, plant, tau, brief.seeds) for tau in SAMPLE_TIMES_S for plant in TARGETS]
    worst = iter(run_all("Steps", _worst, jobs))
    return markdown(
        f"Overshoot of a setpoint step in %, worst of {brief.seeds} seeds",
        ["τ", *TARGETS],
        ([f"{tau:g} s", *(f"{100 * next(worst):.1f}" for _ in TARGETS)] for tau in SAMPLE_TIMES_S),
    )
