"""The algebra of the estimator's filter: five states, of which only the first two move.

It is written out because at this size a call into NumPy costs more than the arithmetic.
"""

import math
from collections.abc import Sequence

MOVING, SIZE = 2, 5


class Covariance:
    """P. Each operation leaves it exactly symmetric."""

    def __init__(self, variances: Sequence[float]) -> None:
        self.rows = [[0.0] * SIZE for _ in range(SIZE)]
        self.add(variances)

    def add(self, variances: Sequence[float]) -> None:
        """To the diagonal."""
        for i, row in enumerate(self.rows):
            row[i] += variances[i]

    def propagate(self, f: Sequence[float], g: Sequence[float]) -> None:
        """J·P·Jᵀ, where J is the identity with `f` and `g` for its first two rows."""
        f0, f1, f2, f3, f4 = f
        g0, g1, g2, g3, g4 = g
        rows = self.rows
        for row in rows:  # P·Jᵀ
            a, b, c, d, e = row
            row[0] = f0 * a + f1 * b + f2 * c + f3 * d + f4 * e
            row[1] = g0 * a + g1 * b + g2 * c + g3 * d + g4 * e
        r0, r1, r2, r3, r4 = rows
        ff = f0 * r0[0] + f1 * r1[0] + f2 * r2[0] + f3 * r3[0] + f4 * r4[0]
        fg = f0 * r0[1] + f1 * r1[1] + f2 * r2[1] + f3 * r3[1] + f4 * r4[1]
        gg = g0 * r0[1] + g1 * r1[1] + g2 * r2[1] + g3 * r3[1] + g4 * r4[1]
        rows[0] = [ff, fg, r2[0], r3[0], r4[0]]
        rows[1] = [fg, gg, r2[1], r3[1], r4[1]]

    def update(self, state: list[float], index: int, surprise: float, variance: float) -> float:
        """Kalman's update of P and of `state`, for a direct reading of one state.

        `surprise` is the reading less that state. Returns it in standard deviations.
        """
        a, b, c, d, e = row = self.rows[index]
        deviation = math.sqrt(row[index] + variance)
        a, b, c, d, e = a / deviation, b / deviation, c / deviation, d / deviation, e / deviation
        surprise /= deviation
        for i, k in enumerate((a, b, c, d, e)):
            state[i] += k * surprise
            p0, p1, p2, p3, p4 = self.rows[i]
            self.rows[i] = [p0 - k * a, p1 - k * b, p2 - k * c, p3 - k * d, p4 - k * e]
        return surprise

    def reset(self, index: int, variance: float) -> None:
        """Make one state independent of the others."""
        for i, row in enumerate(self.rows):
            row[index] = self.rows[index][i] = 0.0
        self.rows[index][index] = variance

    def cap(self, index: int, variance: float) -> None:
        """Lower one state's variance to this, and keep its correlations."""
        own = self.rows[index]
        factor = math.sqrt(variance / own[index])
        for i, row in enumerate(self.rows):
            row[index] = own[i] = factor * own[i]
        own[index] = variance

    def decouple(self) -> None:
        """Make the moving states independent of the others."""
        for i in range(MOVING):
            for j in range(MOVING, SIZE):
                self.rows[i][j] = self.rows[j][i] = 0.0
