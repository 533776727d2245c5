"""Tune the baselines of `vrb-sim compare`: python -m benchmarks.tune_baselines [NAME ...]

Each is tuned to the least mean of error over target, within the travel targets, on all three plants
and in both directions. The seeds are not those of the published table.
"""

import inspect
import sys
from functools import cache
from itertools import product
from multiprocessing import Pool

import numpy as np
from scipy.optimize import minimize

from gains.battery.model import Direction
from gains.design.table import select_table
from node.control.controller import Controller
from plant_sim.scenarios.scenario import scored_scenario
from plant_sim.studies.baselines import CONTENDERS
from plant_sim.studies.scoring import TARGETS, holdable_samples, score_trace
from plant_sim.studies.trace import simulate

TABLE = select_table()
CASES = list(product(TARGETS, Direction, (100, 101)))


@cache
def holdable(case):
    return holdable_samples(scored_scenario(TABLE.battery, *case))


def run(name, constants, case):
    scenario = scored_scenario(TABLE.battery, *case)
    controller = Controller(TABLE, CONTENDERS[name].law(TABLE, *constants))
    return np.divide(
        score_trace(scenario, simulate(scenario, controller), holdable(case)), TARGETS[case[0]]
    )


def cost(logs, name, pool):
    shares = np.array(pool.starmap(run, [(name, np.exp(logs).tolist(), case) for case in CASES]))
    excess_travel = max(0, shares[:, 1].reshape(-1, 2).mean(axis=1).max() - 1)
    return np.nanmean(shares[:, 0]) * (1 + 5 * excess_travel)


def main():
    with Pool() as pool:
        for name in sys.argv[1:] or ("pi", "pi-feedforward", "fixed-lqr"):
            _, *knobs = inspect.signature(CONTENDERS[name].law).parameters.values()
            start = np.log([knob.default for knob in knobs])
            simplex = np.vstack([start, start + 0.7 * np.eye(len(knobs))])
            options = {"initial_simplex": simplex, "maxfev": 20 * len(knobs)}
            best = minimize(cost, start, (name, pool), "Nelder-Mead", options=options)
            found = (f"{k.name}={v:.3g}" for k, v in zip(knobs, np.exp(best.x), strict=True))
            print(f"{name}: {', '.join(found)}; cost {best.fun:.3f}", flush=True)


if __name__ == "__main__":
    main()
