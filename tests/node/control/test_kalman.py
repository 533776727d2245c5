"""The filter against batch least squares, which shares none of its algebra."""

import numpy as np
import pytest

from node.control.estimation.kalman import Kalman


@pytest.mark.parametrize("size", [1, 2, 5, 9])
def test_it_gives_the_least_squares_estimate_for_any_number_of_states(size):
    """The unknowns are the first state and each step's noise, all standard normal."""
    rng, steps = np.random.default_rng(size), 6
    ours = Kalman(np.zeros(size), np.ones(size))
    state, rows, readings = np.eye(size, size * (steps + 1)), [], []
    for step in range(1, steps + 1):
        f, g, h = (
            rng.normal(size=(size, size)) / 2,
            rng.normal(size=(size, size)),
            rng.normal(size=size),
        )
        reading = rng.normal()
        ours.predict(f @ ours.x, f, g @ g.T)
        ours.update(reading - h @ ours.x, h, 0.25)
        state = f @ state + g @ np.eye(size, state.shape[1], step * size)
        rows.append(h @ state / 0.5)
        readings.append(reading / 0.5)
    a = np.array(rows)
    covariance = np.linalg.inv(a.T @ a + np.eye(a.shape[1]))
    assert ours.x == pytest.approx(state @ covariance @ a.T @ readings)
    assert ours.p == pytest.approx(state @ covariance @ state.T)


def test_a_cap_keeps_the_correlations_and_a_reset_drops_them():
    ours = Kalman([0, 0, 0], [1, 1, 1])
    ours.p = np.array([[4.0, 3, 1], [3, 9, 2], [1, 2, 1]])
    ours.cap(np.array([1.0, 100, 100]))
    assert ours.p == pytest.approx(np.array([[1, 1.5, 0.5], [1.5, 9, 2], [0.5, 2, 1]]))
    ours.decouple([2])
    assert ours.p == pytest.approx(np.array([[1, 1.5, 0], [1.5, 9, 0], [0, 0, 1]]))
    ours.reset(0, 7)
    assert ours.p == pytest.approx(np.diag([7, 9, 1]))
