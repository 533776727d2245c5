"""The first look at a measurement: what no working sensor or PLC gives becomes NaN, and a fault."""

import math
from collections.abc import Callable

from gains.battery.model import Model
from node.control.monitors import Repeats
from node.control.types import Fault
from node.points.measurement import Measurement
from node.points.plc import SENSORS

FROZEN_AFTER = 3  # samples with the PLC's heartbeat unchanged
WORKING_AFTER = 3  # plausible samples in a row, after which an optional sensor counts as fitted

INLET_FAILED, OUTLET_FAILED = SENSORS["inlet_ocv"].alarm, SENSORS["outlet_ocv"].alarm
CURRENT_FAILED = SENSORS["current"].alarm
FLOW_FAILED, TEMPERATURE_FAILED = SENSORS["flow"].alarm, SENSORS["temperature"].alarm
_OF_THE_STACK = ("outlet_ocv_v", "stack_v")

# From a field's name and its repeated value: whether it should have moved, and by how much of what it
# could not miss.
Expectation = Callable[[str, float], tuple[bool, float]]


class Screen:
    def __init__(
        self, model: Model, frozen_after: int, expected: Expectation, outlet_fitted: bool
    ) -> None:
        self.faults: set[str] = set()  # of the latest sample that could be read
        self._frozen_after = frozen_after
        self._expected = expected
        self._sensors = [
            (s.field, s.alarm, [end / s.scale for end in s.plausible(model)])
            for s in SENSORS.values()
            if outlet_fitted or s.alarm != OUTLET_FAILED
        ]
        # For each optional sensor that has not yet been seen to work, the samples that it lacks.
        self._unproven = {s.field: WORKING_AFTER for s in SENSORS.values() if s.optional}
        self._repeats = {
            "inlet_ocv_v": Repeats(),
            "outlet_ocv_v": Repeats(),
            "current_a": Repeats(),
        }
        self._heartbeat: int | None = None
        self._still_for = 0

    def is_stuck(self, field: str) -> bool:
        return self._repeats[field].stuck

    def screened(self, sample: Measurement | None, drained: bool) -> Measurement | None:
        """The sample with each failed reading as NaN, or None if it is missing or stale.

        Such a sample says nothing of the sensors, so their faults stand. A `drained` stack's voltages
        may be lower than any working one's, which is no fault.
        """
        if sample is None:
            return None
        still = sample.heartbeat is not None and sample.heartbeat == self._heartbeat
        self._heartbeat, self._still_for = sample.heartbeat, self._still_for + 1 if still else 0
        if self._still_for >= self._frozen_after:
            self.faults.add(Fault.PLC_FROZEN)
            return None

        self.faults = set()
        if sample.watchdog_tripped:
            self.faults.add(Fault.PLC_WATCHDOG)
        if sample.local_control:
            self.faults.add(Fault.LOCAL_CONTROL)
        for field, alarm, (low, high) in self._sensors:
            value = getattr(sample, field)
            if not self._sticks(field, value, still) and low <= value <= high:
                if field in self._unproven:
                    self._prove(field)
                continue
            if not math.isnan(value):
                sample = sample._replace(**{field: math.nan})  # type: ignore[arg-type]
            if field in self._unproven:
                self._unproven[field] = WORKING_AFTER
            elif not (drained and field in _OF_THE_STACK and -math.inf < value < low):
                self.faults.add(alarm)
        return sample

    def _sticks(self, field: str, value: float, stale: bool) -> bool:
        if (repeats := self._repeats.get(field)) is None:
            return False
        if not stale and repeats.is_repeat(value):
            repeats.judge(*self._expected(field, value))
        return repeats.stuck

    def _prove(self, field: str) -> None:
        self._unproven[field] -= 1
        if not self._unproven[field]:
            del self._unproven[field]
