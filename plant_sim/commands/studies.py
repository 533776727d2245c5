"""The commands of `vrb-sim` that need no sockets."""

import argparse
import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT, Model
from gains.battery.parameters import PRESETS, load_battery
from gains.errors import UserError, number, printable, suggest, whole_number
from gains.files import cannot_write
from gains.tabular.log import add_log_arguments, read_log
from gains.tabular.spreadsheet import write_csv
from node.control.types import Command
from plant_sim.commands.options import add_plant_arguments, add_scenario_arguments, scenario_from
from plant_sim.physics.flaws import PLANTS
from plant_sim.physics.plant import Plant
from plant_sim.scenarios.demand import Cycles, Series
from plant_sim.scenarios.recipe import logged
from plant_sim.scenarios.scenario import Scenario
from plant_sim.scenarios.series import load_series
from plant_sim.studies.baselines import CONTENDERS
from plant_sim.studies.report import Brief, run_law, table_for
from plant_sim.studies.summary import summary
from plant_sim.studies.trace import Row

STUDIES = {
    "field": "field",
    "field-random": "field_random",
    "tracking": "tracking",
    "paper": "paper_figures",
    "repairs": "repairs",
    "envelope": "envelope",
    "steps": "steps",
    "limits": "limits",
    "economy": "economy",
    "economy-field": "economy_field",
    "economy-sweep": "economy_sweep",
}
CYCLES_DURATION_S = 4 * 3600


def add_study_commands(add_parser: Callable[..., argparse.ArgumentParser]) -> None:
    run = add_parser("run", help="simulate one scenario, to a CSV file and a plot")
    run.set_defaults(action=_run)
    run.add_argument("--law", choices=CONTENDERS, default="robust", help="(robust)")
    run.add_argument("--until-soc", type=number(0, 100), metavar="PERCENT", help="end here")
    run.add_argument(
        "--duration", type=number(1, 1e8), metavar="SECONDS", help="or after this long"
    )
    add_scenario_arguments(run, current="square", soc=10)

    log = add_parser("log", help="simulate the recipe for a log, to try vrb-gains identify on")
    log.set_defaults(action=_log)
    log.add_argument("--battery", default="pilot", metavar="FILE", help="(pilot)")
    log.add_argument("--hours", type=number(0.1, 1000), default=6.0, help="(6)")
    log.add_argument(
        "--output", "-o", type=Path, default="log.csv", metavar="FILE", help="(log.csv)"
    )
    add_plant_arguments(log, soc=25)

    replay = add_parser("replay", help="predict what Auto and Economy would save on a log")
    replay.set_defaults(action=_replay)
    replay.add_argument("--battery", required=True, metavar="FITTED.toml")
    add_log_arguments(replay)
    for command in (run, replay):
        setpoint = number(MIN_SETPOINT, MAX_SETPOINT)
        command.add_argument("--setpoint", type=setpoint, default=0.14, metavar="X", help="(0.14)")

    compare = add_parser("compare", help="run the studies, to tables and plots")
    compare.set_defaults(action=_compare)
    compare.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)} (all)")
    compare.add_argument(
        "--battery", metavar="FILE", help="(pilot; for field and economy, every preset)"
    )
    compare.add_argument(
        "--series", type=Path, metavar="CSV", help="for economy: a measured power series"
    )
    compare.add_argument("--column", metavar="NAME", help="its column of values")
    compare.add_argument("--seeds", type=whole_number(1), default=10, metavar="N", help="(10)")
    compare.add_argument(
        "--laws", nargs="+", choices=CONTENDERS, default=list(CONTENDERS), metavar="LAW",
        help=f"for tracking: {', '.join(CONTENDERS)} (all)",
    )  # fmt: skip

    for command in (run, compare):
        command.add_argument(
            "--output", "-o", type=Path, default="results", metavar="DIR", help="(results)"
        )


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise cannot_write(folder, error) from None


