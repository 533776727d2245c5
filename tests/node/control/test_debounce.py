from hypothesis import given
from hypothesis import strategies as st

from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT, Debounce, Verdict, verdict

SAID = {"+": PRESENT, "-": ABSENT, "?": CANNOT_TELL}


def states(debounce, story, *elapsed):
    return "".join("01"[debounce.update(SAID[sign], *elapsed)] for sign in story)


def test_present_outranks_absent_and_neither_cannot_tell():
    assert [verdict(True, True), verdict(False), verdict(False, False)] == [*SAID.values()]


def test_it_rises_and_clears_after_its_two_delays():
    assert states(Debounce(3, 4), "+++++-----+++") == "0011111100001"
    assert states(Debounce(1, 1), "-+-+") == "0101"
    assert states(Debounce(1, 0.6), "++++++++++------", 0.1) == "0000000001111110"


def test_a_fault_that_comes_and_goes_counts_and_a_rare_one_does_not():
    assert states(Debounce(3, 4), "+-" * 10).endswith("11")
    assert "1" not in states(Debounce(3, 4), "++---" * 50)


@given(st.lists(st.sampled_from(Verdict), max_size=40))
def test_cannot_tell_changes_nothing(story):
    told, interrupted = Debounce(3, 4), Debounce(3, 4)
    for said in story:
        before = interrupted.active
        assert interrupted.update(CANNOT_TELL, 100) == before
        assert interrupted.update(said) == told.update(said)
