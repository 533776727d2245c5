"""Trying guesses at the inputs' part of a map, first for many signals at once and then for each."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from gains.files import merged
from node.modbus.check import guesses
from node.modbus.check.findings import Guess, Problem, changed
from node.modbus.check.validator import TINY, Validator, shown
from node.modbus.point import Point
from node.modbus.registers import RegisterMap
from node.points.plc import BIT_TABLES, INPUTS, OUTPUTS, SENSORS

NO_CHANGE = Guess("", {})
MOST_NAMED = 3  # of the guesses that fit one signal
FAR_OFF = math.log(3)  # from the current that the stack's voltage suggests
UNSTEADY = 0.2  # of the reading, within one check
COLD_C = 5.0
JUMPY = 30.0  # times the scatter that the signal has in another byte order


class Fit(NamedTuple):
    """A guess that a read has borne out."""

    unlikely: tuple[float, ...]
    guess: Guess
    reads: str


def inputs_on(layout: RegisterMap, unit_id: int) -> list[str]:
    return [name for name, point in layout.points(INPUTS).items() if point.unit_id == unit_id]


async def correct_together(
    validator: Validator, layout: RegisterMap, unit_id: int
) -> Problem | None:
    """One placement and one byte order that together make at least two more signals good."""
    names, before = inputs_on(layout, unit_id), await validator.good(layout)
    if len(set(names) - before) < 2:
        return None
    registers = [name for name in names if getattr(layout, name).table not in BIT_TABLES]
    placements = [NO_CHANGE, *guesses.placements(layout, registers)]
    scored = []
    for place, order in product(placements, [NO_CHANGE, *guesses.byte_orders(layout)]):
        trial = changed(layout, changes := merged(place.changes, order.changes))
        good = await validator.good(trial)
        telling = await validator.telling(trial, good)
        if len(good) >= len(before) + 2 and telling - before:
            words = [guess.words for guess in (place, order) if guess.words]
            score = len(good), len(telling), -len(words)
            scored.append((score, Guess(", and ".join(words), changes)))
    if not scored:
        return None
    best = max(score for score, _ in scored)
    found = [guess for score, guess in scored if score == best]
    many = "every signal reads" if best[0] == len(layout.points(INPUTS)) else "more signals read"
    where = "" if unit_id == layout.unit_id else f"on unit {unit_id}, "
    cures = "; or if ".join(guess.words for guess in found)
    return Problem(f"{where}{many} plausibly if {cures}", found[0].changes)


async def correct_alone(validator: Validator, layout: RegisterMap, name: str) -> Problem | None:
    if name in SENSORS:
        return _advice(name, await _fits_of_a_sensor(validator, layout, name))
    candidates = [*guesses.places(layout, name)]
    if name == "status":
        candidates.append(Guess("it lacks a bit: set request_bit = false", {"request_bit": None}))
    elif layout.is_fitted("status") and layout.points()["status"].table not in BIT_TABLES:
        candidates.append(guesses.exchange(layout, name, "status"))
    return _advice(name, await _fits(validator, layout, name, candidates))


async def hint_for_plausible(
    validator: Validator, layout: RegisterMap, name: str
) -> Problem | None:
    """On a signal that could well be right as it is, but would look better with a change."""
    values, fits = await validator.survey.values(layout, name), []
    if name == "status" and not any(values):
        fits = await _fits(validator, layout, name, guesses.places(layout, name))
    elif name == "temperature" and 0 < values[-1] < COLD_C:
        fits = await _fits(validator, layout, name, guesses.units(layout, name, values[-1]), rank=1)
        fits = [fit for fit in fits if "offset" not in fit.guess.changes[name]]
    elif name == "current" and _has_one_sign(layout.points([name])[name]):
        fits = await _fits(validator, layout, name, guesses.other_sign(layout, name))
        return _advice(name, fits, "can show only one direction, and ")
    elif name in SENSORS:
        scatter = max(values) - min(values)
        for fit in await _fits(validator, layout, name, guesses.own_orders(layout, name)):
            other = await validator.survey.values(changed(layout, fit.guess.changes), name)
            fits += [fit] * (scatter > JUMPY * (max(other) - min(other)))
    return _advice(name, fits, f"reads {shown(name, values[-1])}, which may be right, and ")


def _advice(name: str, fits: list[Fit], lead: str = "") -> Problem | None:
    if not (fits := sorted(fits, key=lambda fit: fit.unlikely)[:MOST_NAMED]):
        return None
    cures = "; or ".join(f"({fit.reads}) if {fit.guess.words}" for fit in fits)
    doubt = "; compare with a meter" if len(fits) > 1 and name in SENSORS else ""
    return Problem(f"{name} {lead}reads plausibly {cures}{doubt}", fits[0].guess.changes)


async def _fits_of_a_sensor(validator: Validator, layout: RegisterMap, name: str) -> list[Fit]:
    if validator.fault_code(layout, name):
        return []
    good = await validator.good(layout)
    swaps = {other: guesses.exchange(layout, name, other) for other in layout.points(SENSORS)}
    candidates = [
        *(swap for other, swap in swaps.items() if other not in good),
        *guesses.encodings(layout, name),
        *guesses.places(layout, name),
        *(swap for other, swap in swaps.items() if other in good),
    ]
    fits = await _fits(validator, layout, name, candidates)
    values = await validator.survey.values(layout, name)
    is_float = getattr(layout, name).type == "float32"
    if values and (not is_float or TINY < abs(values[0]) < 1 / TINY):
        fits += await _fits(validator, layout, name, guesses.units(layout, name, values[0]), rank=1)
    elif is_float and not fits and all(map(math.isfinite, values)):
        fits += await _fits(validator, layout, name, guesses.integers(layout, name), rank=1)
    if await validator.may_be_drained(layout, name):
        return [fit for fit in fits if await _is_as_at_rest(validator, layout, name, fit.guess)]
    return fits


async def _fits(
    validator: Validator, layout: RegisterMap, name: str, candidates: Iterable[Guess], rank: int = 0
) -> list[Fit]:
    fits, taken = [], await validator.good(layout) | layout.points(OUTPUTS).keys()
    for guess in candidates:
        trial, moved = changed(layout, guess.changes), {name, *guess.changes} & INPUTS.keys()
        if _overlaps(trial, name, taken - moved) or not await validator.is_telling(trial, name):
            continue
        confirms = validator.telling if name in SENSORS else validator.good
        if await confirms(trial, moved) != moved:
            continue
        values, misfit = await validator.survey.values(trial, name), 0.0
        value, scatter = values[-1], max(values) - min(values)
        if name == "current" and (expected := abs(await validator.current_by_voltage(layout))) > 0:
            misfit = abs(math.log(abs(value) / expected))
        # Half of a float and an empty register beside it read nearly as the float does.
        empty = list(validator.survey.words_of(trial, name)[-1]).count(0) * (name in SENSORS)
        wild = misfit > FAR_OFF or (name in SENSORS and scatter > UNSTEADY * abs(value))
        fits.append(Fit((wild, rank, empty, misfit), guess, shown(name, value)))
    return fits


async def _is_as_at_rest(
    validator: Validator, layout: RegisterMap, name: str, guess: Guess
) -> bool:
    cells = validator.model.cells if name == "stack_voltage" else 1
    volts = await validator.level(changed(layout, guess.changes), name)
    return math.isclose(volts, cells * await validator.level(layout, "inlet_ocv"), rel_tol=0.03)


def _has_one_sign(point: Point) -> bool:
    return point.type.startswith("uint") and not point.offset


def _overlaps(layout: RegisterMap, name: str, others: Iterable[str]) -> bool:
    own = layout.points([name])[name]
    return any(
        (point.unit_id, point.table) == (own.unit_id, own.table)
        and set(point.addresses).intersection(own.addresses)
        for point in layout.points(others).values()
    )