def _run(args: argparse.Namespace) -> None:
    from plant_sim.studies.plots import plot_runs

    scenario = _with_its_end(replace(scenario_from(args), setpoint=args.setpoint), args)
    with _writing_in(args.output):
        trace = run_law(scenario, args.law)
        csv, png = args.output / "run.csv", args.output / "run.png"
        np.savetxt(csv, trace, "%.9g", ",", header=",".join(Row._fields), comments="")
        plot_runs(png, f"{scenario.battery.name}, {args.plant} plant", scenario, {args.law: trace})
    print(*summary(scenario, trace), f"Wrote {csv} and {png}", sep="\n")


def _log(args: argparse.Namespace) -> None:
    if args.output.exists():
        raise UserError(f"{args.output} exists, and may be a real log; remove it or choose another")
    plant = Plant(
        load_battery(args.battery),
        1.0,
        args.soc / 100,
        PLANTS[args.plant],
        args.seed,
        args.flow_meter,
    )
    try:
        with args.output.open("w", encoding="utf-8") as file:
            write_csv(file, logged(plant, round(3600 * args.hours)))
    except OSError as error:
        raise cannot_write(args.output, error) from None
    print(f"Wrote {args.output}")


def _replay(args: argparse.Namespace) -> None:
    from plant_sim.studies.replay import replay

    battery = load_battery(args.battery)
    if not battery.losses:
        raise UserError(
            f"a replay needs a [losses] table in {args.battery}; see vrb-gains identify"
        )
    log = read_log(args.log, Model(battery), args)
    print("\n  ".join(map(printable, [f"Read {args.log}", *log.notes])), end="\n\n", flush=True)
    print(replay(log, battery, args.setpoint))


def _with_its_end(scenario: Scenario, args: argparse.Namespace) -> Scenario:
    """Without a stated end: a whole CSV file, a few cycles, or the paper's 85 % or 10 %."""
    demand = scenario.demand()
    if args.until_soc is not None:
        if abs(args.until_soc - args.soc) < 0.01:
            raise UserError("--until-soc equals --soc, so there is nothing to run; change one")
        scenario = replace(scenario, until_soc=args.until_soc / 100)
    if args.duration:
        return replace(scenario, duration_s=args.duration)
    if isinstance(demand, Series):
        return replace(scenario, duration_s=demand.duration_s)
    if args.until_soc is not None:
        return scenario
    if isinstance(demand, Cycles):
        return replace(scenario, duration_s=CYCLES_DURATION_S)
    amps = demand(0, Command(0, 0, 0))
    end = 0.85 if amps > 0 else 0.10
    if (end - scenario.soc) * amps <= 0:
        raise UserError(
            f"this current does not lead from {args.soc:g} % to {end:.0%} SOC; "
            "give --soc, --until-soc or --duration"
        )
    return replace(scenario, until_soc=end)


def _compare(args: argparse.Namespace) -> None:
    names: Sequence[str] = args.studies or list(STUDIES)
    for name in names:
        if name not in STUDIES:
            raise UserError(f"there is no study {name!r}; {suggest(name, STUDIES)}")
    battery = load_battery(args.battery or "pilot")
    cycled = [battery] if args.battery else [load_battery(preset) for preset in PRESETS]
    if not battery.losses:
        if any(name.startswith("economy") for name in args.studies):
            raise UserError(f"the economy studies need a [losses] table in {args.battery}")
        names = [name for name in names if not name.startswith("economy")]
    series = load_series(args.series, args.column, scale=1.0) if args.series else None
    brief = Brief(battery, args.seeds, list(dict.fromkeys(args.laws)), args.output, cycled, series)
    table_for(brief.battery, "robust", 1.0)  # an impossible battery is refused before any work
    with _writing_in(args.output):
        for name in names:
            text = importlib.import_module(f"plant_sim.studies.{STUDIES[name]}").study(brief)
            (args.output / f"{name}.md").write_text(text, "utf-8")
            print(text, flush=True)
    print(f"Wrote tables and plots to {args.output}")
