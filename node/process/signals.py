"""Every value that the node serves, declared once. Units are converted here, at the edge."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from operator import attrgetter

from gains.battery.model import Model
from node.control.types import CurrentLimit, FlowLimit, Reaction, State
from node.points.plc import SENSORS, Range, Sensor
from node.points.units import (
    AMPERE,
    FRACTION,
    KILOWATT,
    KILOWATT_HOUR,
    L_PER_MIN,
    MILLISECOND,
    MILLIVOLT,
    PERCENT,
    VOLT,
    Unit,
)
from node.process.alarms import ALARMS
from node.process.analog import Analog
from node.process.orders import BUTTONS, ORDERS
from node.process.sample import Sample


class Origin(Enum):
    """Where a value comes from, which decides when it is Bad."""

    OPERATOR = auto()  # writable, and always Good
    NODE = auto()  # Good while the loop runs
    TOTAL = auto()  # Good while the loop runs, once there is a value
    SETTINGS = auto()  # always Good
    ALARMS = auto()  # the state of the alarms, always Good
    SENSOR = auto()  # needs the link and a plausible reading
    ESTIMATE = auto()  # needs the link and an estimate; Uncertain while that is only a prediction
    COMMAND = auto()  # needs the link, or the PLC does not have it


@dataclass(frozen=True)
class Signal:
    name: str
    origin: Origin
    kind: Analog | type[IntEnum] | type[bool] | type[int]
    description: str
    read: Callable[[Sample], float | None] | None = None  # None for what the loop does not know


def label(member: IntEnum) -> str:
    """PumpAtMaximum, for PUMP_AT_MAXIMUM."""
    return member.name.title().replace("_", "")


def _at(path: str, scale: float = 1) -> Callable[[Sample], float | None]:
    """Reads `decision.<path>`, or None where a part of the path or the number is missing."""
    get = attrgetter(f"decision.{path}")

    def read(sample: Sample) -> float | None:
        try:
            value = get(sample)
        except AttributeError:
            return None
        return None if value is None or not math.isfinite(value) else value * scale

    return read


_measured_flow, _estimated_flow = (
    _at("measurement.flow_l_per_s", 60),
    _at("estimate.flow_l_per_s", 60),
)
_stack_v = _at("measurement.stack_v")


def _flow(sample: Sample) -> float | None:
    flow = _measured_flow(sample)
    return _estimated_flow(sample) if flow is None else flow


def _fixed(unit: Unit, low: float, high: float) -> Analog:
    return Analog(unit, lambda model: (low, high))


def _pump(unit: Unit) -> Analog:
    return Analog(unit, lambda model: (0, model.battery.pump.max_v), is_pumps=True)


def _rated_a(model: Model) -> float:
    return model.battery.limits.current_a


def _most_kw(model: Model) -> float:
    cell_v = model.battery.limits.cell_max_v or model.formal_v + 0.3
    return model.rated_a * model.cells * cell_v / 1000


def _most_kwh(model: Model) -> float:
    hours = model.capacity_c / model.rated_a / 3600
    return _most_kw(model) * hours


def _power_available(field: str) -> Callable[[Sample], float]:
    """With no estimate the limits are shut, so it is 0 and not unknown."""
    read = _at(f"outlook.{field}", 1e-3)
    return lambda sample: read(sample) or 0.0


def _measured(sensor: Sensor, shown: Callable[[Model], Range] | None = None) -> Signal:
    kind = Analog(sensor.unit, shown or sensor.plausible)
    read = _at(f"measurement.{sensor.field}", sensor.scale)
    return Signal(sensor.signal, Origin.SENSOR, kind, sensor.description, read)


_FLOW = Analog(L_PER_MIN, lambda model: (0, 60 * model.max_flow))
_LIMIT = Analog(AMPERE, lambda model: (0, _rated_a(model)))
_ENERGY = _fixed(KILOWATT_HOUR, 0, 1e6)
_POWER = Analog(KILOWATT, lambda model: (0, _most_kw(model)))
_STORE = Analog(KILOWATT_HOUR, lambda model: (0, _most_kwh(model)))
_FACTOR = _fixed(FRACTION, 0, 2.5)

# fmt: off
SIGNALS = {signal.name: signal for signal in (
    *(Signal(o.name, Origin.OPERATOR, o.kind, o.description) for o in ORDERS.values()),
    Signal("ActiveSetpoint", Origin.NODE, _fixed(FRACTION, 0, 0.6),
           "The X_s in force: the node's own choice in Economy, otherwise the operator's",
           _at("setpoint")),
    Signal("Conversion", Origin.ESTIMATE, _fixed(FRACTION, 0, 1),
           "X, the conversion per pass (estimated)", _at("conversion")),
    _measured(SENSORS["current"], lambda model: (-_rated_a(model), _rated_a(model))),
    Signal("Flow", Origin.ESTIMATE, _FLOW, SENSORS["flow"].description, _flow),
    Signal("FlowCommand", Origin.COMMAND, _FLOW,
           "The flow asked of the pump, by its pump line", _at("flow_command_l_per_s", 60)),
    Signal("PumpVoltage", Origin.COMMAND, _pump(VOLT),
           "The pump voltage sent to the PLC; for another pump, as PumpReference",
           _at("command.pump_v")),
    Signal("StateOfCharge", Origin.ESTIMATE, _fixed(PERCENT, 0, 100),
           "SOC of the tanks, at the stack's inlet (estimated)", _at("estimate.inlet_soc", 100)),
    Signal("OutletStateOfCharge", Origin.ESTIMATE, _fixed(PERCENT, 0, 100),
           "SOC at the stack's outlet (estimated)", _at("estimate.outlet_soc", 100)),
    _measured(SENSORS["inlet_ocv"]),
    _measured(SENSORS["outlet_ocv"]),
    Signal("ChargeCurrentLimit", Origin.COMMAND, _LIMIT,
           "The most charge current allowed", _at("command.charge_limit_a")),
    Signal("DischargeCurrentLimit", Origin.COMMAND, _LIMIT,
           "The most discharge current allowed", _at("command.discharge_limit_a")),
    Signal("State", Origin.NODE, State,
           "What the battery is doing", _at("state")),
    Signal("Reaction", Origin.NODE, Reaction,
           "What the node is doing about the battery's faults; the worst is in force",
           _at("reasons.reaction")),
    Signal("Heartbeat", Origin.NODE, int,
           "Samples since start", lambda sample: sample.heartbeat % 2**32),
    Signal("PumpGain", Origin.ESTIMATE, _FACTOR,
           "True flow over the pump line's (estimated)", _at("estimate.pump_gain")),
    Signal("ConcentrationFactor", Origin.ESTIMATE, _FACTOR,
           "Active vanadium over the battery file's (estimated)",
           _at("estimate.concentration_factor")),
    Signal("TankVolumeFactor", Origin.ESTIMATE, _FACTOR,
           "Tank volume over the battery file's (estimated)", _at("estimate.tank_factor")),
    Signal("OcvOffset", Origin.ESTIMATE, _fixed(MILLIVOLT, -10, 10),
           "How much higher the outlet cell reads than the inlet cell (estimated at rest)",
           _at("estimate.ocv_offset_v", 1000)),
    Signal("OutsideDesignBox", Origin.NODE, bool,
           "The scheduling parameters are outside the gain table's box", _at("outside_box")),
    Signal("EnergyIn", Origin.TOTAL, _ENERGY,
           "Into the stack; see StackEnergyEstimated", _at("energy.in_kwh")),
    Signal("EnergyOut", Origin.TOTAL, _ENERGY,
           "Out of the stack; see StackEnergyEstimated", _at("energy.out_kwh")),
    Signal("StackEnergyEstimated", Origin.NODE, bool,
           "No stack voltage is measured now, so EnergyIn and EnergyOut grow by a model's",
           lambda sample: _stack_v(sample) is None),
    Signal("PumpEnergyEstimate", Origin.TOTAL, _ENERGY,
           "Spent on pumping (estimated from the flow)", _at("energy.pump_kwh")),
    Signal("CycleEfficiencyEstimate", Origin.TOTAL, _fixed(PERCENT, 0, 100),
           "Round trip of the last cycle, pumps included, between equal SOCs (estimated)",
           _at("energy.cycle_efficiency", 100)),
    Signal("StateOfHealth", Origin.ESTIMATE, _fixed(PERCENT, 0, 150),
           "The capacity, against the battery file's (estimated)", _at("health", 100)),
    Signal("PumpReference", Origin.COMMAND, _pump(FRACTION),
           "The reference sent to the pump, in its own unit", _at("command.pump_v")),
    Signal("PumpInForce", Origin.SENSOR, _pump(FRACTION),
           "The reference that drives the pump; in shadow, somebody else's", _at("pump_in_force")),
    Signal("Shadow", Origin.SETTINGS, bool, "The node only watches, and is not in control"),
    Signal("FlowLimitedBy", Origin.COMMAND, FlowLimit,
           "Why X is off its setpoint", _at("reasons.flow")),
    Signal("ChargeLimitedBy", Origin.COMMAND, CurrentLimit,
           "What holds ChargeCurrentLimit down", _at("reasons.charge")),
    Signal("DischargeLimitedBy", Origin.COMMAND, CurrentLimit,
           "What holds DischargeCurrentLimit down", _at("reasons.discharge")),
    Signal("LeastConversion", Origin.ESTIMATE, _fixed(FRACTION, 0, 1),
           "The X that full flow would give at this current", _at("outlook.least_conversion")),
    Signal("MostConversion", Origin.ESTIMATE, _fixed(FRACTION, 0, 1),
           "The X that the least flow would give at this current", _at("outlook.most_conversion")),
    Signal("Power", Origin.ESTIMATE, Analog(KILOWATT, lambda m: (-_most_kw(m), _most_kw(m))),
           "At the stack; positive charges", _at("power_w", 1e-3)),
    Signal("ChargePowerAvailable", Origin.COMMAND, _POWER,
           "What the limits allow for the next minute", _power_available("charge_w")),
    Signal("DischargePowerAvailable", Origin.COMMAND, _POWER,
           "What the limits allow for the next minute", _power_available("discharge_w")),
    Signal("ChargeEnergyAvailable", Origin.ESTIMATE, _STORE,
           "Until the shut-off, at half the rated current", _at("outlook.charge_kwh")),
    Signal("DischargeEnergyAvailable", Origin.ESTIMATE, _STORE,
           "Until the shut-off, at half the rated current", _at("outlook.discharge_kwh")),
    Signal("SampleDuration", Origin.NODE, _fixed(MILLISECOND, 0, 1000),
           "How long the latest sample took", lambda sample: 1000 * sample.duration_s),
    Signal("SampleLateness", Origin.NODE, _fixed(MILLISECOND, 0, 1000),
           "How long after its deadline it began", lambda sample: 1000 * sample.lateness_s),
    Signal("MissedSamples", Origin.NODE, int,
           "Deadlines skipped since start", lambda sample: sample.missed % 2**32),
    Signal("LinkErrors", Origin.NODE, int,
           "Samples with a failed read or write since start", lambda sample: sample.link_errors % 2**32),
    *(Signal(name, Origin.OPERATOR, bool, f"Write true to {effect}; it always reads false")
      for name, effect in BUTTONS.items()),
    Signal("AlarmActive", Origin.ALARMS, bool, "Some alarm is active"),
    Signal("AlarmUnacknowledged", Origin.ALARMS, bool, "Some alarm awaits acknowledgement"),
    *(Signal(f"{name}Alarm", Origin.ALARMS, bool, alarm.message) for name, alarm in ALARMS.items()),
)}
# fmt: on
SIGNALS |= {s.signal: _measured(s) for s in SENSORS.values() if s.signal not in SIGNALS}

# What the history keeps: every number that describes the process, but no timing and no forecast.
_UNRECORDED = re.compile(r"^Sample|.Conversion$|Available$")
RECORDED = tuple(
    name
    for name, signal in SIGNALS.items()
    if signal.kind not in (bool, int) and not _UNRECORDED.search(name)
)
