"""The algebra of the estimator's filter: five states, of which only the first two move.

It is written out because at this size a call into NumPy costs more than the arithmetic. The states
are a to e here, and `bd` is the covariance of the second with the fourth.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from operator import itemgetter

MOVING, SIZE = 2, 5

_PAIRS = list(combinations_with_replacement(range(SIZE), 2))
_PLACES = [[_PAIRS.index((min(i, j), max(i, j))) for j in range(SIZE)] for i in range(SIZE)]
_DIAGONAL = [row[i] for i, row in enumerate(_PLACES)]
_ROWS = [itemgetter(*row) for row in _PLACES]


class Covariance:
    """P, kept as its upper triangle, so that it cannot lose its symmetry."""

    def __init__(self, variances: Sequence[float]) -> None:
        self._p = [variances[i] if i == j else 0.0 for i, j in _PAIRS]

    def row(self, index: int) -> Sequence[float]:
        row: Sequence[float] = _ROWS[index](self._p)
        return row

    def propagate(self, f: Sequence[float], g: Sequence[float], noise: Sequence[float]) -> None:
        """J·P·Jᵀ + diag(noise), where J is the identity with `f` and `g` for its first two rows."""
        aa, ab, ac, ad, ae, bb, bc, bd, be, cc, cd, ce, dd, de, ee = self._p
        f0, f1, f2, f3, f4 = f
        g0, g1, g2, g3, g4 = g
        na, nb, nc, nd, ne = noise
        # fmt: off
        fa = f0*aa + f1*ab + f2*ac + f3*ad + f4*ae
        fb = f0*ab + f1*bb + f2*bc + f3*bd + f4*be
        fc = f0*ac + f1*bc + f2*cc + f3*cd + f4*ce
        fd = f0*ad + f1*bd + f2*cd + f3*dd + f4*de
        fe = f0*ae + f1*be + f2*ce + f3*de + f4*ee
        ga = g0*aa + g1*ab + g2*ac + g3*ad + g4*ae
        gb = g0*ab + g1*bb + g2*bc + g3*bd + g4*be
        gc = g0*ac + g1*bc + g2*cc + g3*cd + g4*ce
        gd = g0*ad + g1*bd + g2*cd + g3*dd + g4*de
        ge = g0*ae + g1*be + g2*ce + g3*de + g4*ee
        ff = f0*fa + f1*fb + f2*fc + f3*fd + f4*fe
        fg = f0*ga + f1*gb + f2*gc + f3*gd + f4*ge
        gg = g0*ga + g1*gb + g2*gc + g3*gd + g4*ge
        self._p = [
            ff + na, fg,      fc,      fd,      fe,
                     gg + nb, gc,      gd,      ge,
                              cc + nc, cd,      ce,
                                       dd + nd, de,
                                                ee + ne,
        ]
        # fmt: on

    def update(self, state: list[float], index: int, surprise: float, variance: float) -> float:
        """Kalman's update of P and of `state`, for a direct reading of one state.

        `surprise` is the reading less that state. Returns it in standard deviations.
        """
        aa, ab, ac, ad, ae, bb, bc, bd, be, cc, cd, ce, dd, de, ee = self._p
        a, b, c, d, e = row = _ROWS[index](self._p)
        x0, x1, x2, x3, x4 = state
        deviation = math.sqrt(row[index] + variance)
        z = surprise / deviation
        # fmt: off
        a, b, c, d, e = a/deviation, b/deviation, c/deviation, d/deviation, e/deviation
        state[:] = x0 + a*z, x1 + b*z, x2 + c*z, x3 + d*z, x4 + e*z
        self._p = [
            aa - a*a, ab - a*b, ac - a*c, ad - a*d, ae - a*e,
                      bb - b*b, bc - b*c, bd - b*d, be - b*e,
                                cc - c*c, cd - c*d, ce - c*e,
                                          dd - d*d, de - d*e,
                                                    ee - e*e,
        ]
        # fmt: on
        return z

    def reset(self, index: int, variance: float) -> None:
        """Make one state independent of the others."""
        for place in _PLACES[index]:
            self._p[place] = 0.0
        self._p[_DIAGONAL[index]] = variance

    def widen(self, index: int, factor: float) -> None:
        """Multiply one variance, and leave the covariances."""
        self._p[_DIAGONAL[index]] *= factor

    def cap(self, most: Mapping[int, float]) -> None:
        """Lower these states' variances to at most these, and keep their correlations."""
        p = self._p
        for index, variance in most.items():
            if p[_DIAGONAL[index]] > variance:
                factor = math.sqrt(variance / p[_DIAGONAL[index]])
                for place in _PLACES[index]:
                    p[place] *= factor
                p[_DIAGONAL[index]] = variance

    def decouple(self) -> None:
        """Make the moving states independent of the others."""
        for row in _PLACES[:MOVING]:
            for place in row[MOVING:]:
                self._p[place] = 0.0
