"""Least squares on the windows, with what is believed beforehand as further rows.

What a model leaves unexplained is slow, so neighbouring residuals say much the same. Each sensor's
weight is therefore its residual's size times the root of the steps for which a residual lasts. That
is what makes the uncertainties honest.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares

from gains.battery.model import Model
from gains.design.polytope import Array
from gains.identify.simulation import Simulation
from gains.identify.unknowns import Unknown
from gains.identify.windows import SCORED, Windows

SENSORS = ("inlet_ocv", "outlet_ocv", "stack_voltage", "flow")
ROUNDS = 3  # each with the weights that the one before has shown
OUTLIER = 4.0  # deviations, beyond which a residual counts ever less
DIFFERENCE_STEP = 1e-4  # for a derivative, in units of the unknown's prior_sigma
BLOCKS = (30, SCORED)  # steps
AT_ONCE = 48  # windows, which bounds the memory


@dataclass(frozen=True)
class Fit:
    simulation: Simulation
    unknowns: Mapping[str, Unknown]
    x: Array  # each free one's distance from its guess, in units of its prior_sigma
    covariance: Array

    def estimate(self, of: Callable[[SimpleNamespace], Array]) -> tuple[float, float]:
        """Any function of the unknowns, and its standard deviation."""
        values = of(_trials(self.unknowns, _perturbed(self.x)))
        slopes = (values[1:] - values[0]) / DIFFERENCE_STEP
        return float(values[0]), float(np.sqrt(slopes @ self.covariance @ slopes))

    def readings(self, windows: Windows) -> dict[str, Array]:
        found = _readings(self.simulation, _trials(self.unknowns, self.x[None]), windows)
        return {name: values[..., 0] for name, values in found.items()}


def fit(model: Model, windows: Windows, unknowns: Mapping[str, Unknown]) -> Fit:
    simulation = Simulation(model, windows)
    free = [unknown for unknown in unknowns.values() if unknown.prior_sigma]
    low, high = np.array([[(e - u.guess) / u.prior_sigma for e in (u.low, u.high)] for u in free]).T
    # No sensor is taken to be truer than this.
    floors = 5e-5, 5e-5, 2e-4 * model.battery.stack.cells, 0.1 * model.max_flow
    least = dict(zip(SENSORS, floors, strict=True))
    measured = {n: v for n in SENSORS if np.isfinite(v := windows.scored(n)).sum() > 10}
    weights: dict[str, tuple[float, float]] = {}

    def errors(xs: Array) -> dict[str, Array]:
        found = _readings(simulation, _trials(unknowns, xs), windows)
        errors = {name: found[name] - values[..., None] for name, values in measured.items()}
        if (
            "outlet_ocv" in errors and "inlet_ocv" in errors
        ):  # the cells' gap is what shows the flow
            errors["outlet_ocv"] -= errors["inlet_ocv"]
        return errors

    def rows(xs: Array) -> Array:
        parts = [xs.T]
        for name, error in errors(xs).items():
            size, steps = weights[name]
            scaled = error[np.isfinite(error[..., 0])] / size
            parts.append(scaled / (1 + (scaled / OUTLIER) ** 2) ** 0.25 / np.sqrt(steps))
        return np.vstack(parts)

    def residuals(x: Array) -> Array:
        return rows(x[None])[:, 0]

    def jacobian(x: Array) -> Array:
        found = rows(_perturbed(x))
        return (found[:, 1:] - found[:, :1]) / DIFFERENCE_STEP

    x = np.zeros(len(free))
    for _ in range(ROUNDS):
        for name, error in errors(x[None]).items():
            weights[name] = _size_and_steps(error[..., 0], least[name])
        x = least_squares(residuals, x, jacobian, (low, high), ftol=2e-3, max_nfev=25).x
    slopes = jacobian(x)
    return Fit(simulation, unknowns, x, np.linalg.inv(slopes.T @ slopes).astype(float))


def _size_and_steps(error: Array, least: float) -> tuple[float, float]:
    """A residual's usual size, and the steps that it lasts, as its sums over blocks show."""
    known = np.isfinite(error)
    if not known.any():
        return least, 1.0
    size = max(float(np.quantile(np.abs(error[known]), 0.9)) / 1.64, least)
    tame = np.clip(np.nan_to_num(error), -OUTLIER * size, OUTLIER * size)
    sums = (np.add.reduceat(tame, np.arange(0, len(tame), block)) for block in BLOCKS)
    steps = max(float(np.sum(each**2)) for each in sums) / max(float(np.sum(tame**2)), 1e-30)
    return size, max(steps, 1.0)


def _perturbed(x: Array) -> Array:
    return np.vstack([x, x + DIFFERENCE_STEP * np.eye(len(x))])


def _trials(unknowns: Mapping[str, Unknown], xs: Array) -> SimpleNamespace:
    columns = iter(xs.T)
    return SimpleNamespace(
        **{
            name: u.guess + u.prior_sigma * (next(columns) if u.prior_sigma else np.zeros(len(xs)))
            for name, u in unknowns.items()
        }
    )


def _readings(
    simulation: Simulation, trials: SimpleNamespace, windows: Windows
) -> dict[str, Array]:
    parts = [
        simulation.readings(trials, windows.only(slice(first, first + AT_ONCE)))
        for first in range(0, len(windows), AT_ONCE)
    ]
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in SENSORS}
