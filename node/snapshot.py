"""One sample's values as the loop hands them over, and the quality of each."""

from enum import Enum
from typing import NamedTuple, Self

from node.signals import SIGNALS, Origin, Sample

_READERS = {name: signal.read for name, signal in SIGNALS.items() if signal.read}
_NEED_THE_LINK = (Origin.SENSOR, Origin.ESTIMATE, Origin.COMMAND)


class Quality(Enum):
    """By the name of the OPC UA status code."""

    GOOD = "Good"
    PREDICTED = "UncertainSubstituteValue"
    WAITING = "BadWaitingForInitialData"
    NO_LINK = "BadNoCommunication"
    BAD_SENSOR = "BadSensorFailure"


class Reading(NamedTuple):
    value: float | None
    quality: Quality = Quality.GOOD

    @classmethod
    def judged(cls, name: str, value: float | None, link_up: bool, coasting: bool) -> Self:
        origin = SIGNALS[name].origin
        if value is None and origin is Origin.TOTAL and link_up:
            return cls(None, Quality.WAITING)
        if not link_up and (value is None or origin in _NEED_THE_LINK):
            return cls(None, Quality.NO_LINK)
        if value is None:
            return cls(None, Quality.BAD_SENSOR)
        return cls(
            value, Quality.PREDICTED if coasting and origin is Origin.ESTIMATE else Quality.GOOD
        )


class Snapshot(NamedTuple):
    time: float  # seconds since the epoch, when the PLC was read
    link_up: bool
    coasting: bool
    alarms: list[str]
    values: list[float | None]  # of the signals that the loop knows, in the order of SIGNALS

    @classmethod
    def of(cls, sample: Sample, time: float, link_up: bool, alarms: list[str]) -> Self:
        values = [read(sample) for read in _READERS.values()]
        return cls(time, link_up, sample.decision.coasting, alarms, values)

    @classmethod
    def silence(cls, time: float, alarms: list[str]) -> Self:
        """What stands in for the samples of a loop that has stopped reporting."""
        return cls(time, False, False, alarms, [None] * len(_READERS))

    def readings(self) -> dict[str, Reading]:
        return {
            name: Reading.judged(name, value, self.link_up, self.coasting)
            for name, value in zip(_READERS, self.values, strict=True)
        }


def waiting() -> dict[str, Reading]:
    return dict.fromkeys(_READERS, Reading(None, Quality.WAITING))
