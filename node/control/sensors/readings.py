"""What the later stages know of the PLC's inputs."""

from enum import IntEnum, auto
from typing import NamedTuple

from node.points.measurement import Measurement

OCVS = ("inlet_ocv", "outlet_ocv")
ACTIVE_ABOVE = 0.02  # of the rated current; less is no load
COARSEST_V = 3e-3  # an OCV's resolution, until it has shown a finer one


class Quality(IntEnum):
    GOOD = auto()
    SUSPECT = auto()  # not to be used, and no proof against its sensor: unread, held or drained
    FAILED = auto()
    NOT_FITTED = auto()


GOOD, SUSPECT, FAILED, NOT_FITTED = Quality


class Reading(NamedTuple):
    value: float
    quality: Quality


class Scan(NamedTuple):
    readings: dict[str, Reading]  # by the keys of `SENSORS`
    sample: Measurement | None  # to publish, with NaN for what has failed; None if unread or frozen
    answered: bool = True
    frozen: bool = False

    @property
    def pump_wanted(self) -> bool:
        """By the PLC, which asks for current or runs the pump itself."""
        s = self.sample
        return s is not None and (s.current_wanted or s.watchdog_tripped or s.local_control)

    def good(self, sensor: str) -> float | None:
        value, quality = self.readings[sensor]
        return value if quality is GOOD else None
