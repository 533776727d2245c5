from contextlib import closing
from types import SimpleNamespace

from node.front.handover import Handover
from node.process.events import Event
from node.process.signals import RECORDED
from node.storage.history.database import History


def test_what_an_earlier_front_stored_but_never_confirmed_is_not_stored_again(tmp_path):
    def alarm(name, time, active):
        return Event(time=time, unit="A", kind="alarm", name=name, message="", active=active)

    samples = [SimpleNamespace(time=time) for time in (20.0, 21.0, 11.0, 12.0, 13.0)]  # a step back
    rows = [
        (unit, time, True, False, *[0] * len(RECORDED)) for unit, time in (("A", 11), ("B", 13))
    ]
    events = [alarm("Overrun", 1, True), alarm("LinkLost", 6, True), alarm("LinkLost", 7, False)]
    with closing(History(tmp_path / "history.sqlite", writable=True)) as history:
        history.append(rows, events, None)
        unstored, conditions = Handover.read(history, "A", samples, since=5)
    assert unstored == samples[3:]
    assert {name: event.active for name, event in conditions.items()} == {
        "Overrun": True,
        "LinkLost": False,
    }
