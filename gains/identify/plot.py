"""Measured against fitted, on the part of the log that the fit did not use."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gains.design.polytope import Array
from gains.figures import new_figure
from gains.identify.windows import Windows

MOST_WINDOWS = 8


def plot_held_out(path: Path, name: str, windows: Windows, fitted: Mapping[str, Array]) -> None:
    """The windows are laid end to end, with a break between them."""
    shown = np.unique(np.linspace(0, len(windows) - 1, MOST_WINDOWS).round().astype(int))
    measured = {key: windows.scored(key) for key in fitted}
    gaps = (1000 * (each["outlet_ocv"] - each["inlet_ocv"]) for each in (measured, fitted))
    panels = {
        "Current, A": (windows.scored("current"),),
        "Flow, L/min": (measured["flow"], fitted["flow"]),
        "Inlet OCV, V": (measured["inlet_ocv"], fitted["inlet_ocv"]),
        "Outlet less\ninlet, mV": tuple(gaps),
        "Stack, V": (measured["stack_voltage"], fitted["stack_voltage"]),
    }
    panels = {k: v for k, v in panels.items() if np.isfinite(v[0]).any() or k.startswith("Flow")}
    figure, grid = new_figure(f"{name}: the parts of the log that were held out", len(panels))
    for (axes,), (label, lines) in zip(grid, panels.items(), strict=True):
        for values, kind, width in zip(lines, ("measured", "fitted"), (2.2, 1.0), strict=False):
            joined = np.vstack([values[:, shown], np.full((4, len(shown)), np.nan)]).T.ravel()
            minutes = np.arange(len(joined)) * windows.step_s / 60
            axes.plot(minutes, joined, label=kind, linewidth=width)
        axes.set_ylabel(label)
    axes.set_xlabel("Minutes, with the parts laid end to end")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(path)
