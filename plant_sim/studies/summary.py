"""What `vrb-sim run` says of a run, so that a good score cannot hide a pump at its limit."""

import math
from collections.abc import Iterator

import numpy as np

from gains.battery.model import Model
from gains.battery.plausibility import plausibility_warnings
from gains.battery.reach import reach_table
from plant_sim.scenarios.scenario import Scenario
from plant_sim.studies.scoring import score_trace, scored_samples
from plant_sim.studies.trace import Trace


def summary(scenario: Scenario, trace: Trace) -> Iterator[str]:
    scored = scored_samples(scenario, trace)
    error, travel = score_trace(scenario, trace, scored)
    share, pump = np.sum(scored < len(trace)) / len(trace), scenario.battery.pump
    yield (
        f"{len(trace)} samples, SOC {trace['soc_percent'][0]:.1f} to "
        f"{trace['soc_percent'][-1]:.1f} %, pump travel {travel:.1f}"
    )
    if (loaded := trace[trace["current_a"] != 0]).size:
        overall = math.sqrt(np.mean((loaded["conversion"] - scenario.setpoint) ** 2))
        least, most = (100 * np.mean(loaded["pump_v"] == end) for end in (pump.min_v, pump.max_v))
        yield (
            f"Over all samples under current, X is {overall:.3f} off. The pump is at its maximum "
            f"for {most:.1f} % of them, and at its minimum for {least:.1f} %."
        )
    if math.isnan(error):
        yield "No sample is scored: the setpoint is never within reach for long enough."
    else:
        yield f"RMS error {error:.5f} on the {100 * share:.1f} % of samples where X_s can be held."
    yield from ("", *reach_table(Model(scenario.battery), scenario.setpoint))
    yield from (*plausibility_warnings(scenario.battery), "")
