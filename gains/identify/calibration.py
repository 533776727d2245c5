"""Fitting a new battery's parameters to measurements."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gains.battery.ocv import TABLE_END, nernst_slope_v
from gains.battery.parameters import pump_key
from gains.design.polytope import Array
from gains.errors import UserError, printable
from gains.tabular.spreadsheet import Sheet
from gains.tabular.units import FLOW, REFERENCE, SHARE, TEMPERATURE, VOLTAGE, Quantity, Unit

FITTED_SOC = (0.09, 0.91)  # nearer the ends, a small error in SOC is a large one in voltage
BENT = 0.03  # of full flow: a line that misses a point by more gives way to a curve
LEAST_SPREAD_K = 3.0
MOST_ROWS = 41
_TEMPERATURE = r"temp|celsius|^t( |$)"
_VOLTAGE = r"volt|spannung|^[uv]\b|\bm?v$"
_REFERENCE = _VOLTAGE + r"|freq|speed|drehzahl|reference|\b(hz|ma|rpm|percent|pct)$"


def fit_pump_line(
    path: Path, voltage_column: str | None, flow_column: str | None, unit: str | None = None
) -> str:
    sheet = Sheet.read(path)
    column, reference = _reference(sheet, voltage_column, unit)
    unit = reference.name if reference else "V"
    flow = _find(sheet, flow_column, "flow", r"flow|flu[sß]|^q\b|l.?(per.)?min")
    volts, flows = _complete(
        sheet, sheet.measured(column, REFERENCE, reference), sheet.measured(flow, FLOW)
    )
    running = flows > 0
    volts, flows = volts[running], flows[running]
    if len(set(volts.tolist())) < 3:
        raise UserError(f"{path} has flow at fewer than three voltages; measure more points")
    # The voltage is set and the flow is measured, so the error lies in the flow.
    per_volt, intercept = np.polyfit(volts, flows, 1)
    if not per_volt * np.ptp(volts) > 0.01 * flows.max():
        raise UserError(f"in {path} the flow does not rise with the voltage; check the columns")
    fitted = per_volt * volts + intercept
    if fitted.min() <= 0:
        raise UserError(
            f"the line through {path} gives no flow at {volts.min():g} {unit}; drop the lowest points"
        )
    lines = _residuals((unit, "L/min", "fitted", "residual"), volts, flows, fitted, 1, "L/min")
    if not running.all():
        lines.append(f"Left out {np.sum(~running)} row(s) with no flow.")
    settings = {
        "slope_v_per_l_per_min": 1 / per_volt,
        "offset_v": -intercept / per_volt,
        "min_v": volts.min(),
        "max_v": volts.max(),
    }
    curve = []
    if np.abs(flows - fitted).max() > BENT * flows.max():
        rows = _rising(volts, flows)
        lines.append("The pump is far from linear, so a curve follows, which replaces the line.")
        settings["min_v"], settings["max_v"] = rows[0][0], rows[-1][0]
        curve = [_as_toml("curve", rows)]
    paste = _to_paste("pump", {pump_key(key, unit): value for key, value in settings.items()})
    return "\n".join(
        [*_taken(sheet), *lines, *paste, *[f'unit = "{unit}"'] * (unit != "V"), *curve]
    )


def _reference(sheet: Sheet, name: str | None, given: str | None) -> tuple[int, Unit | None]:
    """The column that sets the pump, and its unit. One in the given unit goes first, then volts."""
    patterns = [rf"\b{given.replace('%', '(percent|pct)').lower()}$"] if given else []
    patterns = [p for p in (*patterns, _VOLTAGE) if _matching(sheet, p)]
    column = _find(sheet, name, "voltage", (*patterns, _REFERENCE)[0])
    unit, title = sheet.unit(column, REFERENCE), sheet.title(column)
    if given and unit and unit.name != given:
        raise UserError(f"{sheet.path}: {title} is in {unit.name}; leave out --unit {given}")
    if not (given or unit) and re.search(r"(?i)freq|speed|drehzahl", title):
        raise UserError(f"{sheet.path}: {title} names no unit; give it with --unit")
    return column, unit or (Unit(given) if given else None)


def fit_ocv(
    path: Path,
    soc_column: str | None,
    ocv_column: str | None,
    temperature_column: str | None,
    celsius: float,
) -> str:
    sheet = Sheet.read(path)
    columns = [
        _socs(sheet, _find(sheet, soc_column, "soc", r"soc|charge")),
        _measured(sheet, ocv_column, "ocv", r"ocv|volt|spannung|^[eu]\b", VOLTAGE, most=500),
    ]
    if temperature_column or _matching(sheet, _TEMPERATURE):
        columns.append(
            _measured(sheet, temperature_column, "temperature", _TEMPERATURE, TEMPERATURE, most=500)
        )
    socs, volts, *measured_at = _complete(sheet, *columns)
    if socs.min() < 0 or socs.max() > 1:
        raise UserError(f"{path} has an SOC outside 0 to 100 %; check --soc-column")
    used = (socs >= FITTED_SOC[0]) & (socs <= FITTED_SOC[1])
    if len(set(socs[used].tolist())) < 3:
        raise UserError(f"{path} has fewer than three points from 10 to 90 % SOC; measure more")
    if not 1 <= (middle_v := float(np.median(volts))) <= 1.7:
        raise UserError(f"{path} gives {middle_v:.4g} V; give the OCV of one cell, in V")

    v_per_k = None
    for temperatures in measured_at:
        if not -20 <= temperatures.min() <= temperatures.max() <= 80:
            raise UserError(f"{path} has a temperature outside -20 to 80; give it in °C")
        if np.ptp(temperatures) >= LEAST_SPREAD_K:
            volts, v_per_k = _at_one_temperature(socs, volts, temperatures, celsius, path)
        else:
            celsius = float(temperatures.mean())

    table = _rising(100 * socs, volts)
    socs, volts = socs[used], volts[used]
    nernst_v = nernst_slope_v(celsius) * np.log(socs / (1 - socs))
    formal_v = float(np.mean(volts - nernst_v))
    header = ("SOC, %", "V", "Nernst", "residual")
    lines = _residuals(header, 100 * socs, volts, formal_v + nernst_v, 1000, "mV")
    if not used.all():
        lines.append(f"Left {np.sum(~used)} row(s) beyond 10 to 90 % SOC out of that fit.")
    settings = {"formal_potential_v": formal_v, "temperature_c": celsius}
    if v_per_k is not None:
        settings["ocv_mv_per_k"] = 1000 * v_per_k
    paste = _to_paste("electrolyte", settings)
    if v_per_k is None:
        paste.append("# ocv_mv_per_k = -1.26  # typical; add rows at another temperature to fit it")
    if table[0][0] <= 30 and table[-1][0] >= 70:
        paste.append(_as_toml("ocv_table", table))
    else:
        lines.append("For an ocv_table, the OCV must rise from 30 % SOC or less to 70 % or more.")
    return "\n".join([*_taken(sheet), *lines, *paste])


def _at_one_temperature(
    socs: Array, volts: Array, temperatures: Array, celsius: float, path: Path
) -> tuple[Array, float]:
    """The OCVs as they would be at `celsius`, and how the one at 50 % moves for each kelvin."""
    z = np.log((inside := np.clip(socs, TABLE_END, 1 - TABLE_END)) / (1 - inside))
    scale = (temperatures + 273.15) / (celsius + 273.15)
    shapes = [scale * z**power for power in range(1, min(len(set(socs.tolist())), 4))]
    a = np.column_stack([np.ones_like(z), temperatures - celsius, *shapes])
    fit, _, rank, _ = np.linalg.lstsq(a, volts)
    if rank < a.shape[1] or abs(fit[1]) > 3e-3:
        raise UserError(
            f"{path} does not tell temperature from SOC; measure one SOC at two of them"
        )
    middle_v = fit[0] + fit[1] * (temperatures - celsius)
    return fit[0] + (volts - middle_v) / scale, float(fit[1])


def _rising(x: Array, y: Array) -> list[tuple[float, float]]:
    """At most MOST_ROWS rows. Neighbours that do not rise, as by noise, are averaged."""
    bins = np.unique(x, return_inverse=True)[1]
    bins = bins * min(MOST_ROWS, bins.max() + 1) // (bins.max() + 1)
    groups: list[Array] = []
    for index in np.unique(bins):
        groups.append(np.column_stack([x, y])[bins == index])
        while len(groups) > 1 and np.any(_mean(groups[-1]) <= _mean(groups[-2])):
            groups[-2:] = [np.vstack(groups[-2:])]
    return [(float(a), float(b)) for a, b in map(_mean, groups)]


def _mean(rows: Array) -> Array:
    return np.array([float(f"{value:.5g}") for value in rows.mean(axis=0)])


def _as_toml(key: str, rows: Sequence[tuple[float, float]]) -> str:
    return "\n".join([f"{key} = [", *(f"  [{a}, {b}]," for a, b in rows), "]"])


def _matching(sheet: Sheet, pattern: str) -> list[int]:
    titles = (title.lower().replace("%", " percent") for title in sheet.header)
    words = (re.sub(r"[\W_]+", " ", title).strip() for title in titles)
    return [index for index, text in enumerate(words) if re.search(pattern, text)]


def _find(sheet: Sheet, name: str | None, what: str, pattern: str) -> int:
    """By the name given, or else the only one that looks right."""
    found = [sheet.find(name)] if name else _matching(sheet, pattern)
    if len(found) != 1:
        titles = ", ".join(map(sheet.title, sheet.named_columns()))
        raise UserError(
            f"{sheet.path}: which of {titles} is the {what}? Name it with --{what}-column"
        )
    return found[0]


def _measured(
    sheet: Sheet, name: str | None, what: str, pattern: str, quantity: Quantity, most: float
) -> list[float]:
    return sheet.measured(_find(sheet, name, what, pattern), quantity, most=most)


def _socs(sheet: Sheet, column: int) -> list[float]:
    """As fractions. With no unit in the title, a percent sign or a value above 1 shows percent."""
    if (unit := sheet.unit(column, SHARE)) is None or sheet.header[column].endswith("| -"):
        signed = any(cell.endswith("%") for cell in sheet.cells(column))
        large = any(value > 1 for value in sheet.numbers(column, gaps=True, most=100))
        unit = SHARE.spellings["%"] if signed or large else SHARE.own
    return sheet.measured(column, SHARE._replace(name="state of charge"), unit, most=1)


def _complete(sheet: Sheet, *columns: list[float]) -> Array:
    """The columns, without the rows that have a gap in any of them."""
    table = np.array(columns)
    whole = ~np.isnan(table).any(axis=0)
    if not whole.any():
        raise UserError(f"{sheet.path} has a gap in every row; check the columns")
    if not whole.all():
        sheet.notes.append(f"Left out {np.sum(~whole)} row(s) with a gap")
    return table[:, whole]


def _taken(sheet: Sheet) -> list[str]:
    return [*map(printable, sheet.notes), ""]


def _residuals(
    header: Sequence[str], x: Array, y: Array, fitted: Array, scale: float, unit: str
) -> list[str]:
    errors = scale * (y - fitted)
    return [
        "".join(f"{title:>10}" for title in header),
        *(
            f"{a:10.4g}{b:10.4g}{c:10.4g}{e:+10.3f}"
            for a, b, c, e in zip(x, y, fitted, errors, strict=True)
        ),
        f"Residuals: {np.sqrt(np.mean(errors**2)):.3g} {unit} RMS, {np.abs(errors).max():.3g} at most.",
    ]


def _to_paste(table: str, settings: dict[str, float]) -> list[str]:
    lines = (f"{key} = {float(f'{value:.5g}')}" for key, value in settings.items())
    return ["", f"# For the [{table}] table of your battery file:", *lines]
