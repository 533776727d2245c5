"""What goes into the controller and what comes out of it."""

import math
from enum import IntEnum, StrEnum
from typing import NamedTuple

from node.points.measurement import Measurement


class Mode(IntEnum):
    OFF = 0
    MANUAL = 1
    AUTO = 2
    ECONOMY = 3


class State(IntEnum):
    STARTING = 0
    IDLE = 1
    CHARGING = 2
    DISCHARGING = 3
    MAINTENANCE = 4
    FAULT = 5
    STANDBY = 6
    PRIMING = 7


class FlowLimit(IntEnum):
    """Why X is off its setpoint."""

    NOTHING = 0
    PUMP_AT_MINIMUM = 1
    PUMP_AT_MAXIMUM = 2
    PROTECTION = 3  # which needs more flow than the setpoint does
    NO_CURRENT = 4
    MANUAL = 5
    STOPPED = 6
    FALLBACK = 7
    PRIMING = 8
    COUNTING = 9
    STALL_TEST = 10
    SHADOW = 11


class CurrentLimit(IntEnum):
    """What holds a current limit down."""

    RATING = 0
    SHUT_OFF = 1
    NEAR_SHUT_OFF = 2
    OUTLET = 3
    MASS_TRANSFER = 4
    CELL_VOLTAGE = 5
    TEMPERATURE = 6
    PRIMING = 7
    STOPPED = 8
    FAULT = 9
    STALL_TEST = 10


class Fault(StrEnum):
    """What the controller can find wrong, by the name of its alarm. Each sensor has one more."""

    PLC_FROZEN = "PlcFrozen"
    PLC_WATCHDOG = "PlcWatchdog"
    LOCAL_CONTROL = "LocalControl"
    OCV_SPIKES = "OcvSpikes"
    CHARGE_BALANCE = "ChargeBalance"
    PUMP_STALLED = "PumpStalled"
    PUMP_WEAK = "PumpWeak"
    OCVS_SWAPPED = "OcvsSwapped"
    CELL_VOLTAGE = "CellVoltage"
    TEMPERATURE = "TemperatureLimit"
    IMBALANCE = "Imbalance"
    DEEP_DISCHARGE = "DeepDischarge"
    CONTROLLER = "ControllerFailed"


class Button(StrEnum):
    """An order that acts once, by the name of its variable."""

    WAKE = "Wake"  # leave standby, or start the wait for it again
    RESET_ALARMS = "ResetAlarms"  # release each latched fault whose cause has gone


class Orders(NamedTuple):
    """What the operator asks for. With no manual flow, Manual keeps the flow that it finds."""

    mode: Mode = Mode.AUTO
    setpoint: float = 0.14
    manual_flow_l_per_s: float | None = None


class Command(NamedTuple):
    """What the PLC is told."""

    pump_v: float
    charge_limit_a: float
    discharge_limit_a: float


class Estimate(NamedTuple):
    """The battery as the estimator believes it to be. The three factors are 1 on a new battery."""

    inlet_soc: float
    outlet_soc: float
    flow_l_per_s: float
    pump_gain: float  # at mid-range
    concentration_factor: float
    tank_factor: float
    ocv_offset_v: float
    doubt: float = 0.0  # how far off both SOCs may be while they come from counted charge
    pump_bend: float = 0.0  # the gain goes as the command to this power
    # How far the recent readings lie above the two SOCs, beyond their noise. Protection heeds that.
    inlet_lead: float = 0.0
    outlet_lead: float = 0.0

    def flow_at(self, command: float, mid_flow: float) -> float:
        """The true flow for a command."""
        return self.pump_gain * command * math.pow(command / mid_flow, self.pump_bend)

    def command_for(self, flow: float, mid_flow: float) -> float:
        return mid_flow * math.pow(flow / (self.pump_gain * mid_flow), 1 / (1 + self.pump_bend))


class Learnt(NamedTuple):
    """What takes hours to learn, and so is kept across a restart."""

    pump_gain: float = 1.0
    pump_bend: float = 0.0
    concentration_factor: float = 1.0
    tank_factor: float = 1.0
    ocv_offset_v: float = 0.0
    current_zero_a: float = 0.0
    imbalance: float = 0.0  # how far the mean oxidation state is from 3.5, either way
    capacity_factor: float | None = None  # over a whole cycle


class Energy(NamedTuple):
    """Totals since the battery's first day under this node."""

    in_kwh: float = 0.0
    out_kwh: float = 0.0
    pump_kwh: float = 0.0
    cycle_efficiency: float | None = None


class Reasons(NamedTuple):
    """Why the command is what it is."""

    flow: FlowLimit = FlowLimit.FALLBACK
    charge: CurrentLimit = CurrentLimit.FAULT
    discharge: CurrentLimit = CurrentLimit.FAULT


class Outlook(NamedTuple):
    """What the battery can do from here."""

    charge_w: float  # for a minute
    discharge_w: float
    charge_kwh: float  # until the shut-off, at half the rated current
    discharge_kwh: float
    least_conversion: float  # that the pump can hold at this current
    most_conversion: float


class Decision(NamedTuple):
    """The result of one sample."""

    command: Command
    measurement: Measurement | None  # with each value that is not believed replaced by NaN
    estimate: Estimate | None
    energy: Energy
    state: State
    faults: frozenset[str]
    flow_command_l_per_s: float
    setpoint: float  # the one in force
    conversion: float | None
    coasting: bool  # the estimate is a prediction or a single reading, not the filter's usual work
    outside_box: bool
    health: float | None = None  # the capacity, over the battery file's
    power_w: float | None = None
    pump_in_force: float | None = None  # the reference that drives it, if that is known
    reasons: Reasons = Reasons()
    outlook: Outlook | None = None
    learnt: Learnt | None = None
