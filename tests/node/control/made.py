"""Each stage's output for a healthy `5kw` battery at rest, to be changed as a test needs."""

import math

from gains.battery.model import Direction, Model
from gains.battery.parameters import load_battery
from node.control.estimation.observation import Observation, Trend, Voltage
from node.control.sensors.readings import GOOD, NOT_FITTED, Reading, Scan
from node.control.types import Estimate
from node.points.measurement import Measurement
from node.points.plc import SENSORS

MODEL = Model(load_battery("5kw"))
CHARGE, DISCHARGE = Direction
LEAST = 0.001  # the least move of `trend`


def scan(**changes):
    """A sensor's key takes a value or a `Reading`; any other is a field of the sample."""
    values = {"inlet_ocv": 1.4, "outlet_ocv": 1.4, "current": 0.0}
    values |= {name: changes.pop(name) for name in SENSORS if name in changes}
    readings = dict.fromkeys(SENSORS, Reading(math.nan, NOT_FITTED))
    readings |= {n: v if isinstance(v, Reading) else Reading(v, GOOD) for n, v in values.items()}
    return Scan(readings, Measurement(1.4, 1.4, 0.0, **changes))


def estimate(inlet=0.5, outlet=None, **changes):
    return Estimate(inlet, outlet or inlet, MODEL.mid_flow, 1.0, 1.0, 1.0, 0.0)._replace(**changes)


def trend(**changes):
    still = Trend(5.0, 0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.5, 0.5, 0.0, LEAST, 0.0, True)
    return still._replace(**changes)


def voltage(cell_v, amps, residual_v, usual_ohms=0.0):
    return Voltage(cell_v, amps, residual_v, residual_v - usual_ohms * amps, usual_ohms)


def seen(**changes):
    return Observation(
        estimate(), 0.0, 0.0, CHARGE, True, False, 25.0, [0.5, 0.5], True, (), None,
        MODEL.mid_flow, False, None, None,
    )._replace(**changes)  # fmt: skip
