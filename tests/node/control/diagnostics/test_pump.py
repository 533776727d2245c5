"""The three witnesses of a stall, on made-up evidence. A trend is 5 s, and its least move 0.001."""

import pickle

import pytest
from pytest import approx  # noqa: PT013

from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT
from node.control.diagnostics.flow_test import FlowTest
from node.control.diagnostics.pump import Pump
from node.control.diagnostics.tank import Sums, Tank
from tests.node.control.made import (
    CHARGE,
    DISCHARGE,
    LEAST,
    MODEL,
    estimate,
    scan,
    seen,
    trend,
    voltage,
)

FLOW, STACKS = MODEL.mid_flow, 150 / 34.56
both_ways = pytest.mark.parametrize("way", [CHARGE, DISCHARGE], ids=["charge", "discharge"])


def loaded(way=CHARGE, leasts=0.21, **changes):
    """A trend in which the tank should have moved by this many least moves, and has not."""
    due = way * leasts * LEAST
    return trend(**{"load": way * 0.5, "counted": due, "tank_change": due} | changes)


def tank_after(*trends):
    tank = Tank()
    for each in trends:
        tank.add(each, known=True)
    return tank


def test_the_tank_adds_up_what_was_due_since_it_last_moved():
    moved = trend(move=0.0011)
    still = tank_after(loaded(), moved, *[loaded(slow_rate=1e-6, drift=1e-5)] * 9).still
    assert still._replace(late_due=0) == approx(
        (45, 45, 0, 0.00189, 0.00189, 0, -0.45 * 45e-6, 9e-5)
    )
    assert tank_after(*[loaded()] * 9).still.late_due == approx(0.00189 * 0.403, rel=0.01)
    assert tank_after(*[loaded()] * 100).still.seconds == 500


def test_a_long_stand_takes_no_more_memory_than_a_short_one():
    short, long = (len(pickle.dumps(tank_after(*[trend()] * count))) for count in (45, 450))
    assert long < 1.1 * short


def test_the_time_that_it_has_stood_still_reaches_back_to_the_last_move():
    creeping = [trend(move=0.0003)] * 10
    assert (tank_after(*creeping).still.seconds, tank_after(*creeping).still.seen) == approx(
        (15, 9e-4)
    )
    assert tank_after(*creeping, *[trend()] * 100).still.seconds == 515
    assert tank_after(*[trend()] * 100, *creeping).still.seconds == 15


@pytest.mark.parametrize(
    ("load", "heavy_s", "counted"), [(-0.25, 5, 1), (0.24, 0, 1), (0.019, 0, 0)]
)
def test_a_light_load_is_not_heavy_and_a_rest_counts_no_charge(load, heavy_s, counted):
    still = tank_after(trend(load=load, counted=1)).still
    assert (still.heavy_s, still.counted) == (heavy_s, counted)


@both_ways
def test_sag_and_drift_excuse_a_move_their_own_way_only(way):
    assert Sums(seen=way * 5, sag=way * 1, drift=way * 3).beyond_sag(Sums()) == 1
    assert Sums(seen=way * 6, sag=0, drift=0).beyond_sag(Sums(seen=way, sag=way, drift=way)) == 5


@both_ways
def test_what_is_missing_and_what_dead_corners_explain_of_it(way):
    assert [Sums(seen=way * seen).missing(way * 10) for seen in (4, -4)] == [6, 10]
    shortfalls = [Sums(seen=way * 4, sag=way * sag).shortfall(way * 10) for sag in (-6.5, -4, 3)]
    assert shortfalls == approx([4, 6, 6])


class Trial:
    def __init__(self, model=MODEL):
        self.tank = Tank()
        self.test = FlowTest(model, self.tank)

    def until(self, state, each, vouched=False, accused=False, most=400):
        """How many of these trends it takes until the test is `running` or has `failed`."""
        for count in range(1, most):
            self.tank.add(each, known=True)
            self.test.advance(each, vouched, accused)
            if getattr(self.test, state):
                return count
        return None


