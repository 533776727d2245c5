"""`vrb-gains identify`: its time and memory, and Economy with the losses that it fits."""

import contextlib
import io
import os
import time

from gains.battery.parameters import load_battery
from gains.cli import main
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies import strategies
from tests.logs import recipe_rows, write_log, write_rough


async def cost(rig):
    """The long log is the six hours ten times over, with a gap after each."""
    harsh, figures = PLANTS["harsh"], []
    header, *rows = recipe_rows("5kw", harsh, 6)
    rough = write_rough(rig.folder / "rough.toml", "5kw", harsh, pump=1.25, tank=0.75)
    for times in (1, 10):
        repeated = [(row[0] + 86_400 * day, *row[1:]) for day in range(times) for row in rows]
        log, began = write_log(rig.folder / "log.csv", [header, *repeated]), time.monotonic()
        flags = "--battery", rough, "--output", rig.folder / "fitted.toml"
        process = rig.start("vrb-gains", "identify", log, *flags)
        _, status, usage = os.wait4(process.pid, 0)  # noqa: ASYNC222
        assert not status, process.log
        figures.append((time.monotonic() - began, usage.ru_maxrss / 1000))
    (short_s, short_mb), (long_s, long_mb) = figures
    met = (
        short_s <= 120 and short_mb <= 1000 and long_s <= 10 * short_s and long_mb <= 10 * short_mb
    )
    return met, (
        f"six hours take {short_s:.0f} s and {short_mb:.0f} MB; sixty take "
        f"{long_s / short_s:.1f} and {long_mb / short_mb:.1f} times that"
    )


async def economy(rig):
    """Points below the optimum on the square wave, from a file with all six losses 30 % off."""
    lines, worst = [], 0.0
    for preset in ("5kw", "pilot"):
        (trip,) = strategies.trips(load_battery(preset))
        optimum = strategies.offline_optimum(trip).outcome.efficiency
        for without in ((), ("pump_power",)):
            log = write_log(
                rig.folder / "log.csv", recipe_rows(preset, PLANTS["noisy"], 6), without
            )
            short = []
            for factor in (0.7, 1.3):
                rough = write_rough(rig.folder / "rough.toml", preset, losses=factor)
                fitted = rig.folder / "fitted.toml"
                with contextlib.redirect_stdout(io.StringIO()):
                    main(["identify", str(log), "--battery", str(rough), "-o", str(fitted)])
                found = strategies.economy(trip, load_battery(fitted)).outcome.efficiency
                short.append(100 * (optimum - found))
            worst = max(worst, *short)
            lines.append(f"{preset} {'without' if without else 'with'} pump power {max(short):.2f}")
    return worst <= 0.15, "; ".join(lines)
