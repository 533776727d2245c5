"""The paper's equations with the paper's table of parameters, typed as printed."""

import numpy as np

L, W, H, M, F, V_T, C_BAR = 3, 0.03, 2, 9, 96485, 3.88, 1.6
K2, K3, K4, K5 = 3.17e-7, 7.16e-8, 2e-7, 1.25e-7


def derivative(c, flow, current):
    """`eq:concentrations`; c is the four concentrations of the cell, then those of the tank."""
    cell, tank = c[:4], c[4:]
    c2, c3, c4, c5 = cell
    crossover = np.array(
        [
            K2 * c2 + K4 * c4 + 2 * K5 * c5,
            K3 * c3 - 2 * K4 * c4 - 3 * K5 * c5,
            -3 * K2 * c2 - 2 * K3 * c3 + K4 * c4,
            2 * K2 * c2 + K3 * c3 + K5 * c5,
        ]
    )
    reaction = np.array([1, -1, -1, 1]) * current / (L * W * H * F)
    in_cell = -crossover / W + (tank - cell) * flow / (M * L * W * H) + reaction
    return np.concatenate([in_cell, (cell - tank) * flow / V_T])


def balanced(inlet, outlet):
    return C_BAR * np.array([[s, 1 - s, 1 - s, s] for s in (outlet, inlet)]).ravel()


def states(c):
    """x₁ and x₂ of `eq:states`."""
    return np.array([c[4] * c[7] / (c[5] * c[6]), c[0] * c[3] / (c[1] * c[2])])


def conversion(c, charging):
    """`eq:Xfactor`."""
    r1, r2 = np.sqrt(states(c))
    return 1 - (1 + r1) / (1 + r2) if charging else (1 - r2 / r1) / (1 + r2)


def rate(function, c, flow, current):
    """d/dt of function(c), by a complex step."""
    return np.imag(function(c + 1e-20j * derivative(c, flow, current))) / 1e-20
