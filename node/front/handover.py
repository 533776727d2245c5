"""Taking over from an earlier front: what it stored is not stored again, and its alarms stand."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from node.process.alarms import ALARMS
from node.process.events import Event
from node.process.sample import Sample
from node.storage.history.database import History, Span

SEARCHED_EVENTS = 2000


class Handover(NamedTuple):
    """Of one unit."""

    unstored: Sequence[Sample]
    conditions: dict[str, Event]  # the latest event of each alarm

    @classmethod
    def read(
        cls, history: History, unit: str, samples: Sequence[Sample], since: float | None
    ) -> Self:
        """`samples` were never confirmed, though some may be stored.

        `since` is when the node started, if another front has served it before this one.
        """
        conditions = {name: e for name, e in history.conditions(unit).items() if name in ALARMS}
        if since is None:
            return cls(samples, conditions)
        events = history.events(unit, Span(math.inf, since), SEARCHED_EVENTS)
        # Rows and events carry their sample's very time, which holds even across a clock step.
        stored = {event.time for _, event in events if event.kind == "alarm"}
        if times := [sample.time for sample in samples]:
            rows = history.samples(unit, [], Span(min(times), max(times)))
            stored |= {place.time for place, _ in rows}
        count = max((i + 1 for i, time in enumerate(times) if time in stored), default=0)
        return cls(samples[count:], conditions)
