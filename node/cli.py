"""`vrb-node`. Each command imports what it needs, which keeps asyncua out of the loop's process."""

import argparse
import asyncio
import json
import os
from collections.abc import Sequence
from pathlib import Path

from gains.embeddings import EMBEDDINGS
from gains.errors import Parser
from node.logs import quieten_libraries
from node.settings import EXAMPLE, Settings, load_settings
from node.signals import SIGNALS


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="vrb-node", description="Flow control for a vanadium redox flow battery.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="control a battery")
    run.set_defaults(action=_run)
    run.add_argument("--plc", metavar="tcp://HOST:PORT", help="the PLC (127.0.0.1:5020)")
    run.add_argument("--state-dir", metavar="DIR", help="what outlasts a restart is kept here")
    run.add_argument("--design", choices=EMBEDDINGS, help="the gain design (robust)")
    run.add_argument("--battery", metavar="FILE", help="a preset or a battery file (pilot)")
    run.add_argument("--gains", metavar="FILE", help="a table from vrb-gains design")
    run.add_argument(
        "--speed", metavar="N|max", help="for simulated plants: N samples in one's time"
    )
    run.add_argument(
        "--insecure", action="store_true", default=None, help="let anyone connect and write"
    )

    read = commands.add_parser("read", help="print variables of a running node")
    read.set_defaults(action=_read)
    read.add_argument("names", nargs="*", metavar="NAME", help="without any, all of them")
    read.add_argument("--json", action="store_true", help="print values and statuses as JSON")

    write = commands.add_parser("write", help="change a variable of a running node")
    write.set_defaults(action=_write)
    write.add_argument("name", metavar="NAME", help="ConversionSetpoint, Mode or ManualFlow")
    write.add_argument("value", metavar="VALUE", help="a number, or a mode's name")

    for command in (run, read, write):
        command.add_argument(
            "--config", type=Path, default=os.environ.get("VRB_CONFIG") or None, metavar="FILE",
            help="a TOML settings file",
        )  # fmt: skip
        command.add_argument(
            "--endpoint", metavar="opc.tcp://HOST:PORT", help="the OPC UA server (127.0.0.1:4840)"
        )
        command.add_argument("--unit", metavar="NAME", help="the battery's name (VRB1)")

    example = commands.add_parser("example", help="print a commented settings file")
    example.set_defaults(action=lambda args: print(EXAMPLE.read_text("utf-8"), end=""))

    quieten_libraries()
    return parser.run(argv)


def _settings(args: argparse.Namespace) -> Settings:
    return load_settings(args.config, {key: vars(args).get(key) for key in Settings.model_fields})


def _run(args: argparse.Namespace) -> None:
    from node.service import run

    run(_settings(args))


def _read(args: argparse.Namespace) -> int:
    """The exit status is 1 if a value that was asked for by name is Bad."""
    from node.opcua.client import Shown, connect, find_signal

    settings = _settings(args)
    signals = [find_signal(name) for name in args.names or SIGNALS]

    async def fetch() -> list[Shown]:
        async with connect(settings.endpoint, settings.unit) as unit:
            return await unit.read(signals)

    values = asyncio.run(fetch())
    if args.json:
        print(json.dumps({v.signal.name: {"value": v.value, "status": v.status} for v in values}))
    else:
        width = max(len(signal.name) for signal in signals)
        print("\n".join(f"{value.signal.name:{width}}  {value}" for value in values))
    return int(bool(args.names) and any(value.status.startswith("Bad") for value in values))


def _write(args: argparse.Namespace) -> None:
    from node.opcua.client import connect, find_signal, parse_value

    settings = _settings(args)
    signal = find_signal(args.name)
    value = parse_value(signal, args.value)

    async def send() -> None:
        async with connect(settings.endpoint, settings.unit) as unit:
            await unit.write(signal, value)
            print(f"{signal.name}  {(await unit.read([signal]))[0]}")

    asyncio.run(send())
