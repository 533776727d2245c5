"""From a fit to the battery file's values: each with its uncertainty, and whether the log settles it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from gains.battery.losses import LossModel
from gains.battery.model import Model
from gains.design.polytope import Array
from gains.identify.fit import Fit
from gains.identify.simulation import losses_of
from gains.identify.windows import Windows

DEVIATIONS = 2  # in each uncertainty
WIDEST = 0.15  # of a value, beyond which its uncertainty leaves it undetermined
WIDEST_LOSS, WIDEST_PIPE, WIDEST_LAG_S, WIDEST_FORMAL_V, WIDEST_OFFSET_V = 0.3, 0.06, 8, 0.008, 1e-3
STRAIGHT = 0.02  # of each flow: a line that is this near stays a line
CURVE_POINTS = 7

_SWING = "charge or discharge over 30 points of SOC"
_LOADED = "run half the rated current with both OCV cells logged, or log a flow meter"
_OCV_CELL = "log an OCV cell at the inlet; the stack's voltage alone shows only its resistance"
_FLOWS = "under current, hold the pump's least, middle and most for 10 minutes each"
_STEPS = "step the current at the pump's least and at its most, and log every second"


@dataclass(frozen=True)
class Finding:
    name: str
    unit: str
    was: float | None
    value: float
    uncertainty: float
    cure: str = ""  # what would determine it, if this log does not
    changes: Mapping[str, object] | None = None  # by dotted key


def findings(model: Model, windows: Windows, fit: Fit, pump_watts: float | None) -> list[Finding]:
    """`pump_watts` is what both pumps draw at their most."""
    return list(_Findings(model, windows, fit, pump_watts).all())


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


class _Findings:
    def __init__(self, model: Model, windows: Windows, fit: Fit, pump_watts: float | None) -> None:
        self._model, self._windows, self._fit, self._pump_watts = model, windows, fit, pump_watts
        # A real stack's voltage alone is fitted as well by a wrong capacity and a wrong curve.
        self._sees_soc = bool(np.isfinite(windows.scored("inlet_ocv")).any())

    def all(self) -> Iterator[Finding]:
        yield from self._pump()
        yield from self._electrolyte()
        yield from self._plumbing()
        yield from self._losses()

    def _finding(
        self,
        name: str,
        unit: str,
        was: float | None,
        of: Callable[[SimpleNamespace], Array],
        widest: Callable[[float], float],
        cure: str,
    ) -> Finding:
        """A `name` with a dot is a key of the file. One that was not fitted has no deviation."""
        value, deviation = self._fit.estimate(of)
        if not (self._sees_soc or name.endswith("ohm_cm2")):
            return Finding(name, unit, was, value, math.inf, _OCV_CELL)
        if not 0 < DEVIATIONS * deviation <= widest(value):
            return Finding(name, unit, was, value, DEVIATIONS * deviation or math.inf, cure)
        if name.startswith("plumbing") and value < deviation:
            value = 0.0
        changes = {name: _rounded(value)} if "." in name else None
        return Finding(name, unit, was, value, DEVIATIONS * deviation, changes=changes)

    def _flow(self, reference: float, name: str, cure: str) -> Finding:
        line_flow = self._model.pump_flow(reference)
        return self._finding(
            f"flow at the pump's {name}",
            "L/min",
            60 * line_flow,
            lambda trial: 60 * self._fit.simulation.flow(trial, np.array(line_flow)),
            lambda value: WIDEST * value,
            cure,
        )

    def _pump(self) -> Iterator[Finding]:
        """With the ends unseen, the shape stays and only its size is corrected."""
        model, pump = self._model, self._model.battery.pump
        usual = self._flow(model.pump_voltage(self._fit.simulation.usual_flow), "usual", _LOADED)
        ends = [self._flow(v, n, _FLOWS) for v, n in ((pump.min_v, "least"), (pump.max_v, "most"))]
        points = None
        if not any(finding.cure for finding in (usual, *ends)):
            references = np.linspace(pump.min_v, pump.max_v, CURVE_POINTS).tolist()
            points = [(v, self._flow(v, "", "").value) for v in references]
        if not usual.cure and (points is None or np.any(np.diff(points, axis=0) <= 0)):
            factor = usual.value / 60 / self._fit.simulation.usual_flow
            points = [(v, factor * flow) for v, flow in pump.points()]
        yield replace(usual, changes=self._pump_keys(points) if points else None)
        yield from ends

    def _pump_keys(self, points: list[tuple[float, float]]) -> dict[str, object]:
        pump, (references, flows) = self._model.battery.pump, np.array(points).T
        per_unit, intercept = np.polyfit(references, flows, 1)
        misses = np.abs(per_unit * references + intercept - flows)
        if pump.curve or np.any(misses > STRAIGHT * flows + 1e-9):
            return {"pump.curve": [[round(v, 6), _rounded(flow)] for v, flow in points]}
        line = {"slope_v_per_l_per_min": 1 / per_unit, "offset_v": -intercept / per_unit}
        return {f"pump.{key}": _rounded(value) for key, value in line.items()}

    def _electrolyte(self) -> Iterator[Finding]:
        model, electrolyte = self._model, self._model.battery.electrolyte
        molar = electrolyte.vanadium_mol_per_l
        strength = self._finding(
            "electrolyte.vanadium_mol_per_l", "mol/L", molar,
            lambda trial: molar * np.exp(trial.strength_ln), lambda value: WIDEST * value,
            "log a flow meter. Without one, the pump and the tank take up any error in it",
        )  # fmt: skip
        yield strength
        whole_l = (model.tank_l + model.stack_l) * (1 if strength.cure else molar / strength.value)
        yield self._finding(
            "electrolyte.tank_volume_l", "L", model.tank_l,
            lambda trial: whole_l * np.exp(trial.capacity_ln) - model.stack_l,
            lambda value: WIDEST * value, _SWING + ", with an ocv_table" * (not electrolyte.ocv_table),
        )  # fmt: skip
        if not electrolyte.ocv_table:
            yield self._finding(
                "electrolyte.formal_potential_v", "V", model.formal_v,
                lambda trial: model.formal_v + trial.formal_v, lambda _: WIDEST_FORMAL_V,
                "charge and discharge between 20 and 80 %",
            )  # fmt: skip

    def _plumbing(self) -> Iterator[Finding]:
        plumbing, stack_l = self._model.battery.plumbing, self._model.stack_l
        for key, unit, widest, cure in (
            ("inlet_pipe_l", "L", WIDEST_PIPE * stack_l, "it barely shows; measure the pipe"),
            ("outlet_pipe_l", "L", WIDEST_PIPE * stack_l, _STEPS),
            ("ocv_lag_s", "s", WIDEST_LAG_S, _STEPS),
        ):
            yield self._finding(
                f"plumbing.{key}", unit, getattr(plumbing, key),
                lambda trial, key=key: getattr(trial, key),  # type: ignore[misc]
                lambda value, widest=widest: max(widest, value / 2),  # type: ignore[misc]
                cure,
            )  # fmt: skip
        yield self._finding(
            "outlet cell's offset (not stored)", "mV", None,
            lambda trial: 1000 * trial.offset_v, lambda _: 1000 * WIDEST_OFFSET_V,
            "rest for 20 minutes at full flow, with both OCV cells logged",
        )  # fmt: skip

    def _losses(self) -> Iterator[Finding]:
        """The file's table needs all three, so without one it is written whole or not at all."""
        losses, known = losses_of(self._model), self._model.battery.losses is not None
        found = [
            self._finding(
                "losses.area_resistance_ohm_cm2", "Ω·cm²", known * losses.area_resistance_ohm_cm2 or None,
                lambda trial: losses.area_resistance_ohm_cm2 * np.exp(trial.resistance_ln),
                lambda value: WIDEST_LOSS * value, "log the stack's voltage at two currents",
            ),
            self._finding(
                "losses.active_area_ratio", "", known * losses.active_area_ratio or None,
                lambda trial: losses.active_area_ratio * np.exp(trial.area_ln),
                lambda value: WIDEST_LOSS * value * (1 <= value <= 1000),
                "log the stack's voltage at low flow, below 25 or above 75 % SOC",
            ),
            self._pumping(known),
        ]  # fmt: skip
        if known:
            yield from found
        elif any(finding.cure for finding in found):
            whole = "the file has no [losses], which needs all three of these"
            yield from (replace(f, changes=None, cure=f.cure or whole) for f in found)
        else:
            extra = {"losses.pump_efficiency": losses.pump_efficiency, **(found[2].changes or {})}
            yield from (*found[:2], replace(found[2], changes=extra))

    def _pumping(self, known: bool) -> Finding:
        """Only the product of resistance, viscosity and 1/efficiency shows, so the first takes it."""
        model, losses = self._model, losses_of(self._model)
        watts, flows = (self._windows.scored(name) for name in ("pump_power", "line_flow"))
        flows, watts = flows[np.isfinite(watts)], watts[np.isfinite(watts)]
        if self._pump_watts:
            flows, watts = np.array([model.max_flow]), np.array([self._pump_watts])
        per_flow_squared = (
            LossModel(model, losses).pumps_w(1.0) / losses.hydraulic_resistance_per_m3
        )

        def resistance(trial: SimpleNamespace) -> Array:
            if not np.any(watts * flows):
                return np.full(len(trial.pump_ln), losses.hydraulic_resistance_per_m3)
            squares = self._fit.simulation.flow(trial, flows[:, None]) ** 2
            return np.asarray(watts @ squares / np.sum(squares**2, axis=0) / per_flow_squared)

        return self._finding(
            "losses.hydraulic_resistance_per_m3", "1/m³",
            known * losses.hydraulic_resistance_per_m3 or None,
            resistance, lambda value: WIDEST_LOSS * value,
            "log pump_power, or give one reading of a wattmeter with --pump-watts",
        )  # fmt: skip
