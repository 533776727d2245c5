"""The node's own registers, as far as reading can tell: are they there, and are they free?"""

import math

from node.modbus.check import guesses
from node.modbus.check.bad_inputs import without_advice
from node.modbus.check.findings import Findings, Guess, Problem, changed
from node.modbus.check.survey import signal_block
from node.modbus.check.validator import TINY, Validator
from node.modbus.registers import RegisterMap
from node.modbus.requests import ILLEGAL_FUNCTION, Refused
from node.points.plc import INPUTS, OUTPUTS, SENSORS

ROOM = 1.05  # on the most that a node writes
UNSET = (0x0000, 0xFFFF)  # what memory holds before it is first written


async def check_outputs(
    validator: Validator, layout: RegisterMap, inputs_moved_by: int, findings: Findings
) -> None:
    if overlap := await _overlap_in_one_memory(validator, layout):
        findings.problems.append(overlap)
        return
    names = list(layout.points(OUTPUTS))
    missing = [name for name in names if not await validator.survey.values(layout, name)]
    odd = [name for name in names if not await _holds_a_command(validator, layout, name)]
    if odd and (guess := await _correct_together(validator, layout, names, odd, inputs_moved_by)):
        findings.problems.append(
            Problem(f"the outputs read back well if {guess.words}", guess.changes)
        )
        return
    if inputs_moved_by:
        findings.notes.append("check the outputs' addresses too, if they come from the same list")
    for name in odd:
        if name in missing:
            await _report_missing(validator, layout, name, findings)
        else:
            findings.problems.append(await _misread(validator, layout, name))


async def _overlap_in_one_memory(validator: Validator, layout: RegisterMap) -> Problem | None:
    inputs = {n: p for n, p in layout.points(INPUTS).items() if p.table == "input"}
    pairs = [
        (name, other, output.unit_id)
        for name, output in layout.points(OUTPUTS).items()
        for other, point in inputs.items()
        if (output.unit_id, output.table) == (point.unit_id, "holding")
        and set(output.addresses).intersection(point.addresses)
    ]
    if not pairs:
        return None
    name, other, unit_id = pairs[0]
    sensors = [n for n, point in inputs.items() if n in SENSORS and point.unit_id == unit_id]
    witnesses = await validator.telling(layout, sensors)
    mirrored = changed(layout, {n: {"table": "holding"} for n in witnesses})
    for witness in witnesses:
        here, there = (
            await validator.level(layout, witness),
            await validator.level(mirrored, witness),
        )
        if not math.isclose(here, there, rel_tol=0.5 if witness in ("current", "flow") else 0.02):
            return None
    return Problem(
        f"functions 3 and 4 read the same memory here, so {name} would overwrite {other}; "
        "give the outputs addresses that no input has"
    ) if witnesses else None  # fmt: skip


async def _holds_a_command(validator: Validator, layout: RegisterMap, name: str) -> bool:
    """Or nothing yet."""
    values = await validator.survey.values(layout, name)
    if not values or (most := _most(validator, name)) is None or _is_unset(validator, layout, name):
        return bool(values)
    return all(value == 0 or TINY < value <= ROOM * most for value in values)


async def _correct_together(
    validator: Validator,
    layout: RegisterMap,
    names: list[str],
    odd: list[str],
    inputs_moved_by: int,
) -> Guess | None:
    """That registers exist confirms little: those beside ours are someone else's. So a shift needs
    the inputs to have had it too, or an earlier command to show."""
    for guess in guesses.placements(layout, names):
        trial = changed(layout, guess.changes)
        if any(point.table not in ("holding", "coil") for point in trial.points(names).values()):
            continue
        if all([await _holds_a_command(validator, trial, name) for name in names]):
            shift = getattr(trial, odd[0]).address - getattr(layout, odd[0]).address
            shows = any([await _shows_a_command(validator, trial, name) for name in odd])
            if abs(shift) > 1 or (shift and shift == inputs_moved_by) or shows:
                return guess
    return None


async def _report_missing(
    validator: Validator, layout: RegisterMap, name: str, findings: Findings
) -> None:
    for guess in guesses.numbered(layout, name):
        is_holding = guess.changes[name]["table"] == "holding"
        if is_holding and await _holds_a_command(validator, changed(layout, guess.changes), name):
            text = f"{name} reads back well if {guess.words}"
            findings.problems.append(Problem(text, guess.changes))
            return
    block = signal_block(layout, name)
    error = validator.survey.failure(block)
    text = f"{name} cannot be read back: {without_advice(error)}"
    cannot_read = isinstance(error, Refused) and error.code == ILLEGAL_FUNCTION
    if cannot_read or (block.unit_id != layout.unit_id and isinstance(error, Refused)):
        findings.notes.append(f"{text}; that is no fault if the device lets it be written")
    else:
        findings.problems.append(Problem(f"{text}; the node must write it, so check its address"))


async def _misread(validator: Validator, layout: RegisterMap, name: str) -> Problem:
    value = (await validator.survey.values(layout, name))[-1]
    for guess in guesses.encodings(layout, name):
        if await _shows_a_command(validator, changed(layout, guess.changes), name):
            return Problem(
                f"{name} holds {value:.6g}, and a command if {guess.words}", guess.changes
            )
    return Problem(
        f"{name} holds {value:.6g}, which no node writes for this battery; check its type and scale, "
        "and that the PLC has no other use for its address"
    )


async def _shows_a_command(validator: Validator, layout: RegisterMap, name: str) -> bool:
    most, values = _most(validator, name), await validator.survey.values(layout, name)
    return bool(most and values and all(0.05 * most < value <= ROOM * most for value in values))


def _most(validator: Validator, name: str) -> float | None:
    if name == "pump_voltage":
        return validator.model.battery.pump.max_v
    return validator.model.rated_a if name.endswith("_limit") else None


def _is_unset(validator: Validator, layout: RegisterMap, name: str) -> bool:
    words = {word for read in validator.survey.words_of(layout, name) for word in read}
    return len(words) == 1 and words.pop() in UNSET
