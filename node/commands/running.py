"""`run`, `check` and `example`."""

import argparse
import asyncio
from typing import get_args

from gains.battery.model import Model
from gains.design.embeddings import EMBEDDINGS
from gains.design.table import GainTable
from gains.errors import UserError, printable
from node.commands.common import AddParser, add_endpoint, command, print_table
from node.config.settings import EXAMPLE, Settings, UnitSettings
from node.config.tables import checked_tables
from node.loop import service
from node.loop.listening import check_addresses
from node.modbus.check.findings import Findings, Problem
from node.modbus.check.inspection import Inspection
from node.runtime.addresses import line_of, parse_plc
from node.runtime.logs import LogFormat

CHECK_TIMEOUT_S = 2.0


def add_commands(add_parser: AddParser) -> None:
    run = command(
        add_parser, "run", "control the batteries", lambda args, settings: service.run(settings)
    )
    check = command(
        add_parser, "check", "check the settings and read the PLC, without writing", _check
    )
    for parser in (run, check):
        parser.add_argument(
            "--plc",
            metavar="tcp://HOST:PORT",
            help="or rtu+tcp://HOST:PORT, rtu://DEVICE (127.0.0.1:5020)",
        )
        add_endpoint(parser)
        parser.add_argument(
            "--web", metavar="http[s]://HOST:PORT|off", help="the page (127.0.0.1:8480)"
        )
        parser.add_argument("--log-format", choices=get_args(LogFormat), help="(text)")
        parser.add_argument("--design", choices=EMBEDDINGS, help="the gain design (robust)")
        parser.add_argument("--battery", metavar="FILE", help="a preset or a battery file (pilot)")
        parser.add_argument("--gains", metavar="FILE", help="a table from vrb-gains design")
        parser.add_argument(
            "--speed", metavar="N|max", help="for simulated plants: N samples in one's time"
        )
        parser.add_argument(
            "--insecure", action="store_true", default=None, help="let anyone connect and write"
        )
    run.add_argument(
        "--shadow", action="store_true", default=None, help="watch, and never write to the PLC"
    )
    example = add_parser("example", help="print a commented settings file")
    example.set_defaults(action=lambda args: print(EXAMPLE.read_text("utf-8"), end=""))


def _check(args: argparse.Namespace, settings: Settings) -> int:
    failed = a_node_runs = False
    units = zip(settings.all_units, checked_tables(settings), strict=True)
    for number, (unit, table) in enumerate(units, 1):
        about = f"battery {table.battery.name!r}, {table.design} design"
        print(f"{unit.unit}: the settings are valid ({about})", flush=True)
        findings = asyncio.run(_inspect(settings, unit, table))
        problems = [problem.text for problem in findings.problems]
        a_node_runs |= findings.node_is_running
        if number == len(settings.all_units):
            problems += _refusals_to_serve(settings, a_node_runs)
        if findings.table:
            print_table([("Signal", "Registers", "Raw", "Value", ""), *findings.table])
        lines = [f"Note: {note}" for note in (*findings.notes, *(h.text for h in findings.hints))]
        lines += [f"Problem: {problem}" for problem in problems] or ["No problem found."]
        print(*map(printable, lines), sep="\n", end="\n\n")
        failed |= bool(problems)
    return int(failed)


async def _inspect(settings: Settings, unit: UnitSettings, table: GainTable) -> Findings:
    line = line_of(parse_plc(unit.plc))
    neighbours = [u.modbus.unit_id for u in settings.all_units if line_of(parse_plc(u.plc)) == line]
    timeout_s = unit.plc_timeout_s or CHECK_TIMEOUT_S
    inspection = Inspection(
        unit.plc, unit.modbus, Model(table.battery), unit.sample_time_s, timeout_s, neighbours
    )
    findings = await inspection.run()
    if inspection.reply_s > (limit_s := unit.timeout_s(settings.speed)):
        text = f"replies take {inspection.reply_s:.2g} s, and the node waits {limit_s:g} s"
        findings.problems.append(Problem(f"{text}; raise plc_timeout_s and sample_time_s"))
    return findings


def _refusals_to_serve(settings: Settings, a_node_runs: bool) -> list[str]:
    try:
        check_addresses(settings, may_be_in_use=a_node_runs)
    except UserError as error:
        return [f"`run` would refuse to start: {error}"]
    return []
