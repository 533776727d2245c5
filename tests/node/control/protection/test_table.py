"""The fault table, and what `Faults` makes of it."""

from pathlib import Path

import pytest

from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT
from node.control.protection.faults import Faults, worst_reaction
from node.control.protection.table import RULES
from node.control.types import Fault, Reaction
from node.process.alarms import ALARMS, rule_in_words

SAMPLE = (1, 0.5, 0.01)  # by each clock


def samples_until(faults, fault, said, active):
    for count in range(1, 1000):
        faults.update({fault: said}, SAMPLE)
        if (fault in faults.active) == active:
            return count
    return None


def test_each_rule_is_as_the_manual_says():
    manual = (Path(__file__).parents[4] / "docs" / "alarms.md").read_text()
    assert {*Fault} < RULES.keys() < ALARMS.keys()
    rows = {cells[0]: cells for line in manual.splitlines() if (cells := line[2:-2].split(" | "))}
    for name, alarm in ALARMS.items():
        (delay, *rule), row = rule_in_words(name), rows[f"`{name}`"]
        assert [row[1], *row[-2:]] == [f"{alarm.severity}, {delay}", *rule]


def test_only_faults_that_mislead_the_filter_undo_its_learning():
    unlearning = {name for name, rule in RULES.items() if rule.unlearns}
    assert unlearning == {"FlowFailed", "ChargeBalance", "OcvsSwapped", "PumpStalled"}


@pytest.mark.parametrize(
    ("fault", "raised", "cleared"),
    [
        (Fault.CURRENT_FAILED, 3, 4),
        (Fault.CELL_VOLTAGE, 16, 48),
        (Fault.CHARGE_BALANCE, 1, 600),
        (Fault.PUMP_WEAK, 300, 50),
        (Fault.LIMIT_IGNORED, 10, None),
    ],
)
def test_each_fault_goes_by_its_own_clock(fault, raised, cleared):
    faults = Faults()
    assert samples_until(faults, fault, PRESENT, True) == raised
    assert samples_until(faults, fault, ABSENT, False) == cleared


@pytest.mark.parametrize("fault", [Fault.LOCAL_CONTROL, Fault.OCVS_SWAPPED, Fault.SECOND_WRITER])
def test_at_once_means_in_one_sample_however_short(fault):
    assert samples_until(Faults(), fault, PRESENT, True) == 1


def test_a_latching_fault_that_passes_before_it_is_raised_is_forgotten():
    faults = Faults()
    for said in ([PRESENT] * 9 + [ABSENT] * 18) * 3:
        assert faults.update({Fault.LIMIT_IGNORED: said}) == []


@pytest.mark.parametrize("fault", RULES)
def test_cannot_tell_clears_nothing(fault):
    assert samples_until(Faults([fault]), fault, CANNOT_TELL, False) is None


@pytest.mark.parametrize(
    ("fault", "said", "stands"),
    [
        (Fault.LIMIT_IGNORED, ABSENT, False),
        (Fault.LIMIT_IGNORED, PRESENT, True),
        (Fault.PUMP_STALLED, CANNOT_TELL, False),
        (Fault.TEMPERATURE, CANNOT_TELL, True),
    ],
)
def test_a_reset_releases_a_latch_unless_its_cause_is_present(fault, said, stands):
    faults = Faults([fault])
    assert faults.update({fault: said}, SAMPLE, reset=True) == []
    assert (fault in faults.active) == stands


def test_the_worst_reaction_wins_and_each_new_fault_is_told_once():
    faults, both = Faults([Fault.PUMP_WEAK]), [Fault.IMBALANCE, Fault.PLC_FROZEN]
    assert (worst_reaction([]), faults.reaction) == (Reaction.NONE, Reaction.WARN)
    assert faults.update({Fault.OVERRUN: ABSENT} | dict.fromkeys(both, PRESENT)) == both
    assert faults.reaction is Reaction.FALLBACK
    assert faults.update({Fault.IMBALANCE: PRESENT, Fault.PLC_FROZEN: ABSENT}) == []
    assert faults.reaction is Reaction.DERATE
