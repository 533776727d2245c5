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
    RAMP = 11  # it is on its way up


class Reaction(IntEnum):
    """What the node does about a fault. Of several, the highest is in force."""

    NONE = 0
    WARN = 1
    DERATE = 2  # the battery goes on, within narrower limits
    STOP_CURRENT = 3  # both limits are 0
    FALLBACK = 4  # that, with full flow unless the mode is Off or Manual
    STOP_PUMPS = 5  # no current and no flow, in any mode


class Fault(StrEnum):
    """By the name of its alarm."""

    LINK_LOST = "LinkLost"
    PLC_FROZEN = "PlcFrozen"
    LOCAL_CONTROL = "LocalControl"
    PLC_WATCHDOG = "PlcWatchdog"
    SECOND_WRITER = "SecondWriter"
    CURRENT_FAILED = "CurrentFailed"
    INLET_FAILED = "InletOcvFailed"
    OUTLET_FAILED = "OutletOcvFailed"
    THERMOMETER_FAILED = "TemperatureFailed"
    FLOW_METER_FAILED = "FlowFailed"
    OCV_SPIKES = "OcvSpikes"
    CHARGE_BALANCE = "ChargeBalance"
    OCVS_SWAPPED = "OcvsSwapped"
    PUMP_STALLED = "PumpStalled"
    PUMP_WEAK = "PumpWeak"
    LIMIT_IGNORED = "LimitIgnored"
    TEMPERATURE = "TemperatureLimit"
    CELL_VOLTAGE = "CellVoltage"
    IMBALANCE = "Imbalance"
    DEEP_DISCHARGE = "DeepDischarge"
    CONTROLLER = "ControllerFailed"
    OVERRUN = "Overrun"
    CLOCK_STEP = "ClockStep"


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
    reaction: Reaction = Reaction.FALLBACK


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
    conversion: float | None = None
    coasting: bool = True  # the estimate is a prediction, and not the filter's usual work
    outside_box: bool = False
    health: float | None = None  # the capacity, over the battery file's
    power_w: float | None = None
    pump_in_force: float | None = None  # the reference that drives it, if that is known
    reasons: Reasons = Reasons()
    outlook: Outlook | None = None
    learnt: Learnt | None = None
