"""The fault table: for each fault, its delay, its reaction and how it clears.

A monitor says only whether its fault is present now. The fault is raised once that has added up to
the first figure of its row, and it has gone once its absence has added up to the second. Its name is
its alarm's, and `node.process.alarms` has the words for the operator.
"""

from enum import Flag, IntEnum, auto
from typing import NamedTuple

from node.control.types import Fault, Reaction
from node.points.plc import SENSORS


class Clock(IntEnum):
    SAMPLES = 0
    SECONDS = 1
    WASHOUTS = 2  # stack volumes pumped


class Clears(Flag):
    BY_ITSELF = auto()
    BY_RESET = auto()  # ResetAlarms or a moment in Off, unless the fault is still present


class Rule(NamedTuple):
    raise_after: float
    clear_after: float
    clock: Clock
    reaction: Reaction
    clears: Clears = Clears.BY_ITSELF
    unlearns: bool = False  # it has misled the filter, so the latest learning is undone


SAMPLES, SECONDS, WASHOUTS = Clock
_, WARN, DERATE, STOP_CURRENT, FALLBACK, STOP_PUMPS = Reaction
LATCHED, EITHER = Clears.BY_RESET, Clears.BY_ITSELF | Clears.BY_RESET

# fmt: off
RULES: dict[str, Rule] = {
    # The PLC                   raise  clear
    Fault.LINK_LOST:            Rule(3,    1, SAMPLES,  FALLBACK),
    Fault.PLC_FROZEN:           Rule(1,    1, SAMPLES,  FALLBACK),
    Fault.LOCAL_CONTROL:        Rule(1,    1, SAMPLES,  FALLBACK),
    Fault.PLC_WATCHDOG:         Rule(4,    1, SAMPLES,  WARN),
    Fault.SECOND_WRITER:        Rule(1,    1, SAMPLES,  WARN),
    # The sensors
    Fault.CURRENT_FAILED:       Rule(3,    4, SAMPLES,  FALLBACK),
    Fault.INLET_FAILED:         Rule(3,    4, SAMPLES,  DERATE),
    Fault.OUTLET_FAILED:        Rule(3,    4, SAMPLES,  DERATE),
    Fault.THERMOMETER_FAILED:   Rule(3,    4, SAMPLES,  DERATE),
    Fault.FLOW_METER_FAILED:    Rule(3,    4, SAMPLES,  WARN, unlearns=True),
    Fault.OCV_SPIKES:           Rule(10, 115, SAMPLES,  WARN),
    Fault.CHARGE_BALANCE:       Rule(0.1, 300, SECONDS, FALLBACK, EITHER, unlearns=True),
    Fault.OCVS_SWAPPED:         Rule(1,    1, SAMPLES,  FALLBACK, LATCHED, unlearns=True),
    # The battery
    Fault.PUMP_STALLED:         Rule(10,  10, SECONDS,  FALLBACK, EITHER, unlearns=True),
    Fault.PUMP_WEAK:            Rule(3,  0.5, WASHOUTS, WARN),
    Fault.LIMIT_IGNORED:        Rule(10,  20, SAMPLES,  STOP_CURRENT, LATCHED),
    Fault.TEMPERATURE:          Rule(3,    4, SAMPLES,  STOP_CURRENT),
    Fault.CELL_VOLTAGE:         Rule(8,   24, SECONDS,  DERATE),
    Fault.IMBALANCE:            Rule(1,    1, SAMPLES,  DERATE),
    Fault.DEEP_DISCHARGE:       Rule(60,   5, SECONDS,  WARN),
    # The node
    Fault.CONTROLLER:           Rule(1,   10, SAMPLES,  FALLBACK),
    Fault.OVERRUN:              Rule(3,   20, SAMPLES,  WARN),
    Fault.CLOCK_STEP:           Rule(1,   10, SAMPLES,  WARN),
}
# fmt: on
# Any other sensor, such as the stack's voltmeter, is only missed.
RULES |= {s.alarm: Rule(3, 4, SAMPLES, WARN) for s in SENSORS.values() if s.alarm not in RULES}
