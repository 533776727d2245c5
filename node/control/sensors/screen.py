"""Each reading's quality, by its range and by whether it moves. No estimate enters it."""

import math

from gains.battery.model import Model
from node.control.debounce import Debounce, verdict
from node.control.sensors.readings import (
    ACTIVE_ABOVE,
    COARSEST_V,
    FAILED,
    GOOD,
    NOT_FITTED,
    OCVS,
    SUSPECT,
    Quality,
    Reading,
    Scan,
)
from node.control.sensors.stuck import Repeats
from node.points.measurement import Measurement
from node.points.plc import SENSORS

FROZEN_AFTER = 3  # samples with the PLC's heartbeat unchanged
WORKING_AFTER = 3  # plausible samples in a row, after which an optional sensor counts as fitted
FLATTEST_V_PER_SOC = 0.2
# Changes that no working sensor misses:
OCV_V, OCV_STEPS = 0.004, 4
SHARE_OF_RANGE = 0.25  # of the flow for its meter, and of the current for the stack's voltmeter

_OF_THE_STACK = ("outlet_ocv", "stack_voltage")
_MAY_STAY_PUT = ("current", "flow", "stack_voltage")


class Screen:
    def __init__(self, model: Model, frozen_after: int, outlet_fitted: bool) -> None:
        self._model = model
        self._frozen = Debounce(frozen_after, 1)
        fitted = {n: s for n, s in SENSORS.items() if outlet_fitted or n != "outlet_ocv"}
        repeats = {n: Repeats(by_noise=n in _MAY_STAY_PUT) for n in OCVS + _MAY_STAY_PUT}
        self._sensors = [
            (name, s.field, low / s.scale, high / s.scale, repeats.get(name))
            for name, s in fitted.items()
            for low, high in [(s.possible or s.plausible)(model)]
        ]
        self._unread = {
            n: Reading(math.nan, SUSPECT if n in fitted else NOT_FITTED) for n in SENSORS
        }
        self._unproven = {name: WORKING_AFTER for name, s in SENSORS.items() if s.optional}
        self._heartbeat: int | None = None
        self._load = self._flow = self._load_change = self._flow_change = 0.0  # shares of the most

    def read(self, sample: Measurement | None, flow: float, drained: bool, seconds: float) -> Scan:
        """`flow` is the command in force. A `drained` stack's voltages may be out of range."""
        if sample is None:
            return Scan(self._unread, None, answered=False)
        stale = sample.heartbeat is not None and sample.heartbeat == self._heartbeat
        self._heartbeat = sample.heartbeat
        if (stale or self._frozen.level) and self._frozen.update(verdict(stale)):
            return Scan(self._unread, None, frozen=True)
        load, flow = sample.current_a / self._model.rated_a, flow / self._model.max_flow
        load = load if abs(load) < 2 else self._load
        self._load_change, self._flow_change = load - self._load, flow - self._flow
        self._load, self._flow = load, flow

        readings = self._unread.copy()
        for name, field, low, high, repeats in self._sensors:
            value, quality = getattr(sample, field), GOOD
            if not low <= value <= high:
                empty = drained and name in _OF_THE_STACK and -math.inf < value < low
                quality = SUSPECT if empty else FAILED
            elif repeats and value == repeats.last:
                quality = self._repeated(name, repeats, 0.0 if stale else seconds)
            elif repeats:
                repeats.moved(value)
            if (quality is FAILED or value < low) and not math.isnan(value):
                sample = sample._replace(**{field: math.nan})  # type: ignore[arg-type]
            if name in self._unproven:
                quality = self._prove(name, value, quality)
            readings[name] = Reading(value, quality)
        return Scan(readings, sample)

    def _repeated(self, name: str, repeats: Repeats, seconds: float) -> Quality:
        """A reading that would stop the current is believed, however still it stands."""
        model, value = self._model, repeats.last
        if name == "current":  # a PLC may round a small one to 0
            return repeats.repeated(value == 0, 0.0, seconds)
        if name == "flow":
            due = self._flow_change / SHARE_OF_RANGE
            return repeats.repeated(value < model.min_flow / 2, due, seconds)
        due_v = FLATTEST_V_PER_SOC * self._load * model.rated_a * seconds / model.capacity_c
        idle = abs(self._load) < ACTIVE_ABOVE or not self._flow
        if name == "stack_voltage":
            low_v, high_v = model.cell_limits_v
            inside = low_v < value / model.cells < high_v
            due = self._load_change / SHARE_OF_RANGE + due_v / (OCV_STEPS * OCV_V)
            return repeats.repeated(idle or not inside, due, seconds)
        unmissable_v = max(OCV_V, OCV_STEPS * min(repeats.step, COARSEST_V))
        return repeats.repeated(idle, due_v / unmissable_v, seconds)

    def _prove(self, name: str, value: float, quality: Quality) -> Quality:
        """An optional sensor is there once it has worked, or has given a fault's code."""
        self._unproven[name] = self._unproven[name] - 1 if quality is GOOD else WORKING_AFTER
        if self._unproven[name] and value != math.inf:
            return NOT_FITTED if quality is FAILED else quality
        del self._unproven[name]
        return quality
