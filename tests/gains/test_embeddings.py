import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gains.battery.model import Direction, conversion, outlet_for
from gains.design.embeddings import EMBEDDINGS, PaperEmbedding, RobustEmbedding
from gains.design.polytope import Box, Scheduler
from tests import oracle

socs = st.floats(0.02, 0.98)
directions = st.sampled_from(Direction)
shares = st.floats(0, 1)


@given(socs, socs, directions)
def test_rho_is_the_derivative_of_the_eight_concentration_model(model, inlet, outlet, direction):
    c = oracle.balanced(inlet, outlet)
    x = oracle.states(c)
    free = oracle.rate(oracle.states, c, 0, 0)
    by_flow = oracle.rate(oracle.states, c, 1, 0) - free
    by_current = oracle.rate(oracle.states, c, 0, 1) - free
    y = oracle.conversion(c, direction is Direction.CHARGE)

    expected = (by_flow[0], free[1] / x[1], by_flow[1], by_current[1], y / x[0])
    rho = PaperEmbedding(model, 1).rho(inlet, outlet, direction)
    assert rho == pytest.approx(expected, rel=1e-8, abs=1e-11)


@given(
    st.floats(0.1, 0.9), st.floats(0, 0.5), st.floats(0.02, 0.3), st.floats(0.01, 0.03), directions
)
def test_the_robust_embedding_is_exact(model, inlet, x, setpoint, flow, direction):
    outlet = outlet_for(inlet, x, direction)
    c, amps = oracle.balanced(inlet, outlet), 17.0 * direction

    def x_rate(flow):
        return oracle.rate(lambda c: oracle.conversion(c, amps > 0), c, flow, amps)

    washout, exchange = RobustEmbedding(model, 1).rho(x, flow)
    reference_flow = x_rate(0) / (setpoint * exchange)
    error_rate = -washout * (x / setpoint - 1) - exchange * (flow - reference_flow)
    assert error_rate == pytest.approx(x_rate(flow) / setpoint, rel=1e-7, abs=1e-11)


@pytest.mark.parametrize("design", EMBEDDINGS)
@given(st.lists(shares, min_size=5, max_size=5), directions)
def test_the_blend_of_vertex_matrices_is_the_model(model, design, position, direction):
    embedding = EMBEDDINGS[design](model, 1)
    box = embedding.box(direction)
    rho = [lo + p * (hi - lo) for lo, hi, p in zip(box.low, box.high, position, strict=False)]
    at_vertices = [embedding.matrices(vertex) for vertex in box.vertices()]
    for index, matrix in enumerate(embedding.matrices(rho)):
        blended = Scheduler(box, [m[index].ravel() for m in at_vertices]).blend(rho)
        assert blended == pytest.approx(matrix.ravel(), rel=1e-9, abs=1e-13)


@given(st.lists(st.floats(-3, 3), min_size=1, max_size=7))
def test_weights_are_convex_for_any_number_of_parameters_inside_the_box_or_out(rho):
    box = Box(low=[-1.0] * len(rho), high=[2.0] * len(rho))
    scheduler = Scheduler(box, box.vertices())
    xi = scheduler.weights(rho)
    assert min(xi) >= 0
    assert sum(xi) == pytest.approx(1)
    assert np.dot(xi, box.vertices()) == pytest.approx(np.clip(rho, -1, 2))
    assert box.contains(rho) == all(-1 <= r <= 2 for r in rho)


def test_vertices_are_in_the_papers_order():
    assert Box(low=(0, 10), high=(1, 11)).vertices() == [(0, 10), (1, 10), (0, 11), (1, 11)]


@given(st.floats(0.1, 0.9), st.floats(0.071, 0.209), directions)
def test_the_papers_box_holds_the_steady_states(paper_table, soc, x, direction):
    rho = paper_table.embedding().rho(soc, outlet_for(soc, x, direction), direction)
    box = paper_table.schedule(direction).box
    assert rho == pytest.approx(np.clip(rho, box.low, box.high), rel=1e-4)


def test_the_box_follows_the_battery(battery, model):
    narrow = battery.model_copy(
        update={"limits": battery.limits.model_copy(update={"soc_max_percent": 70})}
    )
    wide, small = (PaperEmbedding(m, 1).box(Direction.CHARGE) for m in (model, type(model)(narrow)))
    assert small.high[3] < wide.high[3] / 10


def test_soc_is_regular_where_the_printed_formula_is_zero_over_zero(model):
    assert model.soc(1.4, 20) == 0.5


def test_the_printed_rho1_is_not_the_derivative(model):
    """Its last term has the cell's concentrations below the line."""
    c2, c3, c4, c5, t2, t3, t4, t5 = oracle.balanced(0.6, 0.656)
    shared = t5 / (t3 * t4) * (c2 - t2) - t2 * t5 / (t3 * t4) * ((c3 - t3) / t3 + (c4 - t4) / t4)
    printed, repaired = (
        (shared + t2 / below * (c5 - t5)) / oracle.V_T for below in (c3 * c4, t3 * t4)
    )
    rho1 = PaperEmbedding(model, 1).rho(0.6, 0.656, Direction.CHARGE)[0]
    assert repaired == pytest.approx(rho1)
    assert printed > 1.05 * rho1
    assert conversion(0.6, 0.656, Direction.CHARGE) == pytest.approx(0.14)


def test_the_pump_line_meets_the_papers_flows_in_litres_a_minute(model):
    assert (model.min_flow, model.max_flow) == pytest.approx((0.013, 0.0286), rel=2e-3)
