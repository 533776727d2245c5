"""What is said of an input that reads badly when no guess has corrected it."""

import math

from node.modbus.check.findings import Findings, Problem
from node.modbus.check.survey import signal_block
from node.modbus.check.validator import TINY, Validator, shown
from node.modbus.registers import DISPENSABLE, RegisterMap
from node.modbus.requests import LinkError


async def report_bad_input(
    validator: Validator, layout: RegisterMap, name: str, findings: Findings
) -> None:
    values = await validator.survey.values(layout, name)
    decayed = name in ("current", "flow") and values and all(abs(v) < TINY for v in values)
    if not decayed or await validator.objection(
        layout, name
    ):  # a filter's output never quite gets to 0
        findings.problems.append(Problem(await _text(validator, layout, name, values)))


def without_advice(error: LinkError | None) -> str:
    return str(error).replace("; check the map with vrb-node check", "")


async def _text(validator: Validator, layout: RegisterMap, name: str, values: list[float]) -> str:
    block = signal_block(layout, name)
    unfit = ", or set fitted = false if there is none" if name in DISPENSABLE else ""
    if not values:
        why = without_advice(validator.survey.failure(block))
        return f"{name} cannot be read: {why}; check its address and table{unfit}"
    if name == "plc_heartbeat":
        return (
            "plc_heartbeat stands still: the PLC is in stop, or does not count there, or counts more "
            "slowly than frozen_after_samples allows. A simulator at --speed max waits for a node"
        )
    if objection := await validator.objection(layout, name):
        return f"{name} reads {shown(name, values[-1])}, {objection}; check its address and scale{unfit}"
    bad = [value for value in values if not validator.is_plausible(name, value)]
    if code := validator.fault_code(layout, name):
        return f"{name} reads {code:04X}H, a module's code for a broken wire; check the sensor"
    if math.isinf(bad[0]):
        return (
            f"{name} is outside its valid range; check the sensor, and that valid is in raw numbers"
        )
    if len(bad) < len(values):
        return (
            f"{name} was not plausible in {len(bad)} of {len(values)} reads ({shown(name, bad[0])}); "
            "check its sensor and wiring"
        )
    cells = bad[0] / await validator.level(layout, "inlet_ocv")
    if name == "stack_voltage" and 1 <= cells <= 1000:
        return (
            f"{name} reads {shown(name, bad[0])}, as of about {cells:.0f} cells, and the battery file "
            f"has {validator.model.cells}; check `battery`, and the signal's scale"
        )
    return f"{name} is not plausible ({shown(name, bad[0])}): check its sensor, address and type{unfit}"
