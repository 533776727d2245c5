"""Discrete LQR for a single input."""

import numpy as np

from gains.design.polytope import Array


def solve_riccati(a: Array, b: Array, q: Array, r: float) -> Array:
    """P of `eq:Riccati`, by the structure-preserving doubling algorithm.

    Each pass doubles the horizon. This converges at the paper's barely controllable vertices,
    whose poles are so near the unit circle that Schur methods cannot sort them.
    """
    identity = np.eye(len(a))
    g, p = b @ b.T / r, q
    for _ in range(64):
        w = identity + g @ p
        wa, wg = np.linalg.solve(w, a), np.linalg.solve(w, g)
        step = a.T @ p @ wa
        a, g, p = a @ wa, g + a @ wg @ a.T, p + (step + step.T) / 2
        if np.all(np.abs(np.diag(step)) <= 1e-13 * np.diag(p)):
            return np.asarray(p)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def feedback_gain(a: Array, b: Array, p: Array, r: float) -> Array:
    """K of `eq:Kvert`, as a vector."""
    gain: Array = (b.T @ p @ a / (r + b.T @ p @ b)).ravel()
    return gain