@both_ways
@pytest.mark.parametrize(
    ("changes", "witnesses", "count"),
    [
        ({}, {"accused": True, "vouched": True}, 5),  # one least move
        ({}, {}, 28),  # 140 s
        ({"leasts": 0.051}, {}, 40),  # two least moves
        ({}, {"vouched": True}, 172),  # a third of 0.47, in the stack
        ({"load": 0.2}, {}, 172),
    ],
)
def test_how_soon_a_pump_is_tested(way, changes, witnesses, count):
    assert Trial().until("running", loaded(way, **changes), **witnesses) == count


@both_ways
@pytest.mark.parametrize(
    ("inlet", "outlet", "gap", "count"),
    [
        (0.7, 0.8, 0.1, 63),  # a third of 0.17
        (None, 0.8, 0.0, 63),
        (0.96, None, 0.0, 10),  # never under two least moves
        (0.5, 0.561, 0.02, 5),  # an outlet beyond twice the gap and two points
        (0.5, 0.559, 0.02, 165),
        (0.5, 0.3, 0.02, 165),
    ],
)
def test_it_is_sooner_near_the_ends_and_when_the_outlet_runs_away(way, inlet, outlet, gap, count):
    inlet, outlet = (soc and 0.5 + way * (soc - 0.5) for soc in (inlet, outlet))
    trial, each = Trial(), loaded(way, inlet=inlet, outlet=outlet, gap=way * gap)
    assert trial.until("running", each, vouched=True) == count
    assert trial.test.unseen == approx(way * count * 0.21 * LEAST * STACKS)


@pytest.mark.parametrize(
    ("changes", "accused", "count"),
    [
        ({}, False, 20),  # 100 s
        ({}, True, 10),  # 50 s
        ({"outlet": 0.6}, False, 10),
        ({"washouts": 0.033}, True, 25),  # 0.8 stack volumes
        ({"leasts": 0.051}, True, 18),  # a late tank would have moved by 1.5 least moves
    ],
)
def test_how_long_a_test_takes_to_fail(changes, accused, count):
    trial, each = Trial(), loaded(**changes)
    trial.until("running", each, accused=accused)
    assert trial.until("failed", each, accused=accused) == count


def test_the_pipe_is_flushed_too():
    plumbing = MODEL.battery.plumbing.model_copy(update={"outlet_pipe_l": 34.56})
    trial = Trial(type(MODEL)(MODEL.battery.model_copy(update={"plumbing": plumbing})))
    trial.until("running", each := loaded(washouts=0.11), accused=True)
    assert trial.until("failed", each, accused=True) == 17


def test_a_test_ends_when_the_tank_moves_and_waits_while_that_cannot_be_seen():
    trial = Trial()
    trial.until("failed", loaded())
    assert trial.until("failed", trend(move=None), most=5) is None
    assert (trial.test.running, trial.test.unseen > 0) == (True, True)
    trial.until("running", trend(move=0.0011), most=2)
    assert (trial.test.running, trial.test.failed, trial.test.unseen) == (False, False, 0)


@pytest.mark.parametrize("lacking", ["counted", "tank_change"])
def test_a_test_outlasts_the_current_by_ten_stack_volumes(lacking):
    trial = Trial()
    each = loaded(leasts=0.55, outlet=0.6, **{lacking: 0.0})
    assert trial.until("running", each, accused=True) == 2
    assert trial.until("failed", trend(washouts=0.99), most=11) is None
    assert trial.test.running
    trial.until("failed", trend(washouts=0.11), most=2)
    assert (trial.test.running, trial.tank.still.seconds) == (False, 0)


def judged(pump, read=None, command=FLOW, seconds=1.0, **changes):
    return pump.judge(read or scan(), seen(**changes), command, seconds)


def test_a_meter_accuses_under_a_quarter_and_acquits_over_a_third():
    pump = Pump(MODEL, False)
    said = [judged(pump, scan(flow=share * FLOW)) for share in (0.26, 0.24, 0.34)]
    assert [*said, judged(pump), judged(pump, scan(flow=0.36 * FLOW))] == [
        *(ABSENT, PRESENT, CANNOT_TELL, CANNOT_TELL, ABSENT)
    ]


