"""What a battery is doing and why, in one plain sentence."""

from collections.abc import Mapping

from node.control.types import CurrentLimit, FlowLimit, Mode, State

Values = Mapping[str, float | None]

NEAR = 0.1  # of the setpoint, within which X counts as held
AT_ITS_LIMIT = 0.97

HELD_BY = {
    CurrentLimit.RATING: "the rating",
    CurrentLimit.SHUT_OFF: "the shut-off",
    CurrentLimit.NEAR_SHUT_OFF: "the approach to the shut-off",
    CurrentLimit.OUTLET: "the SOC at the stack's outlet",
    CurrentLimit.MASS_TRANSFER: "mass transfer in the stack",
    CurrentLimit.CELL_VOLTAGE: "the cell voltage",
    CurrentLimit.TEMPERATURE: "the temperature",
    CurrentLimit.PRIMING: "priming",
    CurrentLimit.STOPPED: "the stopped pump",
    CurrentLimit.FAULT: "a fault",
    CurrentLimit.STALL_TEST: "a test of the pump",
    CurrentLimit.RAMP: "the rate at which a limit opens",
}
_PUMP: Mapping[float | None, str] = {
    FlowLimit.PUMP_AT_MINIMUM: "the pump is at its minimum, so X cannot rise to its setpoint",
    FlowLimit.PUMP_AT_MAXIMUM: "the pump is at its maximum, so X cannot fall to its setpoint",
    FlowLimit.PROTECTION: "the stack needs more flow than the setpoint gives, so X stays below it",
    FlowLimit.NO_CURRENT: "the pump runs at its minimum",
    FlowLimit.MANUAL: "the pump is in Manual, so X is not held",
    FlowLimit.COUNTING: "an OCV cell has failed, so the pump gets extra flow",
    FlowLimit.STALL_TEST: "the tank's SOC stands still, so the pump is being tried at full flow",
    FlowLimit.SHADOW: "the node only watches, so X is not held",
}
_WHOLE: Mapping[float | None, str] = {
    State.STARTING: "Starting: the pump runs at full flow, and current waits for sound readings.",
    State.STANDBY: "In standby: the pump is stopped until current is wanted.",
    State.PRIMING: "Priming: full flow refills the stack, and the current limits open as it does.",
}


def sentence(now: Values) -> str:
    flow, amps = now["FlowLimitedBy"], now["Current"]
    if flow is None:
        return "No live data, so what the battery is doing is not known."
    if now["Mode"] == Mode.OFF and flow != FlowLimit.SHADOW:
        return "Off: the pump is stopped, and no current is allowed."
    if flow not in (FlowLimit.MANUAL, FlowLimit.SHADOW) and now["State"] in _WHOLE:
        return _WHOLE[now["State"]]
    if flow == FlowLimit.FALLBACK:
        return "Stopped by a fault: the node allows no current and asks for full flow."
    doing = "The current is not known" if amps is None else _doing(now, amps)
    return f"{doing}; {_PUMP.get(flow) or _tracking(now)}."


def _doing(now: Values, amps: float) -> str:
    way = "Charge" if amps > 0 or now["State"] == State.CHARGING else "Discharge"
    limit_a, held_by = (
        now[f"{way}CurrentLimit"] or 0.0,
        CurrentLimit(int(now[f"{way}LimitedBy"] or 0)),
    )
    ours = now["FlowLimitedBy"] != FlowLimit.SHADOW
    if ours and held_by is CurrentLimit.FAULT:
        return "Stopped by a fault, so no current is allowed"
    if now["State"] == State.IDLE or not now["MostConversion"]:
        if now["ChargeLimitedBy"] == CurrentLimit.SHUT_OFF:
            return "Full and at rest"
        if now["DischargeLimitedBy"] == CurrentLimit.SHUT_OFF:
            return "Empty and at rest"
        if ours and not limit_a:
            return f"At rest, since {HELD_BY[held_by]} allows no current"
        if ours and not now["ChargeCurrentLimit"]:
            held_by = CurrentLimit(int(now["ChargeLimitedBy"] or 0))
            return f"At rest, and {HELD_BY[held_by]} allows no charge"
        if now["State"] == State.IDLE or abs(amps) < 0.05:
            return "At rest"
    doing = f"{way[:-1]}ing at {abs(amps):.1f} A"
    if ours and abs(amps) >= AT_ITS_LIMIT * limit_a:
        return f"{doing}, limited by {HELD_BY[held_by]}"
    return doing


def _tracking(now: Values) -> str:
    x, setpoint = now["Conversion"], now["ActiveSetpoint"]
    whose = (
        "the setpoint that Economy has chosen" if now["Mode"] == Mode.ECONOMY else "its setpoint"
    )
    held = x is not None and setpoint is not None and abs(x - setpoint) <= NEAR * setpoint
    return f"the pump holds X at {whose}" if held else f"the pump is bringing X to {whose}"
