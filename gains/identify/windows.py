"""A log on an even grid, cut into windows that are each simulated from their own start.

So no error grows over days, a gap costs only its own window, and all windows run side by side.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gains.battery.model import Model, clamp
from gains.design.polytope import Array
from gains.errors import UserError
from gains.tabular.log import Log

STEPS_PER_WASHOUT = 6  # of the stack, at full flow
LEAD, SCORED = 90, 180  # steps of a window: to find its state, and then to be judged
LEAST_SCORED = 30
BRIDGED = 3  # steps without a current or a pump, over which the last value holds
REFILL_WASHOUTS = 2.0  # after the pump has stood, until the OCV cells are believed
INPUTS = ("pump", "current")


@dataclass(frozen=True)
class Windows:
    """Each series has a row for each step, and a column for each window."""

    step_s: float
    series: Mapping[str, Array]
    steps: NDArray[np.intp]  # each entry's place on the whole grid
    whole_soc: Array  # on that grid, roughly, and without gaps

    def __len__(self) -> int:
        return int(self.steps.shape[1])

    def only(self, chosen: slice | NDArray[np.intp]) -> Self:
        series = {name: values[:, chosen] for name, values in self.series.items()}
        return type(self)(self.step_s, series, self.steps[:, chosen], self.whole_soc)

    def scored(self, name: str) -> Array:
        return self.series[name][LEAD:]


def cut(log: Log, model: Model) -> Windows:
    row_s = float(np.median(np.diff(log.seconds)))
    step_s = max(clamp(model.stack_l / model.max_flow / STEPS_PER_WASHOUT, 2, 60), row_s)
    if step_s * model.max_flow > model.tank_l:
        raise UserError(
            f"{log.path} has a row only every {row_s:.3g} s, in which the pump can turn the tank "
            "over; log every 10 s or more often, or check --time-unit"
        )
    grid, usable = _on_a_grid(log, model, step_s, max(BRIDGED * step_s, 5 * row_s))
    firsts, ends = [], []
    for start, end in np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2):
        for first in range(start, end - LEAD - LEAST_SCORED + 1, SCORED):
            firsts.append(first)
            ends.append(end)
    wanted = np.add.outer(np.arange(LEAD + SCORED), np.array(firsts, int))
    steps = np.minimum(wanted, np.array(ends, int) - 1)
    series = {
        name: values[steps]
        if name in _DRIVING
        else np.where(wanted == steps, values[steps], np.nan)
        for name, values in grid.items()
    }
    windows = Windows(step_s, series, steps, grid["soc"])
    seen = np.isfinite(series["inlet_ocv" if log.has("inlet_ocv") else "stack_voltage"])
    windows = windows.only(np.flatnonzero(seen[:LEAD].any(axis=0) & seen[LEAD:].any(axis=0)))
    if len(windows) < 2:
        minutes = math.ceil((LEAD + SCORED + LEAST_SCORED) * step_s / 60)
        raise UserError(
            f"{log.path} is too short to fit; it needs {minutes} minutes without a gap and with "
            "the pump running, and better six hours. If it has those, check --time-unit"
        )
    return windows


_DRIVING = ("line_flow", "current", "temperature", "soc", "late")  # which have no gaps


def _on_a_grid(
    log: Log, model: Model, step_s: float, longest_s: float
) -> tuple[dict[str, Array], NDArray[np.bool_]]:
    """Means over each step, and the steps in which the inputs are known."""
    times, battery = _without_long_gaps(log.seconds, 2 * longest_s), model.battery
    edges = np.arange(0, times[-1], step_s)
    bins = np.minimum(times // step_s, len(edges) - 1).astype(int)

    def mean(values: Array) -> Array:
        known = np.isfinite(values)
        sums, counts = (np.bincount(bins[known], w, len(edges))[:-1] for w in (values[known], None))
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)

    references, flows = np.array(battery.pump.points()).T
    line_flow = np.interp(log.columns["pump"], references, flows / 60, left=0.0)
    grid = {name: mean(values) for name, values in log.columns.items() if name not in INPUTS}
    grid["line_flow"], has_flow = _held(times + battery.pump.lag_s, line_flow, edges, longest_s)
    grid["current"], has_current = _held(times, log.columns["current"], edges, longest_s)
    grid["temperature"] = _filled(grid["temperature"], battery.electrolyte.temperature_c)
    # In steps, from a step's middle to the mean time of its rows.
    grid["late"] = np.nan_to_num(mean(times / step_s - bins - 0.5))

    stands = grid["line_flow"] < model.min_flow / 4
    litres = np.cumsum(grid["line_flow"] * step_s)
    since_l = litres - np.maximum.accumulate(np.where(stands & has_flow, litres, -np.inf))
    for name in ("inlet_ocv", "outlet_ocv", "stack_voltage"):
        grid[name][since_l < REFILL_WASHOUTS * model.stack_l] = np.nan
    # Where the current steps, a few rows say little of the step's mean voltage.
    grid["stack_voltage"][
        np.abs(mean(log.columns["current"]) - grid["current"]) > 0.01 * model.rated_a
    ] = np.nan
    grid["soc"] = _rough_soc(grid, model, log.has("inlet_ocv"))
    return grid, has_flow & has_current


def _without_long_gaps(seconds: Array, longest_s: float) -> Array:
    """A week's gap needs no week of grid."""
    return np.append(0.0, np.cumsum(np.minimum(np.diff(seconds), longest_s)))


def _held(
    times: Array, values: Array, edges: Array, longest_s: float
) -> tuple[Array, NDArray[np.bool_]]:
    """The mean in each step of values that each hold until the next, and whether one held too long."""
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    lengths = np.diff(times)
    sums, gaps = (
        np.diff(np.interp(edges, times, np.append(0.0, np.cumsum(weights * lengths))))
        for weights in (values[:-1], lengths > longest_s)
    )
    inside = (edges[:-1] >= times[0]) & (edges[1:] <= times[-1])
    return sums / np.diff(edges), inside & (gaps < 1e-6)


def _filled(values: Array, default: float) -> Array:
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return np.full(len(values), default)
    return np.interp(np.arange(len(values)), known, values[known])


def _rough_soc(grid: Mapping[str, Array], model: Model, has_ocv: bool) -> Array:
    stack, losses, volts = model.battery.stack, model.battery.losses, grid["inlet_ocv"]
    if not has_ocv:
        density = grid["current"] / (stack.electrode_length_cm * stack.electrode_height_cm)
        drop_v = density * (losses.area_resistance_ohm_cm2 if losses else 2.0)
        volts = grid["stack_voltage"] / stack.cells - drop_v
    socs = map(model.soc, _filled(volts, model.formal_v).tolist(), grid["temperature"].tolist())
    return np.clip(list(socs), 0.02, 0.98)
