"""When a device does not answer: does another unit id, or another way of speaking?"""

import asyncio
from collections.abc import Collection, Iterator
from itertools import product

from node.modbus.check.corrections import correct_together, inputs_on
from node.modbus.check.findings import Changes, Problem, changed
from node.modbus.check.survey import Survey, signal_block
from node.modbus.check.validator import Validator
from node.modbus.registers import RegisterMap
from node.modbus.requests import LinkError, Read, Refused
from node.points.plc import SENSORS
from node.runtime.addresses import Plc, SerialLine, speaks_rtu

SCAN_S = 10.0  # for all the unit ids
SCAN_TIMEOUT_S = 0.15
BAUDS = (9600, 19200, 38400, 115200, 57600, 4800)


def probes(layout: RegisterMap, unit_id: int) -> list[Read]:
    """Two, since some devices are silent about an address that they lack."""
    names = [name for name, point in layout.points().items() if point.unit_id == unit_id]
    return [signal_block(layout, name).request for name in names[:2]]


async def silence(
    survey: Survey, requests: list[Read], timeout_s: float | None = None, tries: int = 2
) -> LinkError | None:
    """None if the device answers one of them, if only to refuse it."""
    failure = None
    for request in requests:
        outcome = await survey.ask(request, timeout_s, tries)
        if isinstance(outcome, Refused) or not isinstance(outcome, LinkError):
            return None
        failure = outcome
    return failure


def other_connections(where: Plc) -> Iterator[str]:
    """As values of `plc`."""
    if not isinstance(where, SerialLine):
        yield f"{'tcp' if speaks_rtu(where) else 'rtu+tcp'}://{where}"
        return
    for parity, baud in product(
        dict.fromkeys(where.parity + "NEO"), dict.fromkeys((where.baud, *BAUDS))
    ):
        if (baud, parity) != (where.baud, where.parity):
            yield f"rtu://{where.device}?baud={baud}&parity={parity}&stop={where.stop}"


async def find_unit(
    validator: Validator, layout: RegisterMap, unit_id: int, skipped: Collection[int]
) -> Problem | None:
    """The first other id at which this one's signals read plausibly. `skipped` are spoken for."""
    clock = asyncio.get_running_loop().time
    latest, survey = clock() + SCAN_S, validator.survey
    usual = await survey.ask(probes(layout, unit_id)[0], SCAN_TIMEOUT_S, tries=1)
    nearby = (1, unit_id - 1, unit_id + 1, *range(2, 11), 255, 0, 247, 100, *range(11, 247))
    for candidate in dict.fromkeys(nearby):
        if candidate in skipped or not 0 <= candidate <= 255 or clock() > latest:
            continue
        trial = changed(layout, changes := _moved(layout, unit_id, candidate))
        timeout_s = max(SCAN_TIMEOUT_S, 2 * survey.slowest_s)
        outcome = await survey.ask(probes(trial, candidate)[0], timeout_s, tries=1)
        if isinstance(outcome, LinkError) and not (
            isinstance(outcome, Refused) and outcome.code != getattr(usual, "code", None)
        ):
            continue
        if await _reads_plausibly(validator, trial, candidate):
            key = (
                "modbus.unit_id" if "unit_id" in changes else f"the unit_id of {', '.join(changes)}"
            )
            return Problem(
                f"nothing can be read of unit {unit_id}, but unit {candidate} reads plausibly; check "
                f"{key}, and if that is the right device, set unit_id = {candidate}",
                changes,
            )
    return None


async def _reads_plausibly(validator: Validator, layout: RegisterMap, unit_id: int) -> bool:
    """With a further mistake corrected, if need be."""
    if further := await correct_together(validator, layout, unit_id):
        layout = changed(layout, further.changes)
    if not (names := [name for name in inputs_on(layout, unit_id) if name in SENSORS]):
        return all(
            [await validator.survey.values(layout, name) for name in inputs_on(layout, unit_id)]
        )
    good = await validator.good(layout, names)
    return 2 * len(good) > len(names) and bool(await validator.telling(layout, good))


def _moved(layout: RegisterMap, old: int, new: int) -> Changes:
    own = {n: {"unit_id": new} for n in layout.points() if getattr(layout, n).unit_id == old}
    return {"unit_id": new, **own} if old == layout.unit_id else own
