import json

import numpy as np
import pytest

from gains.battery.parameters import load_battery
from gains.certificate.closed_loop import (
    closed_loops,
    contraction,
    delay_samples,
    is_certified,
    uncertain_loops,
)
from gains.certificate.verify import find_lyapunov, is_controllable, verify
from gains.design.polytope import Scheduler
from gains.design.synthesis import design_table
from gains.design.table import load_table, save_table, select_table
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.cycle import described
from tests.rig import assert_refused, run


def scaled(table, factors):
    schedule = table.charge.model_copy(
        update={"gains": tuple(map(tuple, (np.array(table.charge.gains) * factors).tolist()))}
    )
    return table.model_copy(update={"charge": schedule})


def test_the_closed_loop_matrix_is_the_loop_written_out(table):
    (washout, exchange), (k_e, k_sigma, k_w) = table.charge.box.vertices()[1], table.charge.gains[2]
    loops = closed_loops(table.embedding(), table.charge)
    e, sigma, flow, delayed, w = 0.1, -2.0, 0.003, -0.001, 0.0005
    mean_flow = np.mean(delayed + (flow - delayed) * np.exp(-np.linspace(0, 1, 100_001) / 2))
    expected = [
        e - washout * e - exchange * mean_flow + exchange * w,
        sigma - e,
        delayed + (flow - delayed) * np.exp(-1 / 2),
        -k_e * e - k_sigma * sigma - k_w * w,
    ]
    pair = 1 * 4 + 2
    assert loops.f[pair] @ [e, sigma, flow, delayed] + loops.g[pair] @ [w, 0] == pytest.approx(
        expected
    )


def test_the_lyapunov_function_falls_however_rho_and_the_pump_gain_jump(table):
    found = table.charge.certificate
    f, p = uncertain_loops(table.embedding(), table.charge), np.array(found.lyapunov)
    random = np.random.default_rng(0)
    for _ in range(2000):
        z = np.linalg.solve(np.linalg.cholesky(p).T, random.normal(size=4))
        after = np.tensordot(random.dirichlet(np.full(len(f), 0.05)), f, 1) @ z
        assert after @ p @ after <= found.contraction**2 * (z @ p @ z) * (1 + 1e-9)


def test_a_hostile_disturbance_stays_within_the_ultimate_bound(table):
    embedding, box = table.embedding(), table.charge.box
    loops, (w_bar, _) = closed_loops(embedding, table.charge), embedding.input_bounds()
    own = Scheduler(box, [np.hstack([loops.f[5 * j], loops.g[5 * j]]).ravel() for j in range(4)])
    random, z, peak = np.random.default_rng(0), np.zeros(4), np.zeros(4)
    for k in range(3000):
        step = np.reshape(own.blend(random.uniform(box.low, box.high)), (4, 6))
        z = step @ [*z, w_bar * (-1) ** (k // 8), 0]
        peak = np.maximum(peak, np.abs(z))
    assert np.all(peak > 0)
    assert np.all(peak <= table.charge.certificate.ultimate_bound)


def test_stable_matrices_that_are_unstable_when_switched_get_no_lyapunov_function():
    shear = np.array([[0.5, 1.2], [0, 0.5]]), np.array([[0.5, 0], [-1.2, 0.5]])
    assert np.abs(np.linalg.eigvals(shear[0] @ shear[1])).max() > 0.25
    assert find_lyapunov(np.array([shear[0], shear[0]])) is not None
    assert find_lyapunov(np.array([shear[0], shear[0].T])) is None


def test_the_eigenvalue_check_refuses_what_is_no_lyapunov_matrix():
    f = np.array([[[0.5, 1.2], [0, 0.5]]])
    assert contraction(f, np.diag([1.0, 100])) < 1
    for wrong in (np.eye(2), -np.diag([1.0, 100]), np.eye(3), np.array([[1.0, 5], [0, 100]])):
        assert contraction(f, wrong) is None


def test_controllability():
    assert is_controllable(np.diag([1, 1 - 1e-6]), np.array([[1e-6], [50.0]]))
    assert not is_controllable(np.eye(2), np.array([[1.0], [2.0]]))


@pytest.mark.parametrize(
    "factors",
    [(-1, 1, 1), (1, -1, 1), (1, 0, 1), (9, 9, 1)],
    ids=["feedback sign", "integrator sign", "no integrator", "unstable only with lag"],
)
def test_a_bad_table_fails(table, factors):
    bad = scaled(table, factors)
    assert not is_certified(bad)  # the certificate that it came with no longer counts
    found = verify(bad)
    assert found.charge.certificate.lyapunov is None
    assert found.charge.certificate.ultimate_bound is None
    assert found.discharge.certificate.lyapunov is not None
    if factors[0] == 9:
        assert found.charge.certificate.unstable_pairs_without_lag == 0


@pytest.mark.slow
def test_verify_stores_its_result_and_the_node_heeds_it(table, tmp_path, rig):
    path = tmp_path / "gains.json"
    save_table(scaled(table, (9, 9, 1)), path)
    result = run("vrb-gains", "verify", path)
    assert result.returncode == 1
    assert "FAILED" in result.stdout
    assert load_table(path).charge.certificate.unstable_pairs > 0
    assert_refused(run("vrb-node", "run", *rig.node_flags(), "--gains", path), "vrb-gains verify")

    save_table(scaled(table, (0.9, 0.9, 1)), path)
    result = run("vrb-gains", "verify", path)
    assert result.returncode == 0
    assert "Not covered: pump saturation, the estimator" in result.stdout
    assert json.loads(path.read_text())["charge"]["certificate"]["contraction"] < 1


def test_the_paper_design_is_reported_as_it_comes_out():
    result = run("vrb-gains", "verify", "--design", "paper")
    assert result.returncode == 1
    assert "32 of 32" in result.stdout
    assert "(416 without lag and delay)" in result.stdout


@pytest.fixture(scope="module", params=["pilot", "5kw"])
def plumbed(request):
    battery = described(load_battery(request.param), PLANTS["harsh"], 1.25)
    return verify(design_table(battery, "robust", 1.0))


def test_the_certificate_covers_the_files_delay_and_no_faster_table_passes(plumbed):
    assert is_certified(plumbed)
    hasty = select_table(plumbed.battery.name).model_copy(update={"battery": plumbed.battery})
    assert not is_certified(hasty)
    assert verify(hasty).charge.certificate.lyapunov is None


def test_the_loop_settles_under_a_delay_that_jumps_about(plumbed):
    f = closed_loops(plumbed.embedding(), plumbed.charge).f
    longest, random = delay_samples(plumbed.embedding()), np.random.default_rng(0)
    z, errors = np.array([1.0, 0, 0, 0]), [1.0] * (longest + 1)
    for k in range(40 * longest):
        if k % 50 == 0:
            step, delay = (
                f[random.integers(len(f))],
                random.choice([longest, random.integers(longest)]),
            )
        z = np.array([step[0] @ z, *(step[1:] @ [errors[-1 - delay], *z[1:]])])
        errors.append(z[0])
    assert np.abs(errors[-longest:]).max() < 0.1
