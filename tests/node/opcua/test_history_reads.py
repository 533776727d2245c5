"""Bounds and aggregates, straight from a history file."""

import math
import random
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest
from asyncua import ua

from node.opcua.basics import Refused
from node.opcua.history import processed, raw
from node.opcua.history.bounds import CALCULATED, INTERPOLATED, MULTIPLE, PARTIAL
from node.process.signals import RECORDED
from node.storage.history.database import History, Span
from node.storage.history.retention import Retention

START = datetime(2026, 3, 1, tzinfo=UTC)
NAME = "StateOfCharge"  # an estimate, so it can be Uncertain as well as Bad
GOOD, SUBNORMAL = ua.StatusCodes.Good, ua.StatusCodes.UncertainDataSubNormal
NO_DATA = None, ua.StatusCodes.BadNoData


def at(seconds):
    return ua.get_win_epoch() if seconds is None else START + timedelta(seconds=seconds)


def row(seconds, value, link_up=True, coasting=False):
    return "A", START.timestamp() + seconds, link_up, coasting, *[value] * len(RECORDED)


@pytest.fixture
def history(tmp_path):
    with closing(History(tmp_path / "history", writable=True)) as history:
        yield history


def pages(next_page, history, most):
    found, place = [], None
    while True:
        page = next_page(history, place, most, 2**20)
        found += page.items
        if (place := page.rest) is None:
            return found


def aggregate(history, function, start, end, step_s, name=NAME, rules=None):
    kind = ua.NodeId(getattr(ua.ObjectIds, f"AggregateFunction_{function}"))
    details = ua.ReadProcessedDetails(at(start), at(end), 1000 * step_s, [kind])
    if rules:
        details.AggregateConfiguration = ua.AggregateConfiguration(False, *rules)
    found = pages(processed.aggregates("A", name, details, kind), history, 3)
    return [(data.Value.Value, data.StatusCode.value) for data in found]


@pytest.mark.parametrize(
    ("start", "end", "expected"),
    [
        (0, 5, [0, 2, 3, 5]),
        (1, 4, [0, 2, 3, 5]),
        (5, 0, [5, 3, 2, 0]),
        (4, 1, [5, 3, 2, 0]),
        (-1, 5, ["no -1", 0, 2, 3, 5]),
        (1, 7, [0, 2, 3, 5, 6, "no 7"]),
        (7, -1, ["no 7", 6, 5, 3, 2, 0, "no -1"]),
        (-9, -1, ["no -9", 0]),
        (0, 0, [0, 2]),
        (1, 1, [0, 2]),
        (3, None, [3, 5, 6, "no 7"]),
        (None, 4, [5, 3, 2, 0, "no -1"]),
    ],
)
@pytest.mark.parametrize("most", [1, 2, 99])
def test_bounds_are_the_nearest_samples_or_say_that_there_is_none(
    history, start, end, expected, most
):
    history.append([row(t, t) for t in (0, 2, 3, 5, 6)], [], None)
    details = ua.ReadRawModifiedDetails(False, at(start), at(end), 0, True)
    found = pages(lambda *page: raw.values("A", NAME, details, *page), history, most)
    assert [
        f"no {(data.SourceTimestamp - START).total_seconds():g}"
        if data.StatusCode.name == "BadBoundNotFound"
        else data.Value.Value
        for data in found
    ] == expected


@pytest.fixture
def flawed(history):
    """Ten each ten seconds, but Bad at 40 and Uncertain at 70."""
    history.append([row(t, float(t), t != 40, t == 70) for t in range(10, 100, 10)], [], None)
    return history


def test_interpolation_passes_over_flawed_values_and_says_so(flawed):
    good, doubtful = GOOD | INTERPOLATED, SUBNORMAL | INTERPOLATED
    assert aggregate(flawed, "Interpolative", 5, 110, 15) == [
        NO_DATA, (20, GOOD), (35, doubtful), (50, GOOD), (65, doubtful), (80, GOOD), (90, doubtful),
    ]  # fmt: skip
    assert aggregate(flawed, "Interpolative", 15, 16, 0) == [(15, good)]
    assert aggregate(flawed, "Interpolative", 15, 16, 0, "ConversionSetpoint") == [(10, good)]
    simple = processed.at_times("A", NAME, ua.ReadAtTimeDetails([at(15), at(35), at(45)], True))
    found = [(data.Value.Value, data.StatusCode.value) for data in pages(simple, flawed, 2)]
    assert found == [(15, good), (30, doubtful), NO_DATA]


