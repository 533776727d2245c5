"""`vrb-gains`."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT, Direction, Model
from gains.battery.parameters import PRESETS, PROTECTIVE_LIMITS, PumpUnit, load_battery
from gains.battery.plausibility import plausibility_warnings
from gains.battery.reach import reach_table
from gains.certificate.closed_loop import PUMP_GAIN_ERRORS
from gains.design.choices import DEFAULT_DESIGN, MAX_SAMPLE_TIME_S, MIN_SAMPLE_TIME_S
from gains.design.embeddings import EMBEDDINGS
from gains.design.synthesis import design_table
from gains.design.table import GainTable, Schedule, load_table, save_table, select_table
from gains.errors import Parser, UserError, number
from gains.identify.calibration import fit_ocv, fit_pump_line
from gains.tabular.log import add_log_arguments

SAMPLE_TIME = number(MIN_SAMPLE_TIME_S, MAX_SAMPLE_TIME_S)


def add_table_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--battery", default="pilot", metavar="FILE", help="a preset or a battery file (pilot)"
    )
    command.add_argument(
        "--tau", type=SAMPLE_TIME, default=1.0, metavar="SECONDS", help="the sample time (1)"
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(prog="vrb-gains", description="Describe a battery, and make its gain tables.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    design = commands.add_parser("design", help="make a gain table and verify it")
    design.set_defaults(action=_design)
    design.add_argument(
        "--output", "-o", type=Path, default="gains.json", metavar="FILE", help="(gains.json)"
    )

    design.add_argument(
        "--setpoint", type=number(MIN_SETPOINT, MAX_SETPOINT), default=0.14, metavar="X",
        help="to show where it can be held; the table serves every setpoint (0.14)",
    )  # fmt: skip

    verify = commands.add_parser("verify", help="search for a table's stability certificate")
    verify.set_defaults(action=_verify)
    verify.add_argument(
        "table", type=Path, nargs="?", metavar="TABLE",
        help="the result is stored in it; without it, the shipped table that the flags choose",
    )  # fmt: skip

    for command in (design, verify):
        add_table_arguments(command)
        command.add_argument(
            "--design", choices=EMBEDDINGS, default=DEFAULT_DESIGN, help="(robust)"
        )

    pump = commands.add_parser(
        "fit-pump", help="fit the pump's line or curve to a CSV of its reference and flow"
    )
    pump.set_defaults(
        action=lambda a: print(fit_pump_line(a.file, a.voltage_column, a.flow_column, a.unit))
    )
    pump.add_argument(
        "--unit", choices=get_args(PumpUnit), help="of the pump, if the column's name does not tell"
    )
    ocv = commands.add_parser("fit-ocv", help="make the OCV table from a CSV of SOC and OCV")
    ocv.set_defaults(
        action=lambda a: print(
            fit_ocv(a.file, a.soc_column, a.ocv_column, a.temperature_column, a.celsius)
        )
    )
    ocv.add_argument("--celsius", type=number(-20, 80), default=20.0, help="the temperature (20)")
    for command, columns in ((pump, ("voltage", "flow")), (ocv, ("soc", "ocv", "temperature"))):
        command.add_argument("file", type=Path, metavar="CSV")
        for column in columns:
            command.add_argument(
                f"--{column}-column", metavar="NAME", help="if its name does not tell"
            )

    _add_identify(commands.add_parser("identify", help="fit a rough battery file to a log"))

    example = commands.add_parser("example", help="print a commented battery file")
    example.add_argument("preset", nargs="?", choices=PRESETS, default="pilot")
    example.set_defaults(action=lambda args: print(PRESETS[args.preset].read_text("utf-8"), end=""))
    return parser.run(argv)


def _add_identify(command: argparse.ArgumentParser) -> None:
    def identify(args: argparse.Namespace) -> None:
        from gains.identify.command import identify  # SciPy and the plots take seconds to load

        identify(args)

    command.set_defaults(action=identify)
    add = command.add_argument
    add("--battery", required=True, metavar="SHEET.toml", help="the rough file, or a preset")
    add("--output", "-o", type=Path, default="fitted.toml", metavar="FILE", help="(fitted.toml)")
    add(
        "--held-out",
        type=Path,
        metavar="LOG.csv",
        help="to judge by, in place of a quarter of the log",
    )
    add("--pump-watts", type=number(1e-3), metavar="W", help="that both pumps draw at their most")
    add_log_arguments(command)


def _design(args: argparse.Namespace) -> int:
    battery = load_battery(args.battery)
    for warning in plausibility_warnings(battery):
        print(warning)
    if args.output.exists():
        try:
            load_table(args.output)
        except UserError:
            raise UserError(
                f"{args.output} exists and is not a gain table; choose another --output"
            ) from None
    table = _verified(design_table(battery, args.design, args.tau))
    if not _passes(table) and table.design != "paper":
        raise UserError("no certificate was found, so no table was written; try a shorter --tau")
    save_table(table, args.output)
    print("", *reach_table(Model(battery), args.setpoint), sep="\n")
    if missing := [key for key in PROTECTIVE_LIMITS if getattr(battery.limits, key) is None]:
        print(
            f"\nWarning: [limits] has no {', '.join(missing)}, so the node will not cut the current "
            "for those. Add them from the data sheet; this table stays valid."
        )
    flags = shlex.join(["--battery", args.battery, "--gains", str(args.output)])
    tau = "" if args.tau == 1 else f"VRB_SAMPLE_TIME_S={args.tau:g} "
    print(f"\nWrote {args.output}. Run it with:\n  {tau}vrb-node run {flags}")
    return 0


def _verify(args: argparse.Namespace) -> int:
    if args.table is None:
        return int(not _passes(_verified(select_table(args.battery, args.design, args.tau))))
    stored = load_table(args.table)
    if (table := _verified(stored)) != stored:
        save_table(table, args.table)
    return int(not _passes(table))


def _verified(table: GainTable) -> GainTable:
    from gains.certificate.verify import verify  # the solvers take a second to load

    table = verify(table)
    print(f"Battery {table.battery.name!r}, {table.design} design, τ = {table.sample_time_s:g} s")
    for direction in Direction:
        print(f"\n{direction.name.title()}")
        for check, result in _findings(table.schedule(direction), table.embedding().states):
            print(f"  {check:26}{result}")
    delay_s = table.embedding().model.sensing_delay_s()
    sensing = f", an outlet OCV up to {delay_s:.0f} s late" if delay_s else ""
    low, high = PUMP_GAIN_ERRORS
    print(
        "\nPASSED: stable however ρ moves within the box, with a pump lag of "
        f"{table.battery.pump.lag_s:g} s,\none sample of delay{sensing} and a pump gain of {low:g} to "
        f"{high:g} times the estimate.\nNot covered: pump saturation, the estimator, and ρ "
        "outside the box."
        if _passes(table)
        else "\nFAILED: this table has no stability certificate."
    )
    return table


def _passes(table: GainTable) -> bool:
    return all(
        (found := schedule.certificate)
        and found.lyapunov
        and found.controllable_vertices == len(schedule.gains)
        for schedule in (table.charge, table.discharge)
    )


def _findings(schedule: Schedule, states: Sequence[str]) -> list[tuple[str, str]]:
    found, vertices = schedule.certificate, len(schedule.gains)
    assert found is not None
    bounds = zip(states, found.ultimate_bound or (), strict=False)
    return [
        ("Controllable vertices", f"{found.controllable_vertices} of {vertices}"),
        (
            "Unstable vertex pairs",
            f"{found.unstable_pairs} of {vertices**2} "
            f"({found.unstable_pairs_without_lag} without lag and delay)",
        ),
        (
            "Λ test",
            f"{'holds' if found.transformation else 'no V found'}: "
            f"spectral radius {found.lambda_radius:.6g}",
        ),
        ("Ultimate bound", ", ".join(f"|{name}| ≤ {b:.3g}" for name, b in bounds) or "none"),
        (
            "Common Lyapunov function",
            f"holds: contracts by {found.contraction:.6f} a sample"
            if found.contraction
            else "none exists"
            if found.unstable_pairs
            else "none found",
        ),
    ]
