"""From a battery to a gain table: an LQR at each vertex of the box."""

from collections.abc import Sequence

import numpy as np

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT, Direction, Model
from gains.battery.parameters import Battery
from gains.design.choices import Design
from gains.design.embeddings import EMBEDDINGS, Embedding
from gains.design.embeddings.base import Weights
from gains.design.lqr import feedback_gain, solve_riccati
from gains.design.polytope import Box
from gains.design.table import GainTable, Schedule
from gains.errors import UserError

MAX_WASHOUT_PER_SAMPLE = 0.6  # beyond it, Euler's step no longer describes the stack


def lqr_gains(embedding: Embedding, rho: Sequence[float], weights: Weights) -> list[float]:
    """(K_ζ, K_w) at one point, exactly as `eq:Kvert` gives them."""
    a, b = embedding.augmented(rho)
    p = solve_riccati(a, b, np.diag(weights.q), weights.r)
    plant = embedding.matrices(rho)
    return [*feedback_gain(a, b, p, weights.r).tolist(), (np.linalg.pinv(plant.b) @ plant.e).item()]


def with_physical_sign(gains: Sequence[float]) -> list[float]:
    """σ grows while X is too low, and only less flow raises X, so K_σ must be positive."""
    *k_x, k_sigma, k_w = gains
    return [*k_x, abs(k_sigma), k_w]


def design_table(battery: Battery, design: Design, sample_time_s: float) -> GainTable:
    """A table with no certificate yet."""
    model = Model(battery)
    check_feasible(model, sample_time_s)
    embedding = EMBEDDINGS[design](model, sample_time_s)
    weights = embedding.weights()
    weights = Weights(q=_rounded(weights.q), r=weights.r)

    def schedule(direction: Direction) -> Schedule:
        exact = embedding.box(direction)
        box = Box(low=_rounded(exact.low), high=_rounded(exact.high))
        try:
            rows = [lqr_gains(embedding, rho, weights) for rho in box.vertices()]
        except np.linalg.LinAlgError:
            raise UserError(
                f"the {design} design has a vertex that cannot be stabilised for this battery "
                "(the paper design needs crossover above 0); use --design robust"
            ) from None
        return Schedule(box=box, gains=tuple(_rounded(with_physical_sign(row)) for row in rows))

    return GainTable(
        format=1,
        design=design,
        sample_time_s=sample_time_s,
        battery=battery,
        weights=weights,
        parameters=embedding.parameters,
        columns=(*(f"K_{state}" for state in embedding.states), "K_w"),
        charge=schedule(Direction.CHARGE),
        discharge=schedule(Direction.DISCHARGE),
    )


def reachable_conversion(model: Model) -> tuple[float, float]:
    """The least and greatest steady X between the shut-offs, from a tenth of the rated current up."""
    limits = model.battery.limits
    ends = (limits.soc_min_percent / 100, limits.soc_max_percent / 100)
    headrooms = [*ends, *(1 - soc for soc in ends)]
    return (
        model.steady_conversion(limits.current_a / 10, model.max_flow, max(headrooms)),
        model.steady_conversion(limits.current_a, model.min_flow, min(headrooms)),
    )


def check_feasible(model: Model, sample_time_s: float) -> None:
    """Refuse parameters that are each possible but make no battery together."""
    least, greatest = reachable_conversion(model)
    if greatest < MIN_SETPOINT or least > MAX_SETPOINT:
        found = (
            f"too strong: X never exceeds {greatest:.2g}"
            if greatest < MIN_SETPOINT
            else f"too weak: X never falls below {least:.2g}"
        )
        raise UserError(
            f"the pump ({model.min_flow * 60:.3g} to {model.max_flow * 60:.3g} L/min) is {found}, "
            f"so no setpoint from {MIN_SETPOINT} to {MAX_SETPOINT} can be held; check "
            "pump.slope_v_per_l_per_min, pump.min_v, pump.max_v, stack.cells and limits.current_a"
        )
    self_discharge_a = model.self_discharge(1.0) * model.coulombs_per_l * model.stack_l
    if self_discharge_a >= model.battery.limits.current_a:
        raise UserError(
            f"crossover discharges this stack with up to {self_discharge_a:.3g} A, more than "
            "limits.current_a can put back; check stack.crossover_cm_per_s and its unit"
        )
    longest_s = MAX_WASHOUT_PER_SAMPLE / (model.max_flow * model.exchange_per_l(0.0))
    if sample_time_s > longest_s:
        raise UserError(
            f"a sample time of {sample_time_s:g} s is too long for a {model.stack_l:.3g} L stack "
            f"and a {model.tank_l:.3g} L tank at {model.max_flow * 60:.3g} L/min; use a --tau "
            f"below {longest_s:.3g}, or check the electrode's size and electrolyte.tank_volume_l"
        )


def _rounded(values: Sequence[float]) -> tuple[float, ...]:
    """Seven digits: readable, and far finer than any parameter is known."""
    return tuple(float(f"{value:.7g}") for value in values)
