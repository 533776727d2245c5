"""Every alarm's words, for the page, OPC UA and `docs/alarms.md`. The fault table has its rule."""

from typing import NamedTuple

from node.control.protection.table import RULES, Clears, Clock
from node.control.types import Fault
from node.points.plc import SENSORS, Sensor

HIGH, MEDIUM, LOW = 900, 600, 300


class Alarm(NamedTuple):
    severity: int
    message: str
    action: str  # what the node has done
    causes: str  # the likely ones
    check: str


LOOP_SILENT, STORAGE_FAILED = "LoopSilent", "StorageFailed"
STATE_DAMAGED, CERTIFICATE_EXPIRING = "StateDamaged", "CertificateExpiring"
ORDERS_UNKNOWN = "OrdersUnknown"

_FALLBACK = "It allows no current and, in Auto or Economy, asks for full flow."
_WATCHDOG = "The PLC's watchdog stops the current and runs the pump at full flow."
_COUNTING = (
    "It counts the charge instead, adds flow and narrows the SOC window, or else falls back."
)
_UNITS = {Clock.SAMPLES: "samples", Clock.SECONDS: "s", Clock.WASHOUTS: "stack volumes"}
_GOES_ON = "Control goes on."
_WITHOUT = {
    "InletOcv": _COUNTING,
    "OutletOcv": _COUNTING,
    "Current": _FALLBACK,
    "Flow": "It estimates the flow instead, and undoes its latest learning.",
    "Temperature": "It holds the limits where the last reading left them, and narrows the SOC window.",
    "StackVoltage": "It keeps the voltage limits as the last reading corrected them.",
}


def _failed(sensor: Sensor) -> Alarm:
    return Alarm(
        sensor.severity,
        f"The {sensor.label} has failed",
        _WITHOUT.get(sensor.signal, "It goes on without that reading."),
        "A broken wire, a dead or frozen transmitter or input module, or a changed register map.",
        "Compare the reading in the PLC with a meter, and run vrb-node check.",
    )


