"""What may be wrong with a PLC whose every signal reads well."""

from node.modbus.blocks import read_blocks
from node.modbus.check.bad_inputs import without_advice
from node.modbus.check.findings import Findings, Problem, changed
from node.modbus.check.survey import Survey
from node.modbus.check.validator import Validator
from node.modbus.registers import RegisterMap

_SMALLER_READS = (("max_gap", 0), *(("max_registers", most) for most in (32, 16, 8, 4, 2)))


async def check_whole_reads(survey: Survey, layout: RegisterMap) -> Problem | None:
    """A device may have every signal and yet refuse the read that spans them."""
    await survey.look(blocks := read_blocks(layout))
    for block in filter(survey.failure, blocks):
        if not all([await survey.values(layout, name) for name in block.points]):
            continue
        why = without_advice(survey.failure(block))
        text = f"each signal can be read, but not all at once: {why}"
        for key, value in _SMALLER_READS:
            trial = read_blocks(changed(layout, {key: value}))
            trial = [part for part in trial if part.points.keys() & block.points.keys()]
            await survey.look(trial, survey.brief_s)
            if not any(map(survey.failure, trial)):
                return Problem(f"{text}; set {key} = {value}", {key: value})
        return Problem(text)
    return None


async def check_status(validator: Validator, layout: RegisterMap, findings: Findings) -> None:
    """A tripped watchdog is no problem: usually no node is running."""
    beats = set(await validator.survey.values(layout, "node_heartbeat"))
    findings.node_is_running = len(beats) > 1
    if findings.node_is_running:
        findings.notes.append(
            "node_heartbeat moves: if that is a node's doing, start no second one"
        )
    if not await validator.good(layout, ["status"]):
        return
    words = [int(value) for value in await validator.survey.values(layout, "status")]
    bits = {field: {word >> bit & 1 for word in words} for field, bit in layout.status_bits.items()}
    if bits.get("local_control") == {1}:
        text = "the PLC is under local control, so it will ignore the node; or local_bit is wrong"
        findings.problems.append(Problem(text))
    if bits.get("watchdog_tripped") == {0} and len(beats) == 1:
        findings.notes.append(
            "no node is writing, yet the watchdog's bit is clear; check status, and the PLC's watchdog"
        )
