"""The verdicts that one sample or one trend gives."""

import math

import pytest

from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT
from node.control.diagnostics.monitors import Monitors
from node.control.estimation.observation import Basis, InForce, Phase
from node.control.sensors.readings import FAILED, SUSPECT, Reading
from node.control.types import Fault, Learnt
from tests.node.control.made import DISCHARGE, MODEL, estimate, scan, seen, trend

RUNNING = InForce(MODEL.mid_flow, (100.0, 100.0))
UNREAD = scan()._replace(sample=None, answered=False)
FROZEN = scan()._replace(sample=None, frozen=True)


def said(fault, read=None, now=RUNNING, monitors=None, **changes):
    monitors = monitors or Monitors(MODEL, 10, ())
    return monitors.judge(read or scan(), seen(**{"trend": trend()} | changes), now, 1.0).verdicts[
        fault
    ]


@pytest.mark.parametrize(
    ("fault", "read", "verdicts"),
    [
        (Fault.LINK_LOST, scan(), (ABSENT, PRESENT, ABSENT)),
        (Fault.PLC_FROZEN, scan(), (ABSENT, CANNOT_TELL, PRESENT)),
        (Fault.LOCAL_CONTROL, scan(local_control=True), (PRESENT, CANNOT_TELL, CANNOT_TELL)),
        (Fault.LOCAL_CONTROL, scan(watchdog_tripped=True), (ABSENT, CANNOT_TELL, CANNOT_TELL)),
        (Fault.PLC_WATCHDOG, scan(watchdog_tripped=True), (PRESENT, CANNOT_TELL, CANNOT_TELL)),
        (Fault.PLC_WATCHDOG, scan(local_control=True), (ABSENT, CANNOT_TELL, CANNOT_TELL)),
    ],
)
def test_the_plc(fault, read, verdicts):
    assert tuple(said(fault, each) for each in (read, UNREAD, FROZEN)) == verdicts


def test_a_controller_that_judges_has_not_failed():
    assert said(Fault.CONTROLLER) is ABSENT


def test_only_a_failed_reading_accuses_its_sensor_and_only_a_good_one_clears_it():
    reads = scan(flow=Reading(0, FAILED)), scan(flow=0.3), scan(flow=Reading(0.3, SUSPECT)), scan()
    assert [said("FlowFailed", read) for read in reads] == [PRESENT, ABSENT, *[CANNOT_TELL] * 2]


@pytest.mark.parametrize(
    ("outliers", "now", "expected"),
    [
        (("inlet_ocv",), RUNNING, PRESENT),
        ((), RUNNING, ABSENT),
        (None, RUNNING, CANNOT_TELL),
        (("inlet_ocv",), RUNNING._replace(phase=Phase.PRIMING), CANNOT_TELL),
        (("inlet_ocv",), RUNNING._replace(basis=Basis.NONE), CANNOT_TELL),
    ],
)
def test_outliers_count_only_while_the_twin_can_be_believed(outliers, now, expected):
    assert said(Fault.OCV_SPIKES, now=now, outliers=outliers) is expected


@pytest.mark.parametrize(
    ("celsius", "expected"),
    [
        (45, PRESENT),
        (44.9, CANNOT_TELL),
        (44, CANNOT_TELL),
        (43.9, ABSENT),
        (0, PRESENT),
        (1.1, ABSENT),
    ],
)
def test_temperature(celsius, expected):
    assert said(Fault.TEMPERATURE, scan(temperature=celsius)) is expected
    assert said(Fault.TEMPERATURE, scan(temperature=Reading(celsius, FAILED))) is CANNOT_TELL


@pytest.mark.parametrize(
    ("cell_v", "running", "stopped"),
    [
        (1.721, PRESENT, PRESENT),
        (1.719, CANNOT_TELL, CANNOT_TELL),
        (1.699, ABSENT, ABSENT),
        (1.0, ABSENT, ABSENT),
        (0.981, CANNOT_TELL, CANNOT_TELL),
        (0.979, PRESENT, CANNOT_TELL),
        (Reading(math.nan, FAILED), CANNOT_TELL, CANNOT_TELL),
    ],
)
def test_cell_voltage(cell_v, running, stopped):
    read = scan(stack_voltage=cell_v if isinstance(cell_v, Reading) else 40 * cell_v)
    nows = RUNNING, RUNNING._replace(phase=Phase.OFF)
    assert [said(Fault.CELL_VOLTAGE, read, now) for now in nows] == [running, stopped]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"estimate": estimate(0.084)}, PRESENT),
        ({"estimate": estimate(0.086)}, CANNOT_TELL),
        ({"estimate": estimate(0.101)}, ABSENT),
        ({"estimate": estimate(0.084), "resting": False}, ABSENT),
        ({"estimate": None}, CANNOT_TELL),
    ],
)
def test_deep_discharge(changes, expected):
    assert said(Fault.DEEP_DISCHARGE, **changes) is expected


