"""The flags that describe a scenario, shared by the commands of `vrb-sim`."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from gains.battery.parameters import load_battery
from gains.cli import add_table_arguments
from gains.errors import UserError, number, suggest, whole_number
from gains.tabular.units import TIME
from plant_sim.physics.flaws import PLANTS
from plant_sim.plc.program import Demand
from plant_sim.scenarios.demand import Constant, Cycles, SquareWave
from plant_sim.scenarios.scenario import NOMINAL_LOAD, Scenario
from plant_sim.scenarios.series import load_series

T = TypeVar("T")

_TIME_UNITS = ("ms", "s", "min", "h", "days")
_PROFILES: dict[str, Callable[[float, int], Demand]] = {
    "cycles": Cycles,
    "square": SquareWave,
    "constant": lambda amps, seed: Constant(amps),
}


def checked(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An argparse type that shows the parser's own message."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r}: {error}") from None

    return convert


def add_plant_arguments(command: argparse.ArgumentParser, soc: float) -> None:
    add = command.add_argument_group("plant").add_argument
    add("--plant", choices=PLANTS, default="clean", help="its flaws (%(default)s)")
    add("--soc", type=number(0, 100), default=soc, metavar="PERCENT", help="at first (%(default)g)")
    add("--seed", type=whole_number(0), default=0, metavar="N", help="of current and noise (0)")
    add("--flow-meter", action="store_true", help="fit a flow meter")


def add_scenario_arguments(command: argparse.ArgumentParser, current: str, soc: float) -> None:
    add_table_arguments(command)
    add_plant_arguments(command, soc)
    add = command.add_argument_group("current").add_argument
    add("--ignore-limits", action="store_true", help="let the current exceed the node's limits")
    add("--current", default=current, metavar="cycles|square|constant|CSV", help="(%(default)s)")
    amount = number(-1e6, 1e6)
    add("--amps", type=amount, metavar="A", help="nominal; negative discharges (2/3 of the rating)")
    add("--column", metavar="NAME", help="the CSV's column of values")
    add("--time-column", metavar="NAME", help="the CSV's column of times, if it is not found")
    add("--time-unit", choices=_TIME_UNITS, help="of that column's numbers, if it names none")
    add("--scale", type=amount, metavar="A", help="amperes for each unit of the CSV's values")
    add("--offset", type=amount, metavar="A", help="amperes added to them, such as a load (0)")


def scenarios_from(args: argparse.Namespace, count: int) -> list[Scenario]:
    """With consecutive seeds."""
    battery = load_battery(args.battery)
    demand = _demand(args, NOMINAL_LOAD * battery.limits.current_a)
    return [
        Scenario(
            battery,
            partial(demand, seed),
            args.soc / 100,
            PLANTS[args.plant],
            seed,
            args.tau,
            args.flow_meter,
            obey_limits=not args.ignore_limits,
        )
        for seed in range(args.seed, args.seed + count)
    ]


def scenario_from(args: argparse.Namespace) -> Scenario:
    return scenarios_from(args, 1)[0]


def _demand(args: argparse.Namespace, nominal_a: float) -> Callable[[int], Demand]:
    """By seed."""
    if args.current in _PROFILES:
        for flag in ("column", "time_column", "time_unit", "scale", "offset"):
            if getattr(args, flag) is not None:
                raise UserError(f"--{flag.replace('_', '-')} needs --current with a CSV file")
        amps = nominal_a if args.amps is None else args.amps
        return partial(_PROFILES[args.current], amps)
    path = Path(args.current)
    if not path.suffix and not path.exists():
        raise UserError(
            f"--current {args.current!r} is neither a profile nor a file; "
            f"{suggest(args.current, _PROFILES)}"
        )
    if args.amps is not None:
        raise UserError("--amps does not apply to a CSV file; use --scale")
    time_unit = TIME.spellings.get(args.time_unit)
    series = load_series(
        path, args.column, args.time_column, time_unit, args.scale, args.offset or 0.0
    )
    return lambda seed: series
