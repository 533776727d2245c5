"""Each limit against a figure worked out from `docs/control.md`."""

import math

import pytest
from pytest import approx  # noqa: PT013

from gains.battery.losses import LossModel
from node.control.diagnostics.monitors import Findings
from node.control.estimation.cell_voltage import CellVoltage
from node.control.estimation.observation import Basis
from node.control.protection.electrodes import Electrodes
from node.control.protection.guard import Guard
from node.control.protection.table import RULES
from node.control.sensors.readings import FAILED, Reading
from node.control.types import CurrentLimit as By
from node.control.types import Fault, Learnt, Reaction
from tests.node.control.made import CHARGE, DISCHARGE, MODEL, estimate, scan, seen, trend, voltage

LOSSES = LossModel(MODEL, MODEL.battery.losses)
CELL = CellVoltage(MODEL, LOSSES)
OPEN = (100, By.RATING)
Q, FLOW, FULL_FLOW = 96485 * 1.6 / 40, 18 / 60, 32 / 60
both_ways = pytest.mark.parametrize("way", [CHARGE, DISCHARGE], ids=["charge", "discharge"])


def guard(*faults, outlet_fitted=True):
    return Guard(MODEL, CELL, outlet_fitted, faults)


def permit(guard, unseen=0.0, celsius=25.0, **changes):
    found = Findings({}, bool(unseen), unseen)
    return guard.permit(scan(temperature=celsius), seen(**changes), found, 1.0)


def at(way, inlet, outlet=None, **changes):
    """An estimate with these SOCs on charge, and their mirror images on discharge."""
    inlet, outlet = (0.5 + way * (soc - 0.5) for soc in (inlet, outlet or inlet))
    return estimate(inlet, outlet, **changes)


def limit(guard, way, state, **changes):
    return permit(guard, estimate=state, **changes).limits[way < 0]


@both_ways
def test_the_shut_off_has_a_taper_and_two_points_of_hysteresis(way):
    one = guard()
    limits = [limit(one, way, at(way, soc)) for soc in (0.85, 0.889, 0.9001, 0.8801, 0.8799)]
    assert limits[:4] == [OPEN, (approx(30), By.NEAR_SHUT_OFF), *[(0, By.SHUT_OFF)] * 2]
    assert limits[4][0] == approx(10 + 100 * 0.0201 / 0.055)
    assert limit(guard(), way, at(way, 0.889))[0] == approx(30)


@both_ways
@pytest.mark.parametrize(
    ("faults", "state", "learnt", "inward"),
    [
        ([], {}, Learnt(imbalance=0.04), 0),
        ([], {"doubt": 0.015}, None, 0.015),
        ([Fault.THERMOMETER_FAILED], {}, None, 0.02),
        ([Fault.IMBALANCE], {}, Learnt(imbalance=0.04), 0.02),
        ([Fault.IMBALANCE, Fault.THERMOMETER_FAILED], {}, Learnt(imbalance=0.02), 0.03),
    ],
)
def test_doubt_moves_the_shut_offs_and_the_outlets_bounds_inward(
    way, faults, state, learnt, inward
):
    near = limit(guard(*faults), way, at(way, 0.889 - inward, **state), learnt=learnt)
    assert near == (approx(30), By.NEAR_SHUT_OFF)
    outlet = limit(
        guard(*faults), way, at(way, 0.84 - inward, 0.917 - inward, **state), learnt=learnt
    )
    assert outlet == (approx(Q * FLOW * 0.077), By.OUTLET)


@both_ways
def test_readings_beyond_the_estimate_count_and_those_behind_it_do_not(way):
    assert limit(guard(), way, at(way, 0.879, inlet_lead=way * 0.01))[0] == approx(30)
    ahead, behind = (at(way, 0.84, 0.917, outlet_lead=way * lead) for lead in (0.01, -0.01))
    assert limit(guard(), way, ahead)[0] == approx(Q * (FLOW * 0.077 - FULL_FLOW * 0.01))
    assert limit(guard(), way, behind)[0] == approx(Q * FLOW * 0.077)


@both_ways
def test_the_outlets_limit_allows_for_wear_a_missing_cell_and_a_pump_on_test(way):
    worn = at(way, 0.84, 0.9, pump_gain=0.5, concentration_factor=0.8)
    assert limit(guard(), way, worn)[0] == approx(0.8 * Q * (FLOW * 0.06 + FULL_FLOW / 2 * 0.017))
    one_cell = limit(guard(outlet_fitted=False), way, at(way, 0.847, 0.897))
    assert one_cell[0] == approx(Q * FLOW * 0.05)
    reversed_ = limit(guard(outlet_fitted=False), way, at(way, 0.88, 0.87))
    assert reversed_[0] == approx(10 + 100 * 0.02 / 0.055)
    tested = limit(guard(), way, at(way, 0.7), unseen=way * 0.1)
    assert tested == (approx(Q * FULL_FLOW * 0.017), By.STALL_TEST)
    assert limit(guard(), way, at(way, 0.7), unseen=way * 0.3)[0] == 0
    assert limit(guard(), way, at(way, 0.7), unseen=-way * 0.3) == OPEN


