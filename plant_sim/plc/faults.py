"""The faults that can be switched on while the simulator runs. A fault's coil is its place here."""

import math
import random
from collections.abc import Set

from node.points.measurement import Measurement

CONTROL_UNIT_ID = 247  # the Modbus unit whose coils switch the faults; no link fault touches it
SIGNATURE = list(b"vrb-sim")  # in that unit's input registers

_SENSORS = {"inlet": "inlet_ocv_v", "outlet": "outlet_ocv_v", "current": "current_a"}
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
} | {
    f"{sensor}-{kind}": f"the {sensor} {'sensor' if sensor == 'current' else 'OCV'} {effect}"
    for sensor in _SENSORS
    for kind, effect in _SENSOR_FAULTS.items()
}
FAULTS = LINK_FAULTS | PLANT_FAULTS


def corrupted(
    sample: Measurement, before: Measurement, faults: Set[str], chance: random.Random
) -> Measurement:
    if "plc-frozen" in faults:
        return before
    for sensor, field in _SENSORS.items():
        value, spike = getattr(sample, field), 25.0 if sensor == "current" else 0.05
        if f"{sensor}-nan" in faults:
            value = math.nan
        elif f"{sensor}-range" in faults:
            value = 999.0
        elif f"{sensor}-stuck" in faults:
            value = getattr(before, field)
        elif f"{sensor}-spikes" in faults and chance.random() < 0.2:
            value += spike * chance.choice((-1, 1))
        sample = sample._replace(**{field: value})
    return sample
