"""Reading a map several times over, and the table of what was read."""

from collections.abc import Sequence

from node.modbus.blocks import Block, read_blocks
from node.modbus.check import guesses
from node.modbus.check.findings import changed
from node.modbus.check.survey import Survey, signal_block
from node.modbus.check.validator import ROUNDS_A_SAMPLE, Validator, rounds_until_frozen, shown
from node.modbus.registers import RegisterMap
from node.points.plc import BIT_TABLES, OUTPUTS

LEAST_ROUNDS = 4


async def watch(
    survey: Survey, layout: RegisterMap, sample_time_s: float, counters: Sequence[Block] = ()
) -> None:
    """Until a heartbeat has moved twice, or all have stood for as long as the node would allow."""
    blocks = read_blocks(layout)
    beats = [*(signal_block(layout, name) for name in layout.points(["plc_heartbeat"])), *counters]
    frozen_after = rounds_until_frozen(layout)
    rounds = moves = still = 0
    while True:
        await survey.look([*blocks, signal_block(layout, "node_heartbeat")])
        parts = [signal_block(layout, n) for b in blocks if survey.failure(b) for n in b.points]
        await survey.look([*parts, *counters], survey.brief_s)
        series = [survey.words(block) for block in beats]
        moved = rounds > 0 and any(len(words) > 1 and words[-1] != words[-2] for words in series)
        rounds, moves, still = rounds + 1, moves + moved, 0 if moved else still + 1
        if rounds >= LEAST_ROUNDS and (moves >= 2 or still > frozen_after or not any(series)):
            return
        await survey.pause(sample_time_s / ROUNDS_A_SAMPLE)


def heartbeat_places(layout: RegisterMap) -> list[Block]:
    """Only time can confirm a guess at a heartbeat, so all of them are watched at once."""
    name = "plc_heartbeat"
    found = [*guesses.places(layout, name)]
    found += [guesses.exchange(layout, name, other) for other in layout.points(["status"])]
    return [signal_block(changed(layout, guess.changes), name) for guess in found]


async def row(validator: Validator, layout: RegisterMap, name: str) -> tuple[str, ...]:
    block, values = signal_block(layout, name), await validator.survey.values(layout, name)
    point = block.points[name]
    unit = "" if point.unit_id == layout.unit_id else f"unit {point.unit_id} "
    kind = "" if point.table in BIT_TABLES else f" {point.type}"
    where = f"{unit}{point.table} {point.address}{kind}"
    if not values:
        return name, where, "", "", "UNREADABLE"
    if name in OUTPUTS:
        verdict = "read back"
    elif await validator.is_good(layout, name):
        verdict = "ok"
    else:
        verdict = "STILL" if name == "plc_heartbeat" else "IMPLAUSIBLE"
    raw = " ".join(f"{word:04X}" for word in validator.survey.words(block)[-1])
    return name, where, raw, shown(name, values[-1]), verdict