@both_ways
def test_the_relieving_flow_keeps_the_outlets_limit_a_twentieth_above_the_current(way):
    one, state = guard(), at(way, 0.84, 0.907, concentration_factor=0.5)
    limit(one, way, state)
    flows = [one.limiters[way].relieving_flow(state, amps) for amps in (60, 99, 110)]
    assert flows == approx([(a / (Q / 2) - FULL_FLOW * 0.01) / 0.067 for a in (63, 100, 110)])
    assert one.limiters[way].relieving_flow(at(way, 0.5), 60) == one.limiters[
        way
    ].electrodes.flow_for(0.5, 63)


@pytest.mark.parametrize(("celsius", "amps"), [(40, 100), (43, 40), (56, 0), (1, 20), (-3, 0)])
def test_a_thermometer_that_fails_leaves_the_limits_where_they_were(celsius, amps):
    one = guard()
    for reading in (celsius, Reading(25.0, FAILED)):
        assert [a for a, _ in permit(one, celsius=reading).limits] == approx([amps, amps])
    assert permit(one).limits == [OPEN, OPEN]


@pytest.mark.parametrize(
    ("faults", "reaction", "basis", "limits"),
    [
        ([], Reaction.NONE, Basis.OCV, OPEN),
        ([Fault.INLET_FAILED], Reaction.DERATE, Basis.COUNT, OPEN),
        (
            [Fault.OUTLET_FAILED, Fault.TEMPERATURE],
            Reaction.STOP_CURRENT,
            Basis.COUNT,
            (0, By.FAULT),
        ),
        ([Fault.OUTLET_FAILED, Fault.LINK_LOST], Reaction.FALLBACK, Basis.NONE, (0, By.FAULT)),
    ],
)
def test_what_each_reaction_allows(faults, reaction, basis, limits):
    given = permit(guard(*faults))
    assert (given.reaction, given.basis, given.limits) == (reaction, basis, [limits] * 2)


def test_with_no_estimate_it_falls_back_unless_the_pumps_must_stop(monkeypatch):
    assert permit(guard(), estimate=None).reaction is Reaction.FALLBACK
    monkeypatch.setitem(
        RULES, "Leak", RULES[Fault.LIMIT_IGNORED]._replace(reaction=Reaction.STOP_PUMPS)
    )
    assert permit(guard("Leak"), estimate=None).reaction is Reaction.STOP_PUMPS


def test_an_open_limit_that_the_current_leads_away_from_waits_for_the_next_trend():
    def charge_limit(soc, **changes):
        one, changes = guard(), {"direction": DISCHARGE, "resting": False} | changes
        limit(one, CHARGE, estimate(soc), resting=False, direction=DISCHARGE)
        return limit(one, CHARGE, estimate(0.95), **changes)[0]

    assert charge_limit(0.5) == 100
    cases = {"trend": trend()}, {"resting": True}, {"direction": CHARGE}, {"celsius": 44}
    assert [charge_limit(0.889), *(charge_limit(0.5, **case) for case in cases)] == [0] * 5


def test_a_forecast_may_ask_before_any_limit_was_set():
    limiter = guard().limiters[CHARGE]
    assert limiter.allowed(estimate(0.889)) == (approx(30), By.NEAR_SHUT_OFF)


def test_the_voltmeter_corrects_the_limits():
    limits = permit(guard(), voltage=voltage(1.9, 0.0, 0.5)).limits
    assert limits == [(0, By.CELL_VOLTAGE), OPEN]


def test_a_limit_that_is_shut_anyway_keeps_its_own_reason():
    assert permit(guard(Fault.TEMPERATURE), celsius=50).limits == [(0, By.TEMPERATURE)] * 2


def test_a_limit_falls_at_once_and_rises_in_ten_seconds_if_the_current_is_known():
    one = guard()
    rising = [one.limits(permit(one), 1.0, 2.0) for _ in range(5)]
    assert rising == [*([(amps, By.RAMP)] * 2 for amps in (20, 40, 60, 80)), [OPEN, OPEN]]
    one.limits(permit(one, estimate=estimate(0.889)), 1.0, 1.0)
    assert one.limits_a == approx((30, 100))
    one.limits(permit(one, current_a=None), 1.0, 1.0)
    assert one.limits_a == approx((30, 100))


def test_no_current_flows_before_the_electrolyte_does():
    one, full = guard(), estimate(0.95)
    assert one.limits(permit(one), None, 99) == [(0, By.STOPPED)] * 2
    assert one.limits(permit(one, estimate=full), 0.75, 99) == [(0, By.SHUT_OFF), (75, By.PRIMING)]
    assert one.limits(permit(one, estimate=None), None, 99) == [(0, By.FAULT)] * 2


def cell_v(way, amps, soc=0.5, flow=FLOW):
    return LOSSES.stack_v(soc, flow, way * amps) / 40


