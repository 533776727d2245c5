"""Read, fit, judge on what was held out, and write the battery file with its comments."""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from gains.battery.model import Model
from gains.battery.parameters import PRESETS, Battery, load_battery
from gains.battery.plausibility import plausibility_warnings
from gains.errors import UserError, printable
from gains.files import cannot_write, read_text, validate, write_atomically
from gains.identify.findings import Finding, findings
from gains.identify.fit import SENSORS, Fit, fit
from gains.identify.plot import plot_held_out
from gains.identify.unknowns import unknowns
from gains.identify.windows import Windows, cut
from gains.tabular.log import read_log

HELD_OUT_EVERY = 4  # windows
WORST_OCV_V, WORST_CELL_V = 0.01, 0.05  # RMS; no file is written from a worse fit


def identify(args: argparse.Namespace) -> None:
    sheet = PRESETS.get(args.battery, Path(args.battery))
    battery = load_battery(args.battery)
    _check_output(args.output, sheet)
    model = Model(battery)
    log = read_log(args.log, model, args)
    _say(f"Read {args.log}", *(f"  {note}" for note in log.notes), *plausibility_warnings(battery))
    windows = cut(log, model)
    _check_sign(args.log, windows, model)
    if args.held_out:
        used, held_out = windows, cut(read_log(args.held_out, model, args), model)
    else:
        held = np.arange(len(windows)) % HELD_OUT_EVERY == min(2, len(windows) - 1)
        used, held_out = (windows.only(np.flatnonzero(chosen)) for chosen in (~held, held))

    found = fit(model, used, unknowns(model, log))
    values = findings(model, used, found, args.pump_watts)
    picture = args.output.with_suffix(".png")
    try:
        plot_held_out(picture, battery.name, held_out, found.readings(held_out))
    except OSError as error:
        raise cannot_write(picture, error) from None
    residuals = _residuals(found, used), _residuals(found, held_out)
    _say("", *_table(values), "", *_quality(used, held_out, *residuals))
    cells = battery.stack.cells
    worst = {
        "inlet_ocv": WORST_OCV_V,
        "outlet_ocv": WORST_OCV_V,
        "stack_voltage": WORST_CELL_V * cells,
    }
    if any(rms > worst.get(name, math.inf) for each in residuals for name, rms in each.items()):
        raise UserError(
            f"the model does not fit this log, so no file was written; look at {picture}, and check "
            "the columns and units above, stack.cells, and whether the OCVs are swapped"
        )
    changes = {key: value for each in values for key, value in (each.changes or {}).items()}
    _write(sheet, changes, args.output)
    _say(
        "",
        f"Wrote {args.output} and {picture}. Next:",
        f"  vrb-gains design --battery {args.output}",
    )


def _say(*lines: str) -> None:
    print(*map(printable, lines), sep="\n", flush=True)


def _check_output(output: Path, sheet: Path) -> None:
    if output.suffix != ".toml":
        raise UserError(f"--output {output} is to be a battery file; give it a name in .toml")
    if not output.exists():
        return
    with suppress(UserError):
        if not output.samefile(sheet):
            load_battery(output)
            return
    raise UserError(f"{output} is the rough file, or no battery file; choose another --output")


def _check_sign(path: Path, windows: Windows, model: Model) -> None:
    """Under current, an outlet leads its inlet and a tank follows the charge."""
    socs, amps = windows.scored("soc"), windows.scored("current")
    moved, counted = socs[-1] - socs[0], amps.mean(axis=0)
    if np.abs(moved).max() > 0.02 and moved @ counted < -0.5 * np.abs(moved) @ np.abs(counted):
        raise UserError(
            f"in {path} the SOC falls while the current is positive; add or drop --discharge-positive"
        )
    gaps = np.nan_to_num(windows.scored("outlet_ocv") - windows.scored("inlet_ocv"))
    loaded = np.abs(amps) > 0.1 * model.rated_a
    if np.sum((gaps * amps)[loaded]) < -0.5 * np.sum(np.abs(gaps * amps)[loaded]):
        raise UserError(
            f"in {path} the outlet's OCV is below the inlet's on charge, so they are swapped; name "
            "them with --inlet-ocv-column and --outlet-ocv-column"
        )


def _residuals(found: Fit, windows: Windows) -> dict[str, float]:
    readings = found.readings(windows)
    errors = {name: readings[name] - windows.scored(name) for name in SENSORS}
    return {n: math.sqrt(np.nanmean(e**2)) for n, e in errors.items() if np.isfinite(e).any()}


def _table(values: Sequence[Finding]) -> Iterator[str]:
    yield f"{'':36}{'Was':>10}{'Fitted':>11}  ± two deviations"
    for each in values:
        was = "" if each.was is None else f"{each.was:.4g}"
        fitted = f"{each.value:11.4g}  ± {each.uncertainty:.2g} {each.unit}".rstrip()
        if each.cure:
            fitted = f"{'not found':>11}" if math.isinf(each.uncertainty) else fitted
            fitted += "; left as it was"
        yield f"{each.name:36}{was:>10}{fitted}"
    if left := [each for each in values if each.cure]:
        yield from ("", "To determine those:")
        for cure in dict.fromkeys(each.cure for each in left):
            yield f"  {', '.join(each.name for each in left if each.cure == cure)}: {cure}"


def _quality(
    used: Windows, held_out: Windows, fitted: Mapping[str, float], unseen: Mapping[str, float]
) -> Iterator[str]:
    hours = (f"{w.scored('current').size * w.step_s / 3600:.1f} h" for w in (used, held_out))
    yield "RMS residuals of the {} fitted, and of the {} held out:".format(*hours)
    for name, rms in fitted.items():
        scale, unit = (1, "L/min") if name == "flow" else (1000, "mV")
        pair = f"{scale * rms:.3g} and {scale * unseen.get(name, math.nan):.3g}"
        yield f"  {name.replace('_', ' ')}: {pair} {unit}"


def _write(sheet: Path, changes: Mapping[str, object], output: Path) -> None:
    document: Any = tomlkit.parse(read_text(sheet))
    for dotted, value in changes.items():
        table, key = dotted.split(".")
        keys = document.setdefault(table, tomlkit.table())
        plain = key.replace("_v", "", 1)  # a pump's keys may be spelt either way
        keys[plain if table == "pump" and plain in keys else key] = value
    text = tomlkit.dumps(document)
    validate(Battery, {"name": output.stem} | tomlkit.parse(text).unwrap(), "the fitted battery")
    try:
        write_atomically(output, text.encode())
    except OSError as error:
        raise cannot_write(output, error) from None