@pytest.mark.parametrize("case", [{"command": 0.0}, {"read": scan(flow=0.0, local_control=True)}])
def test_a_pump_that_is_off_or_not_ours_is_not_judged(case):
    pump = Pump(MODEL, False)
    for _ in range(28):
        judged(pump, trend=loaded())
    assert pump.test.running
    assert (judged(pump, **case), pump.test.running) == (CANNOT_TELL, False)


@both_ways
@pytest.mark.parametrize(
    ("read", "excess_v", "count"),
    [
        (scan(), None, 48),
        (scan(flow=FLOW), None, 192),  # a frozen meter only delays it
        (scan(), 0.014, 192),
        (scan(flow=FLOW), 0.016, 15),
    ],
)
def test_no_witness_silences_the_tank(way, read, excess_v, count):
    pump, cells = Pump(MODEL, False), excess_v and voltage(1.4, way * 50, way * excess_v)
    said = [
        judged(pump, read, seconds=60, trend=loaded(way), voltage=cells, direction=way)
        for _ in range(count)
    ]
    assert said == [ABSENT] * (count - 1) + [PRESENT]
    assert judged(pump, read, trend=trend(move=None)) is CANNOT_TELL


@pytest.mark.parametrize(("outliers", "running"), [(("inlet_ocv",), True), ((), False)])
def test_the_charge_counts_through_a_dip_but_not_through_a_failure(outliers, running):
    pump = Pump(MODEL, False)
    for _ in range(28):
        judged(pump, trend=loaded(move=None), outliers=outliers)
    judged(pump, trend=loaded())
    assert pump.test.running == running


@pytest.mark.parametrize(
    ("wait", "moves", "expected"),
    [
        (8, [0.0031], CANNOT_TELL),  # a slow cell may still be settling
        (9, [0.0031], ABSENT),
        (9, [0.0029], CANNOT_TELL),
        (9, [0.0031 / 24] * 24, ABSENT),
        (9, [0.0031 / 25] * 100, CANNOT_TELL),  # no faster than drift
    ],
)
def test_only_a_fast_move_acquits(wait, moves, expected):
    pump = Pump(MODEL, False)
    for _ in range(20):
        judged(pump, trend=trend(move=None))
    assert judged(pump, scan(flow=0.0)) is PRESENT
    for move in [None] + [0.0] * (wait - 1) + moves:
        said = judged(pump, trend=trend(move=move))
    assert said is expected


@pytest.mark.parametrize(
    ("cut_v", "expected"), [(0.1, PRESENT), (0.014, ABSENT)], ids=["stall", "spike"]
)
def test_a_starved_stack_counts_while_its_voltage_is_still_high(cut_v, expected):
    pump = Pump(MODEL, False)
    assert judged(pump, voltage=voltage(1.7, 60, 0.4)) is ABSENT
    assert judged(pump, voltage=voltage(1.5, 30, cut_v)) is expected


def test_a_moment_of_high_voltage_accuses_nobody():
    pump, high = Pump(MODEL, False), voltage(1.5, 50, 0.03)
    for _ in range(10):
        judged(pump, trend=loaded(), voltage=voltage(1.5, 50, 0.0))
    running = []
    for _ in range(7):
        judged(pump, trend=loaded(), voltage=high)
        running.append(pump.test.running)
    assert running == [False] * 6 + [True]


def test_a_reset_ends_a_test():
    pump = Pump(MODEL, False)
    for _ in range(48):
        judged(pump, trend=loaded())
    pump.reset()
    assert (judged(pump), pump.test.running) == (ABSENT, False)


def test_with_the_inlet_failed_a_high_voltage_makes_a_small_runaway_enough():
    state = {"estimate": estimate(0.5, 0.6, doubt=0.02, outlet_lead=0.021), "socs": [None, 0.6]}
    assert judged(Pump(MODEL, False), **state) is ABSENT
    assert (
        judged(Pump(MODEL, False), voltage=voltage(1.5, 50, 0.02), seconds=60, **state) is PRESENT
    )
