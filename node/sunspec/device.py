"""What a station shows in each SunSpec point."""

import time
from collections.abc import Mapping
from importlib.metadata import version

from node.control.types import CurrentLimit, Fault, State
from node.points.plc import OVERLOAD
from node.process.alarms import ALARMS, HIGH, LOOP_SILENT
from node.station.station import Station
from node.sunspec.models import Values, scale_for

Readings = Mapping[str, float | None]

FLOW_BATTERY = 10
REMOTE, LOCAL = 0, 1
OFF, EMPTY, DISCHARGING, CHARGING, FULL, HOLDING = range(1, 7)  # ChaSt
DISCONNECTED, INITIALIZING, CONNECTED, STANDBY, SOC_PROTECTION, FAULT = 1, 2, 3, 4, 5, 99  # State
# The bits of Evt1.
NO_LINK, OVER_TEMP, UNDER_TEMP, OVER_VOLT, UNDER_VOLT, UNDER_SOC = 0, 1, 3, 9, 11, 13
OTHER_ALARM, OTHER_WARNING = 25, 26

_STATES: Mapping[float | None, int] = {
    State.STARTING: INITIALIZING,
    State.PRIMING: INITIALIZING,
    State.STANDBY: STANDBY,
    State.MAINTENANCE: SOC_PROTECTION,
    State.FAULT: FAULT,
    None: FAULT,
}
_RELEASE = version("vrb-node")


class Device:
    def __init__(self, station: Station, address: int) -> None:
        self._station = station
        model, nameplate = station.model, station.settings.nameplate
        limits, cells = model.battery.limits, model.cells
        amp_hours = model.capacity_c / 3600
        volts = cells * model.formal_v
        self._fixed: Values = {
            "Mn": nameplate.manufacturer or "vrb-node",
            "Md": nameplate.model or model.battery.name,
            "Opt": "shadow" if station.settings.shadow else None,
            "Vr": _RELEASE,
            "SN": nameplate.serial_number or station.name,
            "DA": address,
            "AHRtg": amp_hours,
            "WHRtg": amp_hours * volts,
            "WChaRteMax": model.rated_a * volts,
            "WDisChaRteMax": model.rated_a * volts,
            "SoCMax": limits.soc_max_percent,
            "SoCMin": limits.soc_min_percent,
            "AlmRst": 0,
            "Typ": FLOW_BATTERY,
            **dict.fromkeys(("Evt2", "EvtVnd1", "EvtVnd2"), 0),
            "VMax": limits.cell_max_v and cells * limits.cell_max_v,
            "VMin": limits.cell_min_v and cells * limits.cell_min_v,
            "AHRtg_SF": scale_for(amp_hours),
            "WHRtg_SF": scale_for(amp_hours * volts),
            "WChaDisChaMax_SF": scale_for(model.rated_a * volts),
            **dict.fromkeys(("SoC_SF", "DoD_SF", "SoH_SF"), -2),
            "V_SF": scale_for(2 * volts),
            "CellV_SF": -3,
            **dict.fromkeys(("A_SF", "AMax_SF"), scale_for(OVERLOAD * model.rated_a)),
            "W_SF": scale_for(OVERLOAD * model.rated_a * 2 * volts),
        }

    def values(self) -> Values:
        """A Bad value reads as not implemented, but for a limit, which reads 0."""
        station = self._station
        now: Readings = {name: reading.value for name, reading in station.sampled.items()}
        soc, volts, amps, kw = (
            now[n] for n in ("StateOfCharge", "StackVoltage", "Current", "Power")
        )
        return {
            **self._fixed,
            "SoC": soc,
            "DoD": None if soc is None else 100 - soc,
            "SoH": now["StateOfHealth"] and min(now["StateOfHealth"], 100),
            "ChaSt": _charge_status(now),
            "LocRemCtl": LOCAL if Fault.LOCAL_CONTROL in station.active() else REMOTE,
            "Hb": int(time.monotonic()) % 0xFFFF,
            "State": _state(now),
            "StateVnd": now["State"],
            "Evt1": sum({1 << self._event(name, now) for name in station.active()}),
            "V": volts,
            "CellVAvg": volts and volts / station.model.cells,
            "A": amps and -amps,  # SunSpec counts a discharge as positive
            "W": kw and -1000 * kw,
            "AChaMax": now["ChargeCurrentLimit"] or 0,
            "ADisChaMax": now["DischargeCurrentLimit"] or 0,
        }

    def _event(self, alarm: str, now: Readings) -> int:
        model = self._station.model
        if alarm in (Fault.LINK_LOST, LOOP_SILENT, Fault.PLC_FROZEN):
            return NO_LINK
        if alarm == Fault.TEMPERATURE and (celsius := now["Temperature"]) is not None:
            highest = model.battery.limits.temperature_max_c
            return OVER_TEMP if highest is not None and celsius > highest - 5 else UNDER_TEMP
        if alarm == Fault.CELL_VOLTAGE and (volts := now["StackVoltage"]) is not None:
            return OVER_VOLT if volts > model.cells * model.formal_v else UNDER_VOLT
        if alarm == Fault.DEEP_DISCHARGE:
            return UNDER_SOC
        return OTHER_ALARM if ALARMS[alarm].severity >= HIGH else OTHER_WARNING


def _state(now: Readings) -> int:
    stopped = now["ChargeLimitedBy"] == CurrentLimit.STOPPED
    return _STATES.get(now["State"], DISCONNECTED if stopped else CONNECTED)


def _charge_status(now: Readings) -> int:
    if now["State"] in (State.CHARGING, State.DISCHARGING):
        return CHARGING if now["State"] == State.CHARGING else DISCHARGING
    if now["ChargeLimitedBy"] == CurrentLimit.SHUT_OFF:
        return FULL
    if now["DischargeLimitedBy"] == CurrentLimit.SHUT_OFF:
        return EMPTY
    return HOLDING if _state(now) in (CONNECTED, STANDBY) else OFF
