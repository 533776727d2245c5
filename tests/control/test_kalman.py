"""The written-out algebra against the textbook's matrices."""

import numpy as np
import pytest

from node.control.kalman import Covariance


@pytest.fixture(params=range(10))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def p(rng):
    root = rng.normal(size=(5, 5))
    return root @ root.T


@pytest.fixture
def covariance(p):
    covariance = Covariance([0] * 5)
    covariance.rows = p.tolist()
    return covariance


def assert_is(covariance, expected):
    rows = np.array(covariance.rows)
    assert rows == pytest.approx(expected)
    assert (rows == rows.T).all()


def test_propagate_and_add(rng, p, covariance):
    jacobian, drift = np.eye(5), rng.random(5)
    jacobian[:2] = rng.normal(size=(2, 5))
    covariance.propagate(*jacobian[:2].tolist())
    covariance.add(drift.tolist())
    assert_is(covariance, jacobian @ p @ jacobian.T + np.diag(drift))


def test_update(rng, p, covariance):
    index, before = rng.integers(5), rng.normal(size=5)
    h, state = np.eye(5)[index], before.tolist()
    total = h @ p @ h + 0.3
    gain = p @ h / total
    assert covariance.update(state, index, 0.7, 0.3) == pytest.approx(0.7 / np.sqrt(total))
    assert state == pytest.approx(before + 0.7 * gain)
    assert_is(covariance, (np.eye(5) - np.outer(gain, h)) @ p)


def test_cap_reset_and_decouple(p, covariance):
    covariance.cap(3, p[3, 3] / 4)
    scale = np.diag([1, 1, 1, 0.5, 1])
    assert_is(covariance, p := scale @ p @ scale)
    covariance.reset(4, 9)
    p[4] = p[:, 4] = 0, 0, 0, 0, 9
    assert_is(covariance, p)
    covariance.decouple()
    p[:2, 2:] = p[2:, :2] = 0
    assert_is(covariance, p)