# fmt: off
ALARMS: dict[str, Alarm] = {
    Fault.LINK_LOST: Alarm(
        HIGH, "The PLC does not answer properly",
        f"It keeps trying. {_WATCHDOG}",
        "A cable, switch or gateway is down, the PLC is off, or its registers have changed.",
        "Read the reason in the node's log, and run vrb-node check."),
    Fault.PLC_FROZEN: Alarm(
        HIGH, "The PLC's heartbeat stands still",
        _FALLBACK,
        "The PLC is in stop, or a gateway answers from its cache.",
        "Look at the PLC's run lamp and diagnostics."),
    Fault.PLC_WATCHDOG: Alarm(
        MEDIUM, "The PLC does not see the node's heartbeat",
        _WATCHDOG,
        "The PLC reads the heartbeat from another register, or its watchdog is shorter than a sample.",
        "Compare its program with vrb-node export plc."),
    Fault.SECOND_WRITER: Alarm(
        HIGH, "Something else writes the node's registers in the PLC",
        "Control goes on, but the pump and the limits may not follow it.",
        "A second node, a SCADA system or the PLC's own program.",
        "List the PLC's connections, and stop the other writer."),
    Fault.LOCAL_CONTROL: Alarm(
        MEDIUM, "The PLC is under local control",
        f"{_FALLBACK} That acts when the PLC listens again.",
        "Somebody has switched to local. In shadow, the pump's register holds no number.",
        "Ask who is at the plant before you switch back."),
    **{sensor.alarm: _failed(sensor) for sensor in SENSORS.values()},
    Fault.OCV_SPIKES: Alarm(
        LOW, "Many OCV samples are being rejected",
        "It bridges each one with its estimate.",
        "Gas in an OCV cell, a loose contact, or noise from a drive.",
        "Bleed the cells, and check their terminals and shielding."),
    Fault.CHARGE_BALANCE: Alarm(
        HIGH, "The OCVs contradict the measured current",
        f"{_FALLBACK} It tries again after 5 minutes.",
        "The current's sign or scale is wrong, an OCV has drifted, or the tank's volume is far off.",
        "Compare the current with a clamp meter, and the tank levels with the battery file."),
    Fault.PUMP_STALLED: Alarm(
        HIGH, "The pump has stalled",
        _FALLBACK,
        "A tripped drive, a closed valve, a blocked filter, or gas in the pump.",
        "Check the drive, the valves and the levels. Then reset the alarms."),
    Fault.PUMP_WEAK: Alarm(
        LOW, "The pump delivers under 65 % of its pump line",
        "It asks for more flow, and the current limits allow for the loss.",
        "A clogging filter, a worn pump, a wrong line in the battery file, or unmeasured cold.",
        "Check the filter's pressure drop, and measure the flow."),
    Fault.OCVS_SWAPPED: Alarm(
        HIGH, "The inlet's and the outlet's OCV are swapped",
        _FALLBACK,
        "The two cells' wires or registers are crossed.",
        "On charge the outlet must read higher. Swap them back, then reset the alarms."),
    Fault.CELL_VOLTAGE: Alarm(
        HIGH, "The cells' voltage is beyond its limit",
        "It lowers that direction's limit until the voltage is inside.",
        "The converter ignores the limits, the stack is starved, or a contact is bad.",
        "Compare the current with its limit, then check the flow and the busbars."),
    Fault.LIMIT_IGNORED: Alarm(
        HIGH, "The current is beyond its limit",
        "It sets both limits to 0 until the alarms are reset.",
        "The converter does not get the limits, scales them wrongly, or is later than converter_delay_s.",
        "Stop the converter at the plant if current still flows. Compare its limits with the node's."),
    Fault.TEMPERATURE: Alarm(
        HIGH, "The temperature is beyond its limit",
        "It allows no current until the temperature is 1 K inside.",
        "Cooling or heating has failed, or a heavy load has lasted long.",
        "Check the heat exchanger, and the thermometer against another."),
    Fault.IMBALANCE: Alarm(
        MEDIUM, "The half-cells are out of balance and need remixing",
        "It narrows the SOC window.",
        "Crossover, hydrogen evolution, or air in the negative tank.",
        "Compare the tanks' levels, sample both sides, and remix or rebalance."),
    Fault.DEEP_DISCHARGE: Alarm(
        MEDIUM, "The resting battery has sunk below its lower shut-off",
        "It allows charging only.",
        "Self-discharge, while the pump runs through a long rest.",
        "Charge it. For long rests, set standby_after_s or switch to Off."),
    Fault.OVERRUN: Alarm(
        MEDIUM, "Samples keep being missed",
        "Control goes on, and counts the time that passed.",
        "A slow or crowded line, or an overloaded computer.",
        "Compare SampleDuration with the sample time."),
    Fault.CLOCK_STEP: Alarm(
        LOW, "The machine's clock has been stepped",
        "Control goes on; the history's times jump.",
        "The clock was set, or the machine was suspended.",
        "Check its time service."),
    LOOP_SILENT: Alarm(
        HIGH, "The control loop has stopped reporting",
        f"It marks every value Bad. {_WATCHDOG}",
        "The node's process is stopped or starved of CPU or memory.",
        "Read the node's log and the machine's load, and restart the service."),
    STORAGE_FAILED: Alarm(
        MEDIUM, "The state folder cannot be written",
        "Control goes on. Records wait in memory, and only Off is sure to be accepted.",
        "The disk is full, read-only or failing.",
        "Free some space or lower history_days, and read the system's log."),
    STATE_DAMAGED: Alarm(
        LOW, "A damaged file was set aside in the state folder",
        "It goes on with what could be read.",
        "A power cut, or a failing disk.",
        "Check the disk, then move the *.damaged-* file away."),
    CERTIFICATE_EXPIRING: Alarm(
        LOW, "The node's certificate expires within 30 days",
        _GOES_ON,
        "Its age, or a clock that is far ahead.",
        "Run vrb-node certificate --renew, restart, and have the clients trust the new one."),
    ORDERS_UNKNOWN: Alarm(
        MEDIUM, "The last order is not known, so the battery started in Off",
        "It keeps the pump off and allows no current.",
        "The unit was renamed, or its orders file was damaged.",
        "Make sure that the battery may run, then choose a mode."),
    Fault.CONTROLLER: Alarm(
        HIGH, "The controller failed and was started afresh",
        f"{_FALLBACK} A fresh controller takes over after 10 samples.",
        "An error in the software.",
        "Report the line in the node's log."),
}
# fmt: on


def rule_in_words(name: str) -> tuple[str, str, str]:
    """Its delay, its reaction and how it clears. The front's own alarms have no rule, and only warn."""
    if (rule := RULES.get(name)) is None:
        return "at once", "Warn", "By itself"
    unit = _UNITS[rule.clock]
    delay = f"{rule.raise_after:g} {unit}" if rule.raise_after > 1 else "at once"
    clears = f"After {rule.clear_after:g} {unit}" if rule.clear_after != 1 else "By itself"
    if Clears.BY_RESET in rule.clears:
        clears = f"{clears}, or by a reset" if Clears.BY_ITSELF in rule.clears else "Latched"
    return delay, rule.reaction.name.title().replace("_", ""), clears
