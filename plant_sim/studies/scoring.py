"""How tracking is scored: the error where the setpoint can be held, and the pump's travel."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gains.battery.model import Model, clamp
from node.control.types import Command
from plant_sim.physics.circuit import Circuit
from plant_sim.physics.plant import Plant
from plant_sim.scenarios.demand import Series
from plant_sim.scenarios.scenario import Scenario
from plant_sim.studies.trace import Trace

HOLDABLE_WITHIN = 0.001
UNSCORED_S, IN_REACH_FOR_S = 900, 180  # for a real plant: in each half, and of each spell in reach


class Score(NamedTuple):
    error: float  # NaN if the setpoint can never be held
    travel: float


TARGETS = {"clean": Score(0.0005, 4), "noisy": Score(0.0010, 12), "worn": Score(0.0012, 12)}


def mean_score(scores: Sequence[Score]) -> Score:
    """A run in which the setpoint is never within reach has no error to average."""
    errors = [s.error for s in scores if not math.isnan(s.error)]
    return Score(fmean(errors) if errors else math.nan, fmean(s.travel for s in scores))


def reference_conversion(scenario: Scenario) -> NDArray[np.float64]:
    """X under a controller that knows the plant and has its pump, but no noise, lag or delay."""
    plc = replace(scenario, flaws=scenario.flaws.wear_only(), obey_limits=False).build()
    conversions = []
    while not scenario.is_over(plc):
        conversions.append(plc.plant.conversion(plc.current_a > 0))
        pump_v = _deadbeat_voltage(plc.plant, plc.current_a, scenario.setpoint)
        plc.answer(Command(pump_v, math.inf, math.inf))
    return np.array(conversions)


def _deadbeat_voltage(plant: Plant, current_a: float, setpoint: float) -> float:
    """Try both ends of the pump's range on copies of the plant, and interpolate."""
    pump = plant.battery.pump

    def outcome(pump_v: float) -> float:
        trial = copy.copy(plant)
        trial.electrolyte = electrolyte = copy.copy(plant.electrolyte)
        electrolyte.stack, electrolyte.tank = electrolyte.stack.copy(), electrolyte.tank.copy()
        trial.advance(pump_v, current_a)
        return trial.conversion(current_a > 0)

    slowest = outcome(pump.min_v)
    if slowest <= setpoint:
        return pump.min_v
    share = (slowest - setpoint) / max(slowest - outcome(pump.max_v), 1e-12)
    return pump.min_v + clamp(share, 0, 1) * (pump.max_v - pump.min_v)


def holdable_samples(scenario: Scenario) -> NDArray[np.intp]:
    """The controller under test never chooses its own samples: the reference does."""
    return np.flatnonzero(
        np.abs(reference_conversion(scenario) - scenario.setpoint) <= HOLDABLE_WITHIN
    )


def settled_samples(trace: Trace) -> NDArray[np.intp]:
    """No controller moves X at once through a real stack, so these are chosen by time."""
    times, signs = trace["time_s"], np.sign(trace["current_a"])
    turned_at = np.maximum.accumulate(np.where(np.diff(signs, prepend=0) != 0, times, 0))
    out_at = np.maximum.accumulate(np.where(trace["within_reach"], 0, times))
    return np.flatnonzero((times - turned_at >= UNSCORED_S) & (times - out_at >= IN_REACH_FOR_S))


def score(
    scenario: Scenario, holdable: NDArray[np.intp], conversion: ArrayLike, flow_l_per_min: ArrayLike
) -> Score:
    """`conversion` is the plant's true X and `flow_l_per_min` the command, sample by sample."""
    errors = np.asarray(conversion) - scenario.setpoint
    errors = errors[holdable[holdable < len(errors)]]
    model = Model(scenario.battery)
    return Score(
        error=math.sqrt(np.mean(errors**2)) if errors.size else math.nan,
        travel=np.abs(np.diff(flow_l_per_min)).sum() / 60 / (model.max_flow - model.min_flow),
    )


def scored_samples(scenario: Scenario, trace: Trace) -> NDArray[np.intp]:
    """Where limits shaped the current, the reference is given the current that really flowed."""
    if isinstance(scenario.build().plant.electrolyte, Circuit):
        return settled_samples(trace)
    if scenario.obey_limits and len(trace) > 1:
        flowed = partial(Series, trace["time_s"].tolist(), trace["current_a"].tolist())
        scenario = replace(scenario, demand=flowed, duration_s=trace["time_s"][-1])
    return holdable_samples(scenario)


def score_trace(
    scenario: Scenario, trace: Trace, holdable: NDArray[np.intp] | None = None
) -> Score:
    holdable = scored_samples(scenario, trace) if holdable is None else holdable
    return score(scenario, holdable, trace["conversion"], trace["flow_command_l_per_min"])
