"""`export`: the model, the history and the PLC's program, to standard output."""

import argparse
import asyncio
import math
import sqlite3
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from gains.battery.parameters import load_battery
from gains.design.table import GainTable
from gains.errors import UserError, suggest
from gains.tabular.spreadsheet import write_csv
from node.commands.common import AddParser, add_unit, chosen_unit, command, warn
from node.config.settings import Settings, UnitSettings
from node.config.tables import unit_tables
from node.modbus.program.writer import structured_text
from node.process.alarms import ALARMS, rule_in_words
from node.process.events import Event
from node.process.snapshot import Quality
from node.runtime.times import iso_time
from node.storage.history.database import History, Position, Span, history_path, is_damage
from node.storage.history.flush_request import ask_for_the_latest
from node.storage.history.salvage import salvage

# With its place in the history, unless it is the heading.
_Row = tuple[Position | None, Sequence[object]]


def add_commands(add_parser: AddParser) -> None:
    export = (
        add_parser("export", help="print the model, the history or the PLC's program")
        .add_subparsers(required=True)
        .add_parser
    )
    command(export, "nodeset", "the address space as NodeSet2 XML", _node_set)
    command(export, "tags", "the variables as CSV", _tags)
    command(export, "alarms", "each alarm and what to do about it, as a Markdown table", _alarms)
    add_unit(command(export, "plc", "the PLC's function block, in Structured Text", _plc))
    for name, text in (
        ("history", "a battery's recorded values as CSV"),
        ("events", "alarms and actions as CSV"),
    ):
        parser = command(export, name, text, _history)
        parser.set_defaults(events=name == "events")
        add_unit(parser)
        for flag, default in (("--since", -math.inf), ("--until", math.inf)):
            parser.add_argument(
                flag,
                type=_time,
                default=default,
                metavar="TIME",
                help="ISO 8601; UTC unless it says",
            )


def _time(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time like 2026-03-18T14:30") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _units(settings: Settings) -> list[tuple[UnitSettings, GainTable]]:
    return list(zip(settings.all_units, unit_tables(settings), strict=True))


def _node_set(args: argparse.Namespace, settings: Settings) -> None:
    from node.opcua.export import node_set

    sys.stdout.write(asyncio.run(node_set(_units(settings))))


def _tags(args: argparse.Namespace, settings: Settings) -> None:
    from node.opcua.export import tag_rows

    write_csv(sys.stdout, tag_rows(_units(settings)))


def _alarms(args: argparse.Namespace, settings: Settings) -> None:
    head = "Alarm", "Severity, delay", "Meaning", "What the node does", "Likely causes"
    rows = [[*head, "What to check", "Reaction", "Clears"], ["---"] * 8]
    for name, (severity, *texts) in ALARMS.items():
        delay, *rule = rule_in_words(name)
        rows.append([f"`{name}`", f"{severity}, {delay}", *texts, *rule])
    for cells in rows:
        print(f"| {' | '.join(cells)} |".replace("*", r"\*"))


def _plc(args: argparse.Namespace, settings: Settings) -> None:
    """It needs no gain table, so the PLC can be programmed first."""
    units, name = {unit.unit: unit for unit in settings.all_units}, chosen_unit(args, settings)
    if (unit := units.get(name)) is None:
        raise UserError(f"the settings have no unit {name!r}; {suggest(name, units)}")
    battery = load_battery(unit.battery)
    sys.stdout.write(structured_text(name, unit.modbus, battery, unit.sample_time_s))


def _history(args: argparse.Namespace, settings: Settings) -> None:
    path, span = history_path(settings.state_dir), Span(args.since, args.until)
    if args.since > args.until:
        raise UserError("--since is later than --until; swap them")

    def read(history: History, span: Span) -> Iterator[_Row]:
        if args.events:
            return _event_rows(history, args.chosen_unit, span)
        return _sample_rows(history, chosen_unit(args, settings), span)

    ask_for_the_latest(path)
    try:
        write_csv(sys.stdout, _despite_damage(path, read, span, settings))
    except sqlite3.Error as error:
        raise UserError(
            f"cannot read {path}: {error}; give the node's --state-dir, as its user"
        ) from None


def _despite_damage(
    path: Path, read: Callable[[History, Span], Iterator[_Row]], span: Span, settings: Settings
) -> Iterator[Sequence[object]]:
    """At damage, the rest is read from a salvaged copy. The file is the node's to fix."""
    heading: Sequence[object] | None = None
    try:
        with closing(History(path, writable=False)) as history:
            for place, row in read(history, span):
                heading, span = heading or row, span._replace(after=place)
                yield row
        return
    except sqlite3.Error as error:
        if not is_damage(error):
            raise
    warn(f"{path} is damaged; exporting the rows that can still be read", settings)
    with ExitStack() as stack:
        try:
            copy = Path(stack.enter_context(TemporaryDirectory())) / path.name
            salvage(path, copy)
        except OSError as error:
            raise UserError(
                f"cannot salvage {path}: {error.strerror}; set TMPDIR to a folder with room"
            ) from None
        rows = read(stack.enter_context(closing(History(copy, writable=False))), span)
        _, names = next(rows)
        if heading is None:
            yield (heading := names)
        for _, row in rows:  # the copy may have more columns than the file
            cells = dict(zip(names, row, strict=True))
            yield [cells[name] for name in heading]


def _sample_rows(history: History, unit: str, span: Span) -> Iterator[_Row]:
    """A Bad value is an empty cell. The last column says when the estimates were Uncertain."""
    names = history.columns()
    if not any(history.samples(unit, [], Span(-math.inf, math.inf), limit=1)):
        raise UserError(f"the history has no samples of {unit!r}; check --unit and history_days")
    yield None, ("time", *names, "estimates_uncertain")
    for place, readings in history.samples(unit, names, span):
        uncertain = any(reading.quality is Quality.PREDICTED for reading in readings)
        values = (reading.value for reading in readings)
        yield place, (iso_time(place.time), *values, int(uncertain))


def _event_rows(history: History, unit: str | None, span: Span) -> Iterator[_Row]:
    names = [field.name for field in fields(Event)]
    yield None, names
    for place, event in history.events(unit, span):
        cells = dict(vars(event))
        for name in ("time", "onset", "cleared", "shelved_until"):
            cells[name] = None if cells[name] is None else iso_time(cells[name])
        yield place, [cells[name] for name in names]
