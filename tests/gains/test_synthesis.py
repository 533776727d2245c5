import control
import numpy as np
import pytest

from gains.battery.model import Direction
from gains.battery.parameters import load_battery
from gains.certificate.closed_loop import closed_loops, is_certified, spectral_radius
from gains.design.embeddings import EMBEDDINGS
from gains.design.lqr import solve_riccati
from gains.design.synthesis import design_table, lqr_gains
from gains.design.table import SHIPPED, Schedule, load_table, select_table

everywhere = pytest.mark.parametrize(
    ("design", "direction"), [(design, d) for design in EMBEDDINGS for d in Direction]
)


def residual(a, b, q, r, p):
    """Of `eq:Riccati`, with each entry measured against its own size."""
    k = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
    error = a.T @ p @ a - a.T @ p @ b @ k + q - p
    return np.abs(error / np.sqrt(np.outer(np.diag(p), np.diag(p)))).max()


@everywhere
def test_riccati_residuals_vanish_and_each_vertex_is_stabilised(design, direction):
    table = select_table(design=design)
    embedding, q, r = table.embedding(), np.diag(table.weights.q), table.weights.r
    for rho in table.schedule(direction).box.vertices():
        a, b = embedding.augmented(rho)
        p = solve_riccati(a, b, q, r)
        k = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
        assert residual(a, b, q, r, p) < 1e-9
        assert spectral_radius(a - b @ k) < 1


@everywhere
def test_gains_agree_with_python_control(design, direction):
    table = select_table(design=design)
    embedding, schedule = table.embedding(), table.schedule(direction)
    compared = 0
    for rho, (*k_x, k_sigma, k_w) in zip(schedule.box.vertices(), schedule.gains, strict=True):
        _, b, _, e = embedding.matrices(rho)
        assert k_w == pytest.approx((b.T @ e / (b.T @ b)).item(), rel=1e-6)
        problem = (*embedding.augmented(rho), np.diag(table.weights.q), table.weights.r)
        try:
            k, p, _ = control.dlqr(*problem)
        except (ValueError, np.linalg.LinAlgError):
            continue
        if residual(*problem, p) >= 1e-9:
            continue  # SciPy fails or is inexact at a few vertices; the test above covers them
        assert [*k_x, k_sigma] == pytest.approx([*k[0, :-1], abs(k[0, -1])], rel=2e-3)
        compared += 1
    assert compared >= 0.75 * len(schedule.gains)


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.json")), ids=lambda path: path.stem)
def test_shipped_tables_are_reproducible(path):
    shipped = load_table(path)
    fresh = design_table(load_battery(shipped.battery.name), shipped.design, shipped.sample_time_s)
    assert (fresh.battery, fresh.weights) == (shipped.battery, shipped.weights)
    for direction in Direction:
        made, kept = fresh.schedule(direction), shipped.schedule(direction)
        np.testing.assert_allclose(made.box.vertices(), kept.box.vertices(), rtol=1e-6)
        np.testing.assert_allclose(made.gains, kept.gains, rtol=1e-4)
    assert is_certified(shipped) == (shipped.design == "robust")


@pytest.mark.parametrize(
    ("direction", "negative"), [(Direction.CHARGE, 32), (Direction.DISCHARGE, 0)]
)
def test_as_printed_the_integrator_has_the_wrong_sign_on_charge_and_no_v_exists(
    paper_table, direction, negative
):
    embedding, box = paper_table.embedding(), paper_table.schedule(direction).box
    printed = [lqr_gains(embedding, rho, paper_table.weights) for rho in box.vertices()]
    assert sum(row[2] < 0 for row in printed) == negative
    loops = closed_loops(embedding, Schedule(box=box, gains=printed), lag=False)
    assert np.sum(spectral_radius(loops.f) >= 1) == 416