def told(electrodes, way, amps, extra_v, seconds=1.0, usual_ohms=0.0):
    """The voltage limit, once the cells have shown this much more than the model at this current."""
    reading = voltage(cell_v(way, amps) + way * extra_v, way * amps, way * extra_v, usual_ohms)
    electrodes.correct(reading, 25.0, seconds)
    return electrodes.limits_a(estimate(), 0.5)[1]


def at_bound(way, ohms, offset_v):
    """The current at which the model, with these added, is 5 mV inside the bound."""
    bound_v = 1.695 if way > 0 else 1.005
    within = (
        amps / 100
        for amps in range(10_000, -1, -1)
        if way * (bound_v - cell_v(way, amps / 100)) >= offset_v + ohms * amps / 100
    )
    return approx(next(within, 0), abs=0.04)


@both_ways
def test_a_high_resistance_near_the_bound_is_believed_at_once_and_eases_in_a_minute(way):
    electrodes = Electrodes(MODEL, CELL, way)
    assert told(electrodes, way, 50, 0.62) == at_bound(way, 0.012, 0.02)
    electrodes.correct(None, 25.0, 3600)
    assert electrodes.limits_a(estimate(), 0.5)[1] == at_bound(way, 0.012, 0.02)
    assert told(electrodes, way, 50, 0.42, 60) == at_bound(way, 0.008 + 0.004 / math.e, 0.02)


@both_ways
@pytest.mark.parametrize(("inside_v", "share"), [(0.09, 1), (0.11, 1 - math.exp(-1 / 60))])
def test_further_from_the_bound_it_is_believed_slowly(way, inside_v, share):
    extra_v = way * ((1.695 if way > 0 else 1.005) - cell_v(way, 20)) - inside_v
    expected = at_bound(way, share * (extra_v - 0.02) / 20, 0.02)
    assert told(Electrodes(MODEL, CELL, way), way, 20, extra_v) == expected


@both_ways
@pytest.mark.parametrize(
    ("amps", "extra_v", "ohms", "offset_v"),
    [
        (1, 0.28, 0.003, 0.277),  # at rest, with the resistance that is usual
        (-50, 0.28, 0.003, 0.28),
        (-50, -0.2, 0.003, 0),  # the other way, which excuses nothing
        (3, 0.22, 0.02, 0.16),  # too little current to tell an offset from a resistance
        (50, 0.7, 0.0136, 0.02),
    ],
)
def test_what_a_residual_is_taken_for(way, amps, extra_v, ohms, offset_v):
    limit_a = told(Electrodes(MODEL, CELL, way), way, amps, extra_v, 1e4, usual_ohms=0.003)
    assert limit_a == at_bound(way, ohms, offset_v)


@pytest.mark.parametrize(("amps", "credit_v"), [(9, 0), (11, 0.03)])
def test_a_stack_that_is_better_than_its_file_gets_credit_under_load(amps, credit_v):
    electrodes = Electrodes(MODEL, CELL, CHARGE)
    electrodes.correct(voltage(1.6, amps, -0.03, usual_ohms=-0.001), 25.0, 1e4)
    limit_a = electrodes.limits_a(estimate(0.98), 0.5)[1]
    assert cell_v(CHARGE, limit_a, 0.98) == approx(1.695 + credit_v, abs=1e-3)
    electrodes.correct(voltage(1.6, 0, 0.0, usual_ohms=-0.001), 25.0, 1e4)
    assert cell_v(CHARGE, electrodes.limits_a(estimate(0.98), 0.5)[1], 0.98) == approx(
        1.695, abs=1e-3
    )


@both_ways
def test_mass_transfer_allows_four_fifths_of_the_limiting_current(way):
    electrodes, outlet = Electrodes(MODEL, CELL, way), 0.5 + way * 0.48
    assert electrodes.limits_a(estimate(), outlet) == (approx(0.016 * LOSSES.transfer_a(FLOW)), 100)
    assert LOSSES.transfer_a(electrodes.flow_for(0.5, 20)) == approx(20 / 0.4)
    assert electrodes.flow_for(0.5 + way * 0.5, 20) == math.inf
    slow = at(way, 0.5, 0.9, flow_l_per_s=0.1, pump_gain=0.5, outlet_lead=way * 0.2)
    assert limit(guard(), way, slow)[0] == 0


@both_ways
def test_no_flow_is_spent_on_a_resistance_that_has_gone(way):
    electrodes, fresh = Electrodes(MODEL, CELL, way), Electrodes(MODEL, CELL, way)
    told(electrodes, way, 50, 0.62)
    assert told(electrodes, way, 50, 0.0) < 50
    assert electrodes.flow_for(0.5, 50) == fresh.flow_for(0.5, 50)


@both_ways
def test_the_flow_that_relieves_the_voltage_limit_just_reaches_the_bound(way):
    electrodes = Electrodes(MODEL, CELL, way)
    told(electrodes, way, 50, 0.32, 1e4)
    amps = 36 if way > 0 else 50
    flow = electrodes.flow_for(0.5, amps)
    expected_v = cell_v(way, amps, flow=flow) + way * (0.02 + 0.006 * amps)
    assert expected_v == approx(1.695 if way > 0 else 1.005)
