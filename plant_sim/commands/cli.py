"""`vrb-sim`. Each command imports what it needs, so that none waits for another's libraries."""

import argparse
import asyncio
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from node.runtime.startup import building_to_keep

with building_to_keep():
    from gains.design.embeddings import EMBEDDINGS
    from gains.design.table import select_table
    from gains.errors import Parser, UserError, whole_number
    from node.config.settings import load_settings
    from node.modbus.registers import RegisterMap
    from node.runtime.addresses import DEFAULT_PLC, Plc, parse_address, parse_plc
    from node.runtime.logs import quieten_libraries, start_logging
    from node.runtime.pacing import parse_speed, period_s
    from plant_sim.commands.injection import switch_faults
    from plant_sim.commands.options import (
        add_scenario_arguments,
        checked,
        scenario_from,
        scenarios_from,
    )
    from plant_sim.commands.studies import add_study_commands
    from plant_sim.plc.faults import FAULTS
    from plant_sim.plc.habits import HABITS
    from plant_sim.scenarios.recipe import OwnPlc


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="vrb-sim", description="A simulated battery and PLC, and studies on them.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="watch the node control a simulated battery")
    demo.set_defaults(action=_demo)
    demo.add_argument("--cycles", type=whole_number(1), metavar="N", help="stop after N cycles")
    demo.add_argument("--endpoint", metavar="opc.tcp://HOST:PORT", help="(127.0.0.1:4840 if free)")
    demo.add_argument("--web", metavar="http://HOST:PORT", help="the page (127.0.0.1:8480 if free)")
    demo.add_argument(
        "--plc", type=checked(partial(parse_address, scheme="tcp")), metavar="tcp://HOST:PORT",
        help="the simulated PLC, for vrb-sim fault (a free port)",
    )  # fmt: skip
    demo.add_argument("--design", choices=EMBEDDINGS, help="(robust)")
    demo.add_argument("--gains", type=Path, metavar="FILE", help="a table from vrb-gains design")

    serve = commands.add_parser("serve", help="serve simulated PLCs over Modbus")
    serve.set_defaults(action=_serve)
    serve.add_argument(
        "--listen", type=checked(_parse_listen), default="127.0.0.1:5020", metavar="HOST:PORT",
        help="or rtu+tcp://HOST:PORT, or rtu://DEVICE?baud=... (%(default)s)",
    )  # fmt: skip
    serve.add_argument(
        "--units", type=whole_number(1), default=1, metavar="N",
        help="this many batteries, with consecutive seeds, and ports or unit ids",
    )  # fmt: skip
    serve.add_argument(
        "--map", type=Path, metavar="FILE", help="a node's settings, for its [modbus] map"
    )
    serve.add_argument(
        "--habit", action="append", default=[], choices=HABITS, metavar="NAME",
        help="; ".join(f"{name}: {text}" for name, text in HABITS.items()),
    )  # fmt: skip

    serve.add_argument(
        "--own-control", action="store_true",
        help="the PLC runs the pump and the current itself, by the recipe for a log; for --shadow",
    )  # fmt: skip

    fault = commands.add_parser("fault", help="list or switch the faults of a running simulator")
    fault.set_defaults(action=_fault)
    fault.add_argument("names", nargs="*", metavar="FAULT", help="to switch on")
    fault.add_argument("--clear", action="store_true", help="switch them off; with no names, all")
    fault.add_argument(
        "--plc", type=checked(_parse_port), default=DEFAULT_PLC,
        metavar="tcp://HOST:PORT", help="or rtu+tcp://HOST:PORT (%(default)s)",
    )  # fmt: skip
    fault.add_argument(
        "--nth", type=whole_number(1), default=1, metavar="N", help="of the batteries there (1)"
    )

    for command, speed in ((demo, "60"), (serve, "1")):
        command.add_argument(
            "--speed", type=checked(parse_speed), default=speed, metavar="N|max",
            help="N samples in the time of one (%(default)s)",
        )  # fmt: skip
        add_scenario_arguments(command, current="cycles", soc=50)

    add_study_commands(commands.add_parser)
    quieten_libraries()
    return parser.run(argv)


def _parse_listen(text: str) -> Plc:
    return parse_plc(text) if "://" in text else parse_address(text)


def _parse_port(text: str) -> Plc:
    return parse_plc(text) if text.startswith("rtu+tcp:") else parse_address(text, "tcp")


def _serve(args: argparse.Namespace) -> None:
    with building_to_keep():
        from plant_sim.commands.serving import serve

    layout = load_settings(args.map, {}).modbus if args.map else RegisterMap()
    plcs = [scenario.build() for scenario in scenarios_from(args, args.units)]
    if args.own_control:
        if args.speed == "max":
            raise UserError("--speed max waits for a node's writes; give --own-control a number")
        plcs = [OwnPlc(plc.plant) for plc in plcs]
    start_logging()
    about = f"{args.plant} plant, speed {args.speed}"
    asyncio.run(serve(plcs, period_s(args.tau, args.speed), layout, args.listen, args.habit, about))


def _fault(args: argparse.Namespace) -> None:
    states = switch_faults(args.plc, args.names, not args.clear, args.nth)
    for name in args.names or FAULTS:
        print(f"{name:16}{'ON ' if states[name] else 'off'}  {FAULTS[name]}")


def _demo(args: argparse.Namespace) -> None:
    with building_to_keep():
        from plant_sim.commands.demo import Places, run_demo

    if args.cycles and args.current != "cycles":
        raise UserError("--cycles needs --current cycles; leave out one of the two")
    table = select_table(args.battery, args.design, args.tau, args.gains)
    flags = ["--speed", str(args.speed), "--battery", args.battery, "--design", table.design]
    flags += ["--gains", str(args.gains)] if args.gains else []
    places = Places(args.endpoint, args.web, args.plc)
    asyncio.run(run_demo(scenario_from(args).build(), flags, places, args.cycles))