def test_each_aggregate_has_its_value_and_its_status(flawed):
    good, doubtful = GOOD | CALCULATED, SUBNORMAL | CALCULATED
    expected = {
        "Average": [NO_DATA, (15, good), (40, doubtful), (70, doubtful), (90, good)],
        "Count": [NO_DATA, (2, good | PARTIAL), (2, doubtful), (2, doubtful), (1, good | PARTIAL)],
        "Minimum": [NO_DATA, (10, good | PARTIAL), (30, SUBNORMAL), (60, SUBNORMAL), (90, PARTIAL)],
        "Maximum": [NO_DATA, (20, good | PARTIAL), (50, doubtful), (80, doubtful), (90, PARTIAL)],
        "TimeAverage": [
            NO_DATA, (20, doubtful | PARTIAL), (45, doubtful), (75, doubtful),
            (90, doubtful | PARTIAL),
        ],
    }  # fmt: skip
    assert {name: aggregate(flawed, name, -30, 100, 30) for name in expected} == expected
    assert aggregate(flawed, "TimeAverage", 30, 12, 0) == [(21, good)]


def test_a_requests_own_rules_count_or_are_refused(flawed):
    def average(*rules):
        return aggregate(flawed, "Average", 40, 80, 0, rules=rules)[0]

    assert average(False, 100, 100, False) == (60, SUBNORMAL | CALCULATED)
    assert average(True, 100, 50, False) == (55, GOOD | CALCULATED)
    assert average(True, 50, 100, False) == (None, ua.StatusCodes.Bad)
    with pytest.raises(Refused, match="BadAggregateInvalidInputs"):
        average(True, 10, 10, False)
    with pytest.raises(Refused, match="BadAggregateConfigurationRejected"):
        average(True, 100, 100, True)


def test_an_extreme_that_comes_twice_is_marked(history):
    history.append([row(t, value) for t, value in enumerate([2, 1, 3, 1, 2])], [], None)
    assert aggregate(history, "Minimum", 0, 4, 0) == [(1, CALCULATED | MULTIPLE)]


def by_hand(points, function, start, end):
    inside = [value for time, value in points if start <= time < end]
    if function != "TimeAverage":
        how = {"Count": len, "Minimum": min, "Maximum": max, "Average": lambda v: sum(v) / len(v)}
        return how[function](inside)
    area = 0
    for (t0, v0), (t1, v1) in pairwise(points):
        if (a := max(t0, start)) < (b := min(t1, end)):
            area += (b - a) * (v0 + (v1 - v0) * ((a + b) / 2 - t0) / (t1 - t0))
    return area / (end - start)


@pytest.mark.parametrize("seed", range(4))
def test_summaries_change_no_result_through_clock_steps_expiry_and_an_upgrade(
    history, tmp_path, seed
):
    dice, now = random.Random(seed), 0.0
    for batch in range(30):
        rows, flaky = [], dice.random() < 0.3
        now -= 400 * (batch % 7 == 6)
        for _ in range(100):
            now += dice.uniform(0.5, 3)
            flags = (dice.random() > 0.1, dice.random() < 0.1) if flaky else ()
            rows.append(row(now, dice.uniform(0, 100), *flags))
        history.append(rows, [], Retention(4000, 0, 3))
        if batch == 10:  # as an earlier release leaves a file
            with closing(sqlite3.connect(tmp_path / "history")) as db:
                db.executescript("DELETE FROM summaries; DELETE FROM summarised")
    with closing(sqlite3.connect(tmp_path / "history")) as db:
        assert db.execute("SELECT count(tallies) FROM summaries").fetchone()[0] > 0
    stored = list(history.samples("A", [NAME], Span(-math.inf, math.inf)))
    points = [
        (p.time - START.timestamp(), r.value) for p, (r,) in stored if r.quality.value == "Good"
    ]
    start, step = math.ceil(points[0][0]), dice.randrange(300, 700)
    edges = range(start, int(points[-1][0]), step)
    for function in ("Count", "Minimum", "Maximum", "Average", "TimeAverage"):
        found = [value for value, _ in aggregate(history, function, start, edges[-1], step)]
        assert found == pytest.approx([by_hand(points, function, a, b) for a, b in pairwise(edges)])
