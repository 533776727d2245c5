"""The demo's status: a live panel on a terminal, and plain lines anywhere else."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table

from gains.battery.model import Model
from node.control.types import Mode, State
from node.opcua.client import Shown
from plant_sim.plc.program import Plc

PLAIN_EVERY_S = 300  # of battery time, and at once when the mode, state or setpoint changes
CONVERSION_SCALE = 0.4


class StatusView:
    def __init__(self, plc: Plc) -> None:
        self._plc = plc
        self._model = Model(plc.plant.battery)
        self._console = Console(highlight=False, markup=False, soft_wrap=True)
        self._live = Live(console=self._console, auto_refresh=False)
        self._printed: tuple[object, ...] = ()

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(text)

    def show(self, values: Mapping[str, Shown]) -> None:
        now = {name: math.nan if v.value is None else v.value for name, v in values.items()}
        clock = str(timedelta(seconds=round(self._plc.time_s)))
        mode, state = Mode(int(now["Mode"])).name.title(), State(int(now["State"])).name.title()
        if self._console.is_interactive:
            title = f"VRB1 · {mode} · {state} · {clock}"
            self._live.update(Panel(self._gauges(now), title=title, expand=False), refresh=True)
            return
        key = (self._plc.time_s // PLAIN_EVERY_S, mode, state, now["ConversionSetpoint"])
        if key != self._printed:
            self._printed = key
            self.say(
                f"{clock:>8}  {mode:6} {state:11}  SOC {now['StateOfCharge']:4.1f} %  "
                f"I {now['Current']:+5.1f} A  X {now['Conversion']:.3f}  "
                f"X_s {now['ConversionSetpoint']:.3f}  flow {now['Flow']:.2f} L/min"
            )

    def _gauges(self, now: Mapping[str, float]) -> Table:
        model, amps = self._model, now["Current"]
        limit_a = now["ChargeCurrentLimit" if amps >= 0 else "DischargeCurrentLimit"]
        pump = f"{now['PumpVoltage']:.2f} {model.battery.pump.unit}"
        if now["PumpVoltage"] == model.battery.pump.min_v:
            pump += ", at its minimum"
        elif now["PumpVoltage"] == model.battery.pump.max_v:
            pump += ", at its maximum"
        soc, flow, x, x_s = (
            now[name] for name in ("StateOfCharge", "Flow", "Conversion", "ConversionSetpoint")
        )
        grid = Table.grid(padding=(0, 2))
        for width, justify in ((15, "left"), (20, "left"), (11, "right"), (22, "left")):
            grid.add_column(width=width, justify=justify, no_wrap=True)  # type: ignore[arg-type]
        for label, share, value, note in (
            ("State of charge", soc / 100, f"{soc:.1f} %", ""),
            (
                "Current",
                abs(amps) / model.battery.limits.current_a,
                f"{amps:+.1f} A",
                f"limit {limit_a:.1f} A",
            ),
            ("Setpoint X_s", x_s / CONVERSION_SCALE, f"{x_s:.3f}", ""),
            ("Conversion X", x / CONVERSION_SCALE, f"{x:.3f}", ""),
            ("Flow", flow / 60 / model.max_flow, f"{flow:.2f} L/min", pump),
        ):
            filled = 0 if math.isnan(share) else share
            bar = ProgressBar(1, filled, 20, complete_style="cyan", finished_style="cyan")
            grid.add_row(label, bar, value, note)
        return grid
