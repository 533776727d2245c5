"""Every point of the PLC, with its default register, and a sensor's unit, range and alarm.

The register map, `vrb-node check`, the screening of readings, the alarms, OPC UA, the history and the
metrics are all built from these tables. A new optional input is one row of `SENSORS` and one field of
`Measurement`; give it `fitted=False`, so that the PLCs that lack it go on working.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from gains.battery.model import Model
from node.points.units import AMPERE, CELSIUS, L_PER_MIN, VOLT, Unit

Table = Literal["input", "holding", "coil", "discrete"]
NumberType = Literal["float32", "int16", "uint16", "int32", "uint32"]
Range = tuple[float, float]

BIT_TABLES = ("coil", "discrete")
WATCHDOG_SAMPLES = 5  # for which the PLC lets our heartbeat stand still
CONVERTER_DELAY_S = 10.0  # by which the converter may be late in following a limit, by default
OCV_SPAN_V = 0.45  # either side of the formal potential: SOC from about 0.01 to 99.99 %
OVERLOAD = 3.0  # times the rated current or full flow


class Register(NamedTuple):
    """Where a point is unless the settings say otherwise."""

    table: Table
    address: int
    type: NumberType = "float32"
    fitted: bool = True


class Sensor(NamedTuple):
    register: Register
    field: str  # of `Measurement`
    unit: Unit  # in the register, and wherever it is shown
    plausible: Callable[[Model], Range]  # in that unit, on a battery that is well
    signal: str  # its name in OPC UA, the history and the metrics
    description: str
    label: str  # in its alarm's message
    severity: int = 600
    optional: bool = True
    scale: float = 1.0  # from the field's unit to `unit`
    possible: Callable[[Model], Range] | None = None  # on one that is not, if that is wider

    @property
    def alarm(self) -> str:
        return f"{self.signal}Failed"


def _ocv(model: Model) -> Range:
    return model.formal_v - OCV_SPAN_V, model.formal_v + OCV_SPAN_V


def _current(model: Model) -> Range:
    most_a = OVERLOAD * model.battery.limits.current_a
    return -most_a, most_a


def _flow(model: Model) -> Range:
    return -0.1 * 60 * model.max_flow, OVERLOAD * 60 * model.max_flow


def _stack_voltage(model: Model) -> Range:
    return 0.5 * model.cells, 2.5 * model.cells


def _abused_stack(model: Model) -> Range:
    """A starved or overdriven stack can show anything in this. A broken wire shows 0."""
    return 0.05 * model.cells, 4.0 * model.cells


# By their keys in the settings.
# fmt: off
SENSORS = {
    "inlet_ocv": Sensor(
        Register("input", 0), "inlet_ocv_v", VOLT, _ocv,
        "InletOcv", "Open-circuit voltage at the inlet", "inlet OCV", optional=False),
    "outlet_ocv": Sensor(
        Register("input", 2), "outlet_ocv_v", VOLT, _ocv,
        "OutletOcv", "Open-circuit voltage at the outlet", "outlet OCV", optional=False),
    "current": Sensor(
        Register("input", 4), "current_a", AMPERE, _current,
        "Current", "Stack current; positive charges", "current sensor", severity=900, optional=False),
    "flow": Sensor(
        Register("input", 6), "flow_l_per_s", L_PER_MIN, _flow,
        "Flow", "Electrolyte flow; measured where there is a meter, otherwise estimated", "flow meter",
        scale=60),
    "temperature": Sensor(
        Register("input", 8), "temperature_c", CELSIUS, lambda model: (-30.0, 90.0),
        "Temperature", "Electrolyte temperature, as measured", "thermometer"),
    "stack_voltage": Sensor(
        Register("input", 10), "stack_v", VOLT, _stack_voltage,
        "StackVoltage", "Voltage of the stack, as measured", "stack's voltmeter",
        possible=_abused_stack),
}
# fmt: on
WORDS = {
    "plc_heartbeat": Register("input", 12, "uint16"),
    "status": Register("input", 13, "uint16"),
}

INPUTS = {name: sensor.register for name, sensor in SENSORS.items()} | WORDS
OUTPUTS = {
    "pump_voltage": Register("holding", 0),
    "charge_limit": Register("holding", 2),
    "discharge_limit": Register("holding", 4),
    "node_heartbeat": Register("holding", 6, "uint16"),
    "pump_run": Register("holding", 7, "uint16", fitted=False),
}
OPTIONAL = (*(name for name, sensor in SENSORS.items() if sensor.optional), *WORDS)
