import pytest

from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT
from node.control.diagnostics.balance import ChargeBalance, Swap
from tests.node.control.made import MODEL, trend

FULL_S = 96485 * 1.6 / 40 * 184.56 / 100  # at the rated current


def verdicts(*steps, **each):
    """After a first trend at 50 %. Each step is the charge counted, and the change that is seen."""
    balance, soc = ChargeBalance(MODEL), 0.5
    each = {"load": 0.5} | each
    assert balance.judge(trend(**each)) is ABSENT
    found = []
    for counted, change in steps:
        soc += change
        found.append(balance.judge(trend(counted=counted, inlet=soc, outlet=soc, **each)))
    return found


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("counted", "change", "expected"),
    [
        (0.049, 0, ABSENT),
        (0.051, 0, PRESENT),
        (0, 0.051, PRESENT),
        (0.015, -0.015, PRESENT),
        (0.2, 0.061, ABSENT),
    ],
)
def test_the_two_may_differ_by_three_fifths_and_two_points(sign, counted, change, expected):
    assert verdicts((sign * counted, sign * change)) == [expected]


def test_after_a_violation_or_an_agreement_it_starts_again():
    assert verdicts((0.06, 0), (0.049, 0), (0.002, 0)) == [PRESENT, ABSENT, PRESENT]
    assert verdicts((0.041, 0.025), (0.051, 0)) == [ABSENT, PRESENT]
    assert verdicts((0.039, 0.039), (0.051, 0)) == [ABSENT, ABSENT]  # too short to count
    assert verdicts((0.1, 0.059), (0.051, 0)) == [ABSENT, ABSENT]  # too far apart
    assert verdicts((0.059, 0.1), (0, 0.051)) == [ABSENT, ABSENT]
    assert verdicts((-0.051, 0), load=-0.5, seconds=1000) == [PRESENT]


def test_a_mismatch_that_it_tolerates_does_not_trip_it_after_a_reversal():
    """As on a wrong OCV curve."""
    assert PRESENT not in verdicts(*[(-0.01, -0.02)] * 10, *[(0.01, 0.014)] * 10)


@pytest.mark.parametrize(("share", "expected"), [(0.99, PRESENT), (1.01, ABSENT)])
def test_a_drift_slower_than_a_twentieth_of_the_rating_is_not_added_up(share, expected):
    assert verdicts((0.03, 0), (0.03, 0), seconds=share * 1.6 * FULL_S)[1] is expected


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "excuse", [{"slow_rate": 0.01 / 540}, {"load": 0.039, "seconds": FULL_S * 0.01 / 0.039}]
)
def test_dead_corners_and_a_sensors_zero_excuse_what_they_can_hide(sign, excuse):
    each = {key: value * (1 if key == "seconds" else sign) for key, value in excuse.items()}
    found = [verdicts((sign * counted, 0), **each)[0] for counted in (0.074, 0.076, -0.051)]
    assert found == [ABSENT, PRESENT, PRESENT]


def test_it_counts_on_through_a_dip_and_starts_again_after_a_break():
    balance = ChargeBalance(MODEL)
    story = [
        (trend(), ABSENT),
        (trend(counted=0.03, inlet=None), CANNOT_TELL),
        (trend(counted=0.03), PRESENT),
        (trend(counted=0.03, unbroken=False), CANNOT_TELL),
        (trend(counted=0.06, inlet=0.7, outlet=0.7), ABSENT),
        (trend(counted=0.06, inlet=0.7, outlet=None, gap=0.1), ABSENT),  # the stack has the charge
        (trend(inlet=0.7, outlet=0.7), PRESENT),
    ]
    assert [balance.judge(each) for each, _ in story] == [expected for _, expected in story]


def swap_after(count, gap=0.05, opposed=1.0, follows=1.0, counted=0.002, swap=None, **each):
    swap = swap or Swap(MODEL)
    for index in range(count):
        outlet = 0.5 + follows * counted * index
        read = {"inlet": outlet + opposed * gap, "outlet": outlet, "washouts": 0.101}
        said = swap.judge(trend(gap=gap, counted=counted, **read | each))
    return said


@pytest.mark.parametrize(
    ("count", "changes", "expected"),
    [
        (8, {}, PRESENT),
        (8, {"gap": -0.05, "counted": -0.002}, PRESENT),
        (7, {}, CANNOT_TELL),  # under 0.7 stack volumes
        (8, {"counted": 0.0014}, CANNOT_TELL),  # under one point
        (8, {"counted": 0.0015}, PRESENT),
        (8, {"gap": 0.014}, CANNOT_TELL),
        (8, {"gap": 0.016, "opposed": 0.31}, PRESENT),
        (8, {"opposed": 0.29}, ABSENT),
        (8, {"counted": -0.002}, CANNOT_TELL),  # just after a reversal
        (8, {"counted": 0.0, "opposed": -1}, CANNOT_TELL),
        *((8, {"follows": follows}, PRESENT) for follows in (0.41, 2.9)),
        *((8, {"follows": follows}, CANNOT_TELL) for follows in (-1, 0.39, 3.1)),
        (8, {"unbroken": False}, CANNOT_TELL),
        (8, {"inlet": None}, CANNOT_TELL),
        (8, {"outlet": None}, CANNOT_TELL),
    ],
)
def test_a_swap_is_a_gap_against_the_current_while_the_soc_follows_it(count, changes, expected):
    assert swap_after(count, **changes) is expected


@pytest.mark.parametrize("between", [{"opposed": -1}, {"unbroken": False}])
def test_a_right_gap_or_a_break_wipes_the_evidence_for_a_swap(between):
    swap = Swap(MODEL)
    swap_after(1, swap=swap)
    swap_after(1, swap=swap, **between)
    assert swap_after(7, swap=swap) is CANNOT_TELL
