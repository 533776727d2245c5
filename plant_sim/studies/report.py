"""What every study is given, and what it gives back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gains.battery.parameters import Battery
from gains.design.choices import Design
from gains.design.synthesis import design_table
from gains.design.table import GainTable
from plant_sim.scenarios.demand import Series
from plant_sim.scenarios.scenario import Scenario
from plant_sim.studies.baselines import CONTENDERS
from plant_sim.studies.trace import Trace, simulate


@dataclass(frozen=True)
class Brief:
    battery: Battery
    seeds: int
    laws: Sequence[str]
    folder: Path
    cycled: Sequence[Battery]  # for the field and economy studies
    series: Series | None


@cache
def table_for(battery: Battery, design: Design, sample_time_s: float) -> GainTable:
    """Designed on the spot, which takes milliseconds and gives the shipped gains."""
    return design_table(battery, design, sample_time_s)


def run_law(scenario: Scenario, law: str) -> Trace:
    contender = CONTENDERS[law]
    table = table_for(scenario.battery, contender.design, scenario.sample_time_s)
    return simulate(scenario, contender.controller(table))


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that reads well both in a terminal and rendered."""
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    return f"### {title}\n\n" + "\n".join(lines) + "\n"
