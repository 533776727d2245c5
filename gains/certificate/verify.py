"""The search for a stability certificate. Whatever a solver returns is checked by eigenvalues."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.optimize import minimize

from gains.battery.model import Direction
from gains.certificate.closed_loop import (
    MARGIN,
    ClosedLoops,
    closed_loops,
    contraction,
    spectral_radius,
    uncertain_loops,
)
from gains.certificate.sdp import symmetric_basis, widest_margin
from gains.design.embeddings import Embedding
from gains.design.polytope import Array
from gains.design.table import Certificate, GainTable, Matrix, Schedule

Complex = NDArray[np.complex128]

ATTEMPTS = 3


def verify(table: GainTable) -> GainTable:
    """The same table with a fresh certificate for each direction, passed or failed."""
    embedding = table.embedding()
    bare = [table.schedule(d).model_copy(update={"certificate": None}) for d in Direction]
    found = {schedule: certify(embedding, schedule) for schedule in set(bare)}  # they may be equal
    charge, discharge = (s.model_copy(update={"certificate": found[s]}) for s in bare)
    return table.model_copy(update={"charge": charge, "discharge": discharge})


def certify(embedding: Embedding, schedule: Schedule) -> Certificate:
    loops = closed_loops(embedding, schedule)
    unstable = _count_unstable(loops)
    # One unstable pair rules out both V and P, so there is nothing to search for.
    v = _centre_eigenvectors(loops.f) if unstable else find_transformation(loops.f)
    radius = float(spectral_radius(comparison_matrix(loops.f, v)))
    schur = radius < 1 - MARGIN
    uncertain = uncertain_loops(embedding, schedule)
    p = None if unstable else find_lyapunov(uncertain, loops.f.shape[-1])
    return Certificate(
        controllable_vertices=sum(
            is_controllable(*embedding.augmented(rho)) for rho in schedule.box.vertices()
        ),
        unstable_pairs=unstable,
        unstable_pairs_without_lag=_count_unstable(closed_loops(embedding, schedule, lag=False)),
        lambda_radius=radius,
        transformation=(_stored(v.real), _stored(v.imag)) if schur else None,
        ultimate_bound=(
            tuple(ultimate_bound(loops, v, embedding.input_bounds()).tolist()) if schur else None
        ),
        lyapunov=None if p is None else _stored(p),
        contraction=None if p is None else contraction(uncertain, p),
    )


def is_controllable(a: Array, b: Array) -> bool:
    """Kalman's rank test. It runs on A − I with rows and columns scaled, which keeps the rank."""
    shifted = a - np.eye(len(a))
    krylov = np.hstack([np.linalg.matrix_power(shifted, k) @ b for k in range(len(a))])
    for axis in (0, 1):
        sizes = np.abs(krylov).max(axis=axis, keepdims=True)
        krylov = krylov / np.where(sizes > 0, sizes, 1)
    return bool(np.linalg.matrix_rank(krylov) == len(a))


def comparison_matrix(f: Array, v: Complex) -> Array:
    """Λ of `eq:Lambda`."""
    worst: Array = np.abs(np.linalg.solve(v, f @ v)).max(axis=0)
    return worst


def ultimate_bound(loops: ClosedLoops, v: Complex, input_bounds: tuple[float, float]) -> Array:
    """ζ̄ of `eq:zetabar`."""
    drive = np.abs(np.linalg.solve(v, loops.g)).max(axis=0) @ np.array(input_bounds)
    leak = np.eye(len(v)) - comparison_matrix(loops.f, v)
    bound: Array = np.abs(v) @ np.linalg.solve(leak, drive)
    return bound


def find_transformation(f: Array) -> Complex:
    """The V with the least spectral radius of Λ that a local search finds. It may miss the best."""
    n = f.shape[-1]
    v = _centre_eigenvectors(f)

    def moved(x: Array) -> Complex:
        return v @ (np.eye(n) + (x[: n * n] + 1j * x[n * n :]).reshape(n, n))

    def radius(x: Array) -> float:
        return float(spectral_radius(comparison_matrix(f, moved(x))))

    # The radius has kinks, which stop a gradient method. Powell's line searches get past them.
    for _ in range(3):
        v = moved(minimize(radius, np.zeros(2 * n * n), method="BFGS", options={"maxiter": 40}).x)
        v = moved(minimize(radius, np.zeros(2 * n * n), method="Powell", options={"maxiter": 2}).x)
    return v


def find_lyapunov(f: Array, states: int | None = None) -> Array | None:
    """A P with FᵀPF < P for every F, found by semidefinite programming.

    A coordinate beyond the first `states` is a delay's, which P must keep apart from those.
    """
    n = f.shape[-1]
    states = states or n
    centre = f.mean(axis=0)[:states, :states]
    if spectral_radius(centre) >= 1 - MARGIN:
        return None
    # The loop's time scales lie decades apart. The solver is accurate only in coordinates where
    # the centre's own Lyapunov matrix is I, and with each mode's decay measured against its own.
    _, modes = np.linalg.eig(centre)
    scale = np.abs(modes).max(axis=1)
    balanced = centre * scale / scale[:, None]
    root = np.linalg.cholesky(solve_discrete_lyapunov(balanced.T, np.eye(states))).T / scale
    if states < n:  # scaled so that its way in is as large as its way out
        way_in, way_out = root @ f[:, :states, -1].T, f[:, -1, :states] @ np.linalg.inv(root)
        root = block_diag(root, np.sqrt(np.abs(way_in).max() / np.abs(way_out).max()))
    for _ in range(ATTEMPTS):  # each in the coordinates of the answer before
        if (found := _solve(f, root, states)) is None or np.linalg.eigvalsh(found)[0] <= 0:
            return None
        if contraction(f, found):
            return found
        root = np.linalg.cholesky(found).T
    return None


def _solve(f: Array, root: Array, states: int) -> Array | None:
    n = f.shape[-1]
    scaled = root @ f @ np.linalg.inv(root)
    middle = block_diag(scaled.mean(axis=0)[:states, :states], np.zeros((n - states,) * 2))
    try:
        metric = np.linalg.inv(np.linalg.cholesky(np.eye(n) - middle.T @ middle)).T
    except np.linalg.LinAlgError:
        return None

    def decrease(step: Array, p: Array) -> Array:
        return metric.T @ p @ metric - step.T @ p @ step

    inequalities = [partial(decrease, step) for step in scaled @ metric]
    if (p := widest_margin(symmetric_basis(n, states), [np.asarray, *inequalities])) is None:
        return None
    found: Array = root.T @ p @ root
    found[:states, states:] = found[states:, :states] = 0
    symmetric: Array = (found + found.T) / (2 * found[0, 0])
    return symmetric


def _centre_eigenvectors(f: Array) -> Complex:
    return np.linalg.eig(f.mean(axis=0)).eigenvectors.astype(np.complex128)


def _count_unstable(loops: ClosedLoops) -> int:
    return int(np.sum(spectral_radius(loops.f) >= 1))


def _stored(matrix: Array) -> Matrix:
    return tuple(map(tuple, matrix.tolist()))
