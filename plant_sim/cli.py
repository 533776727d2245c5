"""`vrb-sim`. Each command imports what it needs, so that none waits for another's libraries."""

import argparse
import asyncio
import logging
from collections.abc import Sequence
from pathlib import Path

from gains.embeddings import EMBEDDINGS
from gains.errors import Parser, UserError, whole_number
from gains.table import select_table
from node.addresses import parse_address
from node.logs import quieten_libraries, start_logging
from node.pacing import parse_speed, period_s, stop_on_signals
from node.tasks import until_first_ends
from plant_sim.options import add_scenario_arguments, checked, scenario_from
from plant_sim.server import PlcServer
from plant_sim.studies.cli import add_study_commands

log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="vrb-sim", description="A simulated battery and PLC, and studies on them.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="watch the node control a simulated battery")
    demo.set_defaults(action=_demo)
    demo.add_argument("--cycles", type=whole_number(1), metavar="N", help="stop after N cycles")
    demo.add_argument("--endpoint", metavar="opc.tcp://HOST:PORT", help="(127.0.0.1:4840 if free)")
    demo.add_argument("--design", choices=EMBEDDINGS, help="(robust)")
    demo.add_argument("--gains", type=Path, metavar="FILE", help="a table from vrb-gains design")

    serve = commands.add_parser("serve", help="serve a simulated PLC over Modbus TCP")
    serve.set_defaults(action=_serve)
    serve.add_argument(
        "--listen", type=checked(parse_address), default="127.0.0.1:5020", metavar="HOST:PORT",
        help="(%(default)s)",
    )  # fmt: skip

    for command, speed in ((demo, "60"), (serve, "1")):
        command.add_argument(
            "--speed", type=checked(parse_speed), default=speed, metavar="N|max",
            help="N samples in the time of one (%(default)s)",
        )  # fmt: skip
        add_scenario_arguments(command, current="cycles", soc=50)

    add_study_commands(commands.add_parser)
    quieten_libraries()
    return parser.run(argv)


def _serve(args: argparse.Namespace) -> None:
    server = PlcServer(scenario_from(args).build(), period_s(args.tau, args.speed))

    async def serve() -> None:
        stop = stop_on_signals()
        async with server.listening(args.listen):
            log.info(
                "simulated PLC at tcp://%s: %s plant, speed %s", args.listen, args.plant, args.speed
            )
            await until_first_ends(server.run(), stop.wait())

    start_logging()
    asyncio.run(serve())


def _demo(args: argparse.Namespace) -> None:
    from plant_sim.demo import run_demo

    if args.cycles and args.current != "cycles":
        raise UserError("--cycles needs --current cycles; leave out one of the two")
    table = select_table(args.battery, args.design, args.tau, args.gains)
    flags = ["--speed", str(args.speed), "--battery", args.battery, "--design", table.design]
    flags += ["--gains", str(args.gains)] if args.gains else []
    asyncio.run(run_demo(scenario_from(args).build(), flags, args.endpoint, args.cycles))
