"""Linear matrix inequalities, solved by Clarabel."""

from collections.abc import Callable, Sequence

import clarabel
import numpy as np
from scipy.sparse import csc_matrix

from gains.design.polytope import Array


def widest_margin(basis: Array, inequalities: Sequence[Callable[[Array], Array]]) -> Array | None:
    """The P with the trace of I that maximises m, where each inequality(P) ⪰ m·I.

    P is a combination of the symmetric matrices of `basis`, and each inequality is linear in it.
    """
    count, n, _ = basis.shape
    # Clarabel takes a matrix as its upper triangle, column by column, in a form that keeps the norm.
    columns, rows = np.tril_indices(n)
    weights = np.where(rows == columns, 1.0, np.sqrt(2))
    blocks = [np.append(np.trace(basis, axis1=1, axis2=2), 0.0)[None]]
    for inequality in inequalities:
        terms = np.concatenate([-inequality(basis), np.eye(n)[None]])
        blocks.append((terms[:, rows, columns] * weights).T)
    a = np.vstack(blocks)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        csc_matrix((count + 1, count + 1)),
        -np.eye(count + 1)[-1],
        csc_matrix(a),
        np.append(n, np.zeros(len(a) - 1)),
        [clarabel.ZeroConeT(1), *[clarabel.PSDTriangleConeT(n)] * len(inequalities)],
        settings,
    ).solve()
    if not str(solution.status).endswith("Solved"):
        return None
    found: Array = np.tensordot(solution.x[:-1], basis, 1)
    return found


def symmetric_basis(n: int, apart_from: int) -> Array:
    """With no entry that joins a coordinate before `apart_from` to one of the rest."""
    unit = np.eye(n)
    pairs = [(i, j) for j in range(n) for i in range(j + 1) if (i < apart_from) == (j < apart_from)]
    halves = np.array([np.outer(unit[i], unit[j]) for i, j in pairs])
    basis: Array = np.maximum(halves, halves.transpose(0, 2, 1))
    return basis
