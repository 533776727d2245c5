"""The closed loop at each pair of vertices, and the checks on it that need only eigenvalues."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gains.battery.model import Direction, lag_factors
from gains.design.embeddings import Embedding
from gains.design.polytope import Array
from gains.design.table import GainTable, Schedule

# An eigenvalue this near the unit circle cannot be told from one on it.
MARGIN = 1e-9
# The Lyapunov function must also hold while the pump answers this much less or more than believed.
PUMP_GAIN_ERRORS = (0.5, 1.5)


class ClosedLoops(NamedTuple):
    """z⁺ = F·z + G·(w, r), stacked over every pair: the plant at vertex j, the gains of vertex ℓ."""

    f: Array
    g: Array


def closed_loops(embedding: Embedding, schedule: Schedule, *, lag: bool = True) -> ClosedLoops:
    """`eq:zeta+`. With `lag`, z is ζ followed by the pump's flow and the delayed command."""
    pairs = [
        _closed_loop(embedding, rho, gains, lag)
        for rho in schedule.box.vertices()
        for gains in schedule.gains
    ]
    return ClosedLoops(*(np.array(stack) for stack in zip(*pairs, strict=True)))


def uncertain_loops(embedding: Embedding, schedule: Schedule) -> Array:
    """F of every pair at both pump gain errors. The nominal F lies between, so is covered too.

    With a sensing delay, each has one more row and column: see `_with_delay`.
    """
    f = closed_loops(embedding, schedule).f
    command_row = np.eye(f.shape[-1])[:, -1:]
    f = np.vstack([f * (1 + (error - 1) * command_row) for error in PUMP_GAIN_ERRORS])
    samples = delay_samples(embedding)
    return _with_delay(f, samples) if samples else f


def delay_samples(embedding: Embedding) -> int:
    """The paper's design is not certified in any case, and its first state is no sensor's."""
    delayed = embedding.states[0] == "relative_error"
    return math.ceil(embedding.model.sensing_delay_s() / embedding.tau) if delayed else 0


def _with_delay(f: Array, samples: int) -> Array:
    """The loop when the law sees its first state e up to this many samples late, however that varies.

    It then sees e − d, where d sums the latest changes of e, so ‖d‖₂ ≤ samples·‖e⁺ − e‖₂ (Kao and
    Lincoln, 2004). A lag's time constant adds to the same bound. The new column takes in d and the new
    row gives out samples·(e⁺ − e). If the whole contracts in a norm that keeps that last coordinate
    apart from the others, the small-gain theorem makes the delayed loop stable.
    """
    n = f.shape[-1]
    whole = np.pad(f, ((0, 0), (0, 1), (0, 1)))
    whole[:, 1:n, n] = -f[:, 1:, 0]  # σ and the command are all that see e
    whole[:, n, :n] = samples * (f[:, 0] - np.eye(n)[0])
    return whole


def _closed_loop(
    embedding: Embedding, rho: Sequence[float], gains: Sequence[float], lag: bool
) -> tuple[Array, Array]:
    a, b = embedding.augmented(rho)
    n = len(a)
    k, k_w = np.array([gains[:n]]), np.array([[gains[n], 0.0]])
    g = np.zeros((n, 2))
    g[:-1, :1], g[-1, 1] = embedding.matrices(rho).e, embedding.tau
    if lag:
        left, mean = lag_factors(embedding.tau, embedding.model.battery.pump.lag_s)
        pump = np.array([[left, 1 - left], [0, 0]])
        a = np.block([[a, mean * b, (1 - mean) * b], [np.zeros((2, n)), pump]])
        b = np.eye(n + 2)[:, -1:]
        k, g = np.pad(k, ((0, 0), (0, 2))), np.pad(g, ((0, 2), (0, 0)))
    return a - b @ k, g - b @ k_w


def spectral_radius(matrices: Array) -> Array:
    radius: Array = np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
    return radius


def contraction(f: Array, p: Array) -> float | None:
    """The most that √(zᵀPz) can be multiplied by in a sample, if P is a Lyapunov matrix for all F."""
    if p.shape != f.shape[1:] or not np.allclose(p, p.T, rtol=1e-9, atol=0):
        return None
    try:
        root = np.linalg.cholesky(p).T
    except np.linalg.LinAlgError:
        return None
    step = root @ f @ np.linalg.inv(root)
    factor = float(np.sqrt(np.linalg.eigvalsh(step.mT @ step).max()))
    return factor if factor < 1 - MARGIN else None


def is_certified(table: GainTable) -> bool:
    """Whether the stored Lyapunov matrices prove the gains that the table holds now."""
    embedding = table.embedding()
    for direction in Direction:
        schedule = table.schedule(direction)
        if not schedule.certificate or not (p := schedule.certificate.lyapunov):
            return False
        if any(len(row) != len(p) for row in p):
            return False
        if delay_samples(embedding) and any(p[-1][:-1]):
            return False
        if contraction(uncertain_loops(embedding, schedule), np.array(p)) is None:
            return False
    return True
