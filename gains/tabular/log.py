"""A battery's log: a plant's own, or what `vrb-node export history` prints."""

import argparse
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gains.battery.model import Model
from gains.design.polytope import Array
from gains.errors import UserError, number
from gains.tabular.spreadsheet import Sheet
from gains.tabular.timeline import timeline
from gains.tabular.units import (
    CURRENT,
    FLOW,
    POWER,
    REFERENCE,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    Quantity,
    Unit,
)


class Column(NamedTuple):
    quantity: Quantity
    title: str  # a pattern for its start, in lower case and with letters alone


COLUMNS = {
    "pump": Column(REFERENCE, "pump(volt|ref|speed|freq|command|v$|hz$|rpm$|ma$|$)"),
    "current": Column(CURRENT, "(stack)?current(?!limit)|[i]m?a?$"),
    "inlet_ocv": Column(VOLTAGE, "inletocv|ocvin"),
    "outlet_ocv": Column(VOLTAGE, "outletocv|ocvout"),
    "stack_voltage": Column(VOLTAGE, "stackvolt|voltage"),
    "temperature": Column(TEMPERATURE, "temp"),
    "flow": Column(FLOW, "flow(?!command|limit)"),
    "pump_power": Column(POWER, "pumps?power"),
}
SPIKE_V = 0.015  # between an OCV and the median of its neighbours


@dataclass(frozen=True)
class Log:
    """Columns in the register map's units. NaN is a gap, and a column that is missing is all gaps."""

    path: Path
    seconds: Array  # rising, from 0
    columns: Mapping[str, Array]
    notes: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.columns[name]).sum() > 10)


def add_log_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("log", type=Path, metavar="LOG.csv")
    add = command.add_argument_group("the log, where its titles do not tell").add_argument
    for name in ("time", *COLUMNS):
        add(f"--{name.replace('_', '-')}-column", metavar="NAME")
    add("--time-unit", choices=("ms", "s", "min", "h", "days"))
    add("--discharge-positive", action="store_true", help="its current has the other sign")
    add("--pump", type=number(0), metavar="REFERENCE", help="for a log with one flow and no column")
    add("--speed", type=number(1e-3), default=1.0, metavar="N", help="of a simulation's history")


def read_log(path: Path, model: Model, args: argparse.Namespace | None = None) -> Log:
    """`args` are those of `add_log_arguments`."""
    given = vars(args) if args else {}
    sheet = Sheet.read(path)
    time_unit = TIME.spellings.get(given.get("time_unit") or "")
    seconds, time_columns = timeline(sheet, given.get("time_column"), time_unit)
    columns = {}
    for name in COLUMNS:
        found = _find(sheet, name, given.get(f"{name}_column"), time_columns)
        columns[name] = np.full(len(seconds), np.nan)
        if found is not None:
            columns[name] = _values(sheet, name, found, model)
    if "PumpInForce" in sheet.header and not given.get("pump_column"):
        _prefer_the_reference_in_force(sheet, columns["pump"])
    if given.get("pump") is not None:
        columns["pump"][:] = given["pump"]
    if given.get("discharge_positive"):
        columns["current"] *= -1

    # Of two rows at one time, the later wins.
    times = np.array(seconds) * given.get("speed", 1.0)
    rising = np.arange(len(times))[:: 1 if times[0] < times[-1] else -1]
    rows = rising[np.append(np.diff(times[rising]) > 0, True)]
    kept = {name: _plausible(sheet, name, values[rows], model) for name, values in columns.items()}
    log = Log(path, times[rows] - times[rows[0]], kept, sheet.notes)
    _check_columns(log)
    return log


