"""One sample's values as the loop hands them over, and the quality of each."""

from enum import Enum
from typing import NamedTuple, Self

from node.signals import SIGNALS, Origin, Sample

_READERS = [(name, signal.read) for name, signal in SIGNALS.items() if signal.read]


class Quality(Enum):
    """By the name of the OPC UA status code."""

    GOOD = "Good"
    PREDICTED = "UncertainSubstituteValue"
    WAITING = "BadWaitingForInitialData"
    NO_LINK = "BadNoCommunication"
    BAD_SENSOR = "BadSensorFailure"


class Reading(NamedTuple):
    value: float | None
    quality: Quality


class Snapshot(NamedTuple):
    time: float  # seconds since the epoch, when the PLC was read
    link_up: bool
    coasting: bool
    values: list[float | None]  # in the order of SIGNALS, less the operator's

    @classmethod
    def of(cls, sample: Sample, time: float, link_up: bool) -> Self:
        return cls(time, link_up, sample.decision.coasting, [read(sample) for _, read in _READERS])

    def readings(self) -> dict[str, Reading]:
        return {
            name: self._reading(SIGNALS[name].origin, value)
            for (name, _), value in zip(_READERS, self.values, strict=True)
        }

    def _reading(self, origin: Origin, value: float | None) -> Reading:
        if origin is not Origin.NODE and not self.link_up:
            return Reading(None, Quality.NO_LINK)
        if value is None:
            return Reading(None, Quality.BAD_SENSOR)
        predicted = origin is Origin.ESTIMATE and self.coasting
        return Reading(value, Quality.PREDICTED if predicted else Quality.GOOD)


def no_readings(quality: Quality) -> dict[str, Reading]:
    return {name: Reading(None, quality) for name, _ in _READERS}
