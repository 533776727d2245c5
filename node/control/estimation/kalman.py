"""Kalman's filter as in the textbook, for any number of states."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gains.design.polytope import Array


class Kalman:
    """The estimate x and its covariance P."""

    def __init__(self, state: ArrayLike, variances: ArrayLike) -> None:
        self.x: Array = np.array(state, dtype=float)
        self.p: Array = np.diag(np.array(variances, dtype=float))

    def predict(self, state: ArrayLike, f: Array, q: Array) -> None:
        """x ← f(x), which the caller has worked out, and P ← F·P·Fᵀ + Q for its Jacobian F."""
        self.x[:] = state
        p = f @ self.p @ f.T + q
        self.p = (p + p.T) / 2  # rounding would otherwise break the symmetry, in months

    def update(self, innovation: float, h: Array, r: float) -> float:
        """Take in one reading y = h(x) + noise of variance R, given y − h(x) and the Jacobian H.

        Returns the innovation in standard deviations.
        """
        ph = self.p @ h
        s = float(h @ ph) + r
        k = ph / s
        self.x += k * innovation
        self.p -= k[:, None] * ph
        return innovation / math.sqrt(s)

    def reset(self, index: int, variance: float) -> None:
        """Make one state independent of the others."""
        self.p[index] = self.p[:, index] = 0.0
        self.p[index, index] = variance

    def decouple(self, states: Sequence[int]) -> None:
        """Make these states independent of the rest, so that no reading of the rest moves them."""
        inside = np.zeros(len(self.x), dtype=bool)
        inside[list(states)] = True
        self.p *= inside[:, None] == inside

    def cap(self, most: Array) -> None:
        """Lower each variance to at most this, and keep the correlations."""
        if (self.p.diagonal() > most).any():
            scale = np.sqrt(most / np.maximum(self.p.diagonal(), most))
            self.p *= scale[:, None] * scale