@pytest.mark.parametrize(
    ("state", "changes", "expected"),
    [
        (estimate(pump_gain=0.64), {}, PRESENT),
        (estimate(pump_gain=0.66), {}, CANNOT_TELL),
        (estimate(pump_gain=0.71), {}, ABSENT),
        (estimate(pump_gain=0.64), {"celsius": 35}, PRESENT),
        (estimate(pump_gain=0.71), {"celsius": 35}, ABSENT),
        (estimate(pump_gain=0.48), {"celsius": 15}, PRESENT),
        (estimate(pump_gain=0.53), {"celsius": 15}, ABSENT),
        (estimate(pump_gain=0.6, concentration_factor=1.2), {}, ABSENT),
        (estimate(pump_gain=0.71, concentration_factor=0.8), {}, ABSENT),
        *((estimate(soc, pump_gain=0.5), {}, PRESENT) for soc in (0.21, 0.79)),
        *((estimate(soc, pump_gain=0.5), {}, CANNOT_TELL) for soc in (0.19, 0.81)),
        (estimate(pump_gain=0.5), {"restless": True}, CANNOT_TELL),
        (None, {}, CANNOT_TELL),
    ],
)
def test_a_weak_pump(state, changes, expected):
    assert said(Fault.PUMP_WEAK, estimate=state, **changes) is expected


def test_imbalance():
    learnt = None, *(Learnt(imbalance=d) for d in (0.059, 0.061, 0.084, 0.086))
    verdicts = [said(Fault.IMBALANCE, learnt=each) for each in learnt]
    assert verdicts == [ABSENT, ABSENT, CANNOT_TELL, CANNOT_TELL, PRESENT]


@pytest.mark.parametrize(("amps", "limits_a"), [(25.1, (20.0, 100.0)), (-25.1, (100.0, 20.0))])
def test_the_converter_may_be_late_and_a_little_over(amps, limits_a):
    monitors, now = Monitors(MODEL, 10, ()), RUNNING._replace(limits_a=limits_a)

    def ignored(amps, **options):
        return said(
            Fault.LIMIT_IGNORED, monitors=monitors, current_a=amps, **{"now": now} | options
        )

    assert [ignored(amps) for _ in range(11)] == [ABSENT] * 10 + [PRESENT]
    assert [ignored(a) for a in (amps * 24.9 / 25.1, -amps, None)] == [ABSENT, ABSENT, CANNOT_TELL]
    assert ignored(amps, now=now._replace(limits_a=None)) is CANNOT_TELL  # in shadow
    assert ignored(amps, read=scan(local_control=True)) is CANNOT_TELL
    assert ignored(amps / 25.1 * 0.5, now=now._replace(limits_a=(0.0, 0.0))) is ABSENT


@pytest.mark.parametrize(
    ("lead", "socs", "doubt", "stalled", "contradicted"),
    [
        (-0.071, [None, 0.4], 0.02, PRESENT, ABSENT),
        (-0.069, [None, 0.4], 0.02, ABSENT, ABSENT),
        (0.069, [None, 0.4], 0.02, ABSENT, ABSENT),
        (0.071, [None, 0.4], 0.02, ABSENT, PRESENT),
        (0.2, [0.5, 0.4], 0.02, ABSENT, ABSENT),
        (0.2, [None, None], 0.02, ABSENT, ABSENT),
        (0.2, [None, 0.4], 0.0, ABSENT, ABSENT),
    ],
)
def test_with_the_inlet_failed_the_outlet_must_keep_to_the_count(
    lead, socs, doubt, stalled, contradicted
):
    state = {"estimate": estimate(0.5, 0.4, doubt=doubt, outlet_lead=lead), "socs": socs}
    faults = Fault.PUMP_STALLED, Fault.CHARGE_BALANCE
    assert [said(f, direction=DISCHARGE, **state) for f in faults] == [stalled, contradicted]


def test_a_reset_drops_the_evidence_for_a_stall_and_a_swap():
    monitors = Monitors(MODEL, 10, [Fault.PUMP_STALLED])
    for soc in range(500, 520):
        swapped = trend(gap=0.05, counted=0.001, inlet=soc / 1000 + 0.05, outlet=soc / 1000)
        found = monitors.judge(scan(), seen(trend=swapped), RUNNING, 1.0).verdicts
    assert (found[Fault.PUMP_STALLED], found[Fault.OCVS_SWAPPED]) == (CANNOT_TELL, PRESENT)
    monitors.reset([Fault.LIMIT_IGNORED])
    found = monitors.judge(scan(), seen(), RUNNING, 1.0).verdicts
    assert (found[Fault.PUMP_STALLED], found[Fault.OCVS_SWAPPED]) == (CANNOT_TELL, PRESENT)
    monitors.reset([Fault.PUMP_STALLED, Fault.OCVS_SWAPPED])
    for each in (None, swapped):
        found = monitors.judge(scan(), seen(trend=each), RUNNING, 1.0).verdicts
        assert (found[Fault.PUMP_STALLED], found[Fault.OCVS_SWAPPED]) == (ABSENT, CANNOT_TELL)