def _find(sheet: Sheet, name: str, title: str | None, taken: tuple[int, ...]) -> int | None:
    if title:
        return sheet.find(title)
    if "PumpGain" in sheet.header and name in ("pump", "flow"):  # the node's own history
        if name == "flow":
            sheet.notes.append(
                "Flow: left out as an estimate; with a meter, give --flow-column Flow"
            )
        return sheet.find("PumpVoltage") if name == "pump" else None
    letters = (re.sub("[^a-z]", "", each.lower()) for each in sheet.header)
    found = [
        i for i, t in enumerate(letters) if re.match(COLUMNS[name].title, t) and i not in taken
    ]
    if len(found) > 1:
        raise UserError(
            f"{sheet.path}: which of {', '.join(map(sheet.title, found))} is the "
            f"{name.replace('_', ' ')}? Name it with --{name.replace('_', '-')}-column"
        )
    return found[0] if found else None


def _values(sheet: Sheet, name: str, column: int, model: Model) -> Array:
    quantity = COLUMNS[name].quantity._replace(name=name.replace("_", " "))
    if name == "pump":
        own = Unit(model.battery.pump.unit)
        quantity = quantity._replace(own=own)
        # The register is called pump_voltage whatever the pump's unit.
        is_register = re.sub("[^a-z]", "", sheet.header[column].lower()) == "pumpvoltage"
        if (unit := own if is_register else sheet.unit(column, quantity) or own).name != own.name:
            raise UserError(
                f"{sheet.path}: {sheet.title(column)} is in {unit.name} and the battery file's pump "
                f"in {own.name}; correct [pump], or name another --pump-column"
            )
        return np.array(sheet.measured(column, quantity, unit))
    return np.array(sheet.measured(column, quantity, most=500 if "ocv" in name else np.inf))


def _prefer_the_reference_in_force(sheet: Sheet, pump: Array) -> None:
    """In a shadow's history, PumpVoltage is only a wish. An earlier release's rows have no other."""
    in_force = np.array(sheet.numbers(sheet.find("PumpInForce"), gaps=True))
    if (known := np.flatnonzero(np.isfinite(in_force))).size:
        pump[known[0] :] = in_force[known[0] :]
        sheet.notes.append("Pump: 'PumpInForce' instead, where the history has it")


def _plausible(sheet: Sheet, name: str, values: Array, model: Model) -> Array:
    """What no working sensor reads becomes a gap."""
    cells, pump = model.battery.stack.cells, model.battery.pump
    low, high = {
        "pump": (-0.1 * pump.max_v, 1.5 * pump.max_v),
        "current": (-3 * model.rated_a, 3 * model.rated_a),
        "stack_voltage": (0.5 * cells, 2.5 * cells),
        "temperature": (-30, 90),
        "flow": (-6 * model.max_flow, 300 * model.max_flow),
        "pump_power": (0, 2 * model.rated_a * cells),
    }.get(name, (model.formal_v - 0.45, model.formal_v + 0.45))
    wrong, words = (values < low) | (values > high), name.replace("_", " ")
    if wrong.sum() > max(np.isfinite(values).sum() / 2, len(values) / 10):
        raise UserError(
            f"{sheet.path}: the {words} is mostly outside {low:.3g} to {high:.3g}, which this "
            "battery can have; give its unit in its title, or check the battery file"
        )
    if "ocv" in name and len(values) > 5:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, "edge"), 5)
        wrong |= np.abs(values - np.median(windows, axis=1)) > SPIKE_V
    if wrong.any():
        sheet.notes.append(f"Left out {wrong.sum()} implausible value(s) of the {words}")
    return np.where(wrong, np.nan, values)


def _check_columns(log: Log) -> None:
    for name, cure in (
        ("pump", "--pump-column, or give its one value with --pump"),
        ("current", "--current-column"),
    ):
        if not log.has(name):
            raise UserError(
                f"{log.path} has no values of the {name}; name their column with {cure}"
            )
    if not (log.has("inlet_ocv") or log.has("stack_voltage")):
        raise UserError(
            f"{log.path} has no inlet OCV and no stack voltage, so it shows no SOC; name a column "
            "with --inlet-ocv-column or --stack-voltage-column"
        )
