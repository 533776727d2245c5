import pytest

from node.control.diagnostics.starvation import Starvation
from tests.node.control.made import CHARGE, DISCHARGE, MODEL, voltage

pytestmark = pytest.mark.parametrize("way", [CHARGE, DISCHARGE], ids=["charge", "discharge"])
PEAK = (0.009, 60, 0.4, 1)


def shows(way, *samples):
    """Each is the voltage inside its limit, the current, the voltage over the model's, and its time."""
    starvation, bound_v = Starvation(MODEL), MODEL.cell_limits_v[way > 0]
    said = [
        starvation.shows(
            voltage(bound_v - way * inside_v, way * amps, way * excess_v), way, seconds
        )
        for inside_v, amps, excess_v, seconds in samples
    ]
    assert not any(said[:-1])
    assert starvation.shows(None, way, 1) is False
    return said[-1]


def test_it_falls_back_by_40_mv_more_than_a_resistance_would(way):
    climb = (0.009, 60, 0.3, 1), PEAK, (0.009, 60, 0.39, 0)
    assert shows(way, *climb, (0.2, 30, 0.159, 59))
    assert not shows(way, *climb, (0.2, 30, 0.161, 59))


def test_only_from_a_recent_peak_at_the_limit(way):
    assert not shows(way, (0.011, 60, 0.4, 1), (0.2, 30, 0.1, 1))
    assert not shows(way, PEAK, (0.2, 30, 0.1, 61))
    assert shows(way, (0, 100, 0.5, 1), (0, 3, 0.2, 61), (0.2, 2.1, 0.02, 1))


def test_neither_a_rest_nor_a_contact_that_mends_shows_it(way):
    assert not shows(way, (0, 3, 0.2, 1), (0.2, 1.9, 0.02, 1))
    assert not shows(way, PEAK, (0.2, 61, 0.1, 1))


@pytest.mark.parametrize(("seconds", "settled"), [(3.9, False), (4.1, True)])
def test_a_voltmeter_is_given_time_to_follow_a_step(way, seconds, settled):
    assert shows(way, (0.1, 80, 0.3, 1), (0, 60, 0.4, seconds), (0.2, 30, 0.1, 1)) == settled
    assert shows(way, PEAK, (0.2, 10, 0.1, 1), (0.2, 30, 0.1, seconds)) == settled
