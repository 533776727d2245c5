"""The studies' figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gains.battery.model import Model
from gains.battery.parameters import Battery
from gains.figures import new_figure
from plant_sim.scenarios.scenario import Scenario
from plant_sim.studies.trace import Trace

_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--"}


def plot_runs(path: Path, title: str, scenario: Scenario, runs: Mapping[str, Trace]) -> None:
    plot_cycles(path, title, scenario.battery, runs)


def plot_cycles(path: Path, title: str, battery: Battery, runs: Mapping[str, Trace]) -> None:
    """X, flow, current and SOC against time, for one scenario under one controller or several."""
    figure, grid = new_figure(title, 4)
    panels = [row[0] for row in grid]
    columns = ("conversion", "flow_command_l_per_min", "current_a", "soc_percent")
    labels = ("Conversion X", "Flow command,\nL/min", "Current, A", "SOC, %")
    _draw(panels, columns, labels, runs)
    model = Model(battery)
    panels[0].axhline(next(iter(runs.values()))["setpoint"][0], label="setpoint", **_GUIDE)
    for flow in (model.min_flow, model.max_flow):
        panels[1].axhline(60 * flow, **_GUIDE)
    panels[0].legend(frameon=False, ncols=len(runs) + 1, loc="lower left", bbox_to_anchor=(0, 1))
    figure.savefig(path)


def plot_limits(
    path: Path, cases: Mapping[str, Mapping[str, Trace]], bounds: Sequence[float]
) -> None:
    """The outlet's SOC and the current, with a column for each case."""
    figure, (top, bottom) = new_figure("The stack's outlet at the rated current", 2, len(cases))
    for (case, runs), upper, lower in zip(cases.items(), top, bottom, strict=True):
        labels = ("Outlet SOC, %", "Current, A") if upper is top[0] else ("", "")
        _draw((upper, lower), ("outlet_soc_percent", "current_a"), labels, runs)
        start = next(iter(runs.values()))["soc_percent"][0]
        upper.axhline(min(bounds, key=lambda bound: abs(bound - start)), label="bound", **_GUIDE)
        upper.set_title(case, fontsize="medium")
    figure.legend(
        *top[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path)


def plot_scores(path: Path, scores: Mapping[str, Mapping[str, tuple[float, float]]]) -> None:
    """Error and travel as dots on log scales: a row for each law, a colour for each plant."""
    figure, ((errors, travels),) = new_figure("Tracking, mean of both directions", 1, 2)
    figure.set_figheight(1.6 + 0.35 * len(scores))
    laws = list(scores)
    for plant in scores[laws[0]]:
        for index, axes in enumerate((errors, travels)):
            axes.semilogx(
                [scores[law][plant][index] for law in laws], laws, "o", label=plant, alpha=0.8
            )
    for axes, label in ((errors, "RMS error of X"), (travels, "Pump travel, ranges")):
        axes.set_xlabel(label)
        axes.invert_yaxis()
    travels.tick_params(labelleft=False)
    travels.legend(frameon=False, title="plant", loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(path)


def plot_flows(path: Path, cases: Mapping[str, Mapping[str, Sequence[float]]]) -> None:
    """Flows at 1 s over a round trip, with a row for each case."""
    figure, grid = new_figure("Flow over a round trip, L/min", len(cases), share_time=False)
    for (axes,), (case, flows) in zip(grid, cases.items(), strict=True):
        for order, (name, flow) in enumerate(flows.items()):
            axes.plot(np.arange(len(flow)) / 60, flow, label=name, linewidth=1, zorder=9 - order)
        axes.set_ylabel(case, parse_math=False)
    axes.set_xlabel("Time, min")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path)


def _draw(
    panels: Sequence[Axes], columns: Sequence[str], labels: Sequence[str], runs: Mapping[str, Trace]
) -> None:
    """The first run is drawn on top."""
    for axes, column, label in zip(panels, columns, labels, strict=True):
        for order, (name, trace) in enumerate(runs.items()):
            axes.plot(
                trace["time_s"] / 60, trace[column], label=name, linewidth=1.1, zorder=9 - order
            )
        axes.set_ylabel(label)
    panels[-1].set_xlabel("Time, min")
