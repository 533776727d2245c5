"""What one turn of the loop yields, and its form on the way to the front."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from node.control.types import (
    Command,
    CurrentLimit,
    Decision,
    Energy,
    Estimate,
    FlowLimit,
    Learnt,
    Outlook,
    Reaction,
    Reasons,
    State,
)
from node.points.measurement import Measurement


class Sample(NamedTuple):
    decision: Decision
    time: float  # seconds since the epoch, when the PLC was read
    link_up: bool  # and the PLC's values are fresh
    alarms: list[str]
    heartbeat: int
    duration_s: float
    lateness_s: float
    missed: int
    link_errors: int

    def packed(self) -> tuple[object, ...]:
        """In built-in types. The loop does no more than this; the front picks out the signals."""
        command, measurement, estimate, energy, state, faults = self.decision[:6]
        reasons, outlook, learnt = self.decision[-3:]
        records = (
            command[:],
            measurement and measurement[:],
            estimate and estimate[:],
            energy[:],
            outlook and outlook[:],
            learnt and learnt[:],
        )
        codes = int(state), *map(int, reasons)
        return records, codes, list(map(str, faults)), self.decision[6:-3], self[1:]

    @classmethod
    def unpacked(cls, packed: Sequence[Any]) -> Self:
        records, (state, flow, charge, discharge, reaction), faults, numbers, own = packed
        command, measurement, estimate, energy, outlook, learnt = records
        rest: tuple[Any, ...] = (
            *numbers,
            Reasons(
                FlowLimit(flow), CurrentLimit(charge), CurrentLimit(discharge), Reaction(reaction)
            ),
            outlook and Outlook(*outlook),
            learnt and Learnt(*learnt),
        )
        decision = Decision(
            Command(*command),
            measurement and Measurement(*measurement),
            estimate and Estimate(*estimate),
            Energy(*energy),
            State(state),
            frozenset(faults),
            *rest,
        )
        return cls(decision, *own)
