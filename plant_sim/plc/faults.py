"""The faults that can be switched on while the simulator runs. A fault's coil is its place here."""

import math
import random
from collections.abc import Set

from node.points.measurement import Measurement

CONTROL_UNIT_ID = 247  # the Modbus unit whose coils switch the faults; no link fault touches it
SIGNATURE = list(b"vrb-sim")  # in that unit's input registers

HOLD_S, LATE_S, BAD_CONTACT = 5.0, 10.0, 4.0
BUBBLE_V, BUBBLE_S, BUBBLE_EVERY_S = 0.03, 30.0, 600.0

_SENSORS = {  # each one's field, name and spike
    "inlet": ("inlet_ocv_v", "inlet OCV", 0.05),
    "outlet": ("outlet_ocv_v", "outlet OCV", 0.05),
    "current": ("current_a", "current sensor", 25.0),
    "flow": ("flow_l_per_s", "flow meter", 0.1),
    "temperature": ("temperature_c", "thermometer", 5.0),
    "voltage": ("stack_v", "stack's voltmeter", 1.0),
}
_SENSOR_FAULTS = {
    "nan": "reads NaN",
    "range": "reads far out of range",
    "stuck": "keeps its last value",
    "spikes": "spikes in one sample of five",
}
LINK_FAULTS = {
    "link-lost": "the connection is closed at each request",
    "link-silent": "requests get no answer",
    "link-slow": "answers take 0.6 s",
    "link-late": "answers take 1.5 s, longer than the node waits",
    "link-exception": "requests get Modbus exception 4",
    "link-short": "reads get too few registers",
}
PLANT_FAULTS = {
    "plc-frozen": "the PLC's inputs and heartbeat stand still",
    "local-control": "the PLC runs the pump at mid flow and ignores the node's voltage",
    "pump-stall": "the pump stops",
    **{
        f"{sensor}-{kind}": f"the {name} {effect}"
        for sensor, (_, name, _) in _SENSORS.items()
        for kind, effect in _SENSOR_FAULTS.items()
    },
    "inlet-bubbles": "gas lowers the inlet OCV by 30 mV for 30 s, every 10 minutes",
    "outlet-bubbles": "the same in the outlet's cell",
    "inputs-held": "the PLC renews its inputs only every 5 s, and its heartbeat goes on",
    "bad-contact": "the stack has four times its resistance",
    "converter-late": "the converter follows the limits 10 s late",
    "limits-ignored": "the converter ignores the limits",
}
FAULTS = LINK_FAULTS | PLANT_FAULTS


class Corruption:
    """What the faults make of the PLC's inputs."""

    def __init__(self) -> None:
        self._chance = random.Random(0)
        self._renewed_s = 0.0
        self._bubbles_from_s: dict[str, float] = {}

    def of(
        self, sample: Measurement, before: Measurement, faults: Set[str], time_s: float
    ) -> Measurement:
        if not faults:
            self._bubbles_from_s.clear()
            return sample
        if "plc-frozen" in faults:
            return before
        held = "inputs-held" in faults and time_s - self._renewed_s <= HOLD_S
        self._renewed_s = self._renewed_s if held else time_s
        values = {}
        for sensor, (field, _, spike) in _SENSORS.items():
            value = getattr(sample, field) - self._bubble_v(f"{sensor}-bubbles", faults, time_s)
            if f"{sensor}-nan" in faults or math.isnan(value):
                value = math.nan
            elif f"{sensor}-range" in faults:
                value = 999.0
            elif f"{sensor}-stuck" in faults or held:
                value = getattr(before, field)
            elif f"{sensor}-spikes" in faults and self._chance.random() < 0.2:
                value += spike * self._chance.choice((-1, 1))
            values[field] = value
        return sample._replace(**values)

    def _bubble_v(self, fault: str, faults: Set[str], time_s: float) -> float:
        """The first comes when the fault is switched on."""
        if fault not in faults:
            self._bubbles_from_s.pop(fault, None)
            return 0.0
        since_s = time_s - self._bubbles_from_s.setdefault(fault, time_s)
        return BUBBLE_V * (since_s % BUBBLE_EVERY_S < BUBBLE_S)
