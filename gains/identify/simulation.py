"""What the log's sensors should read, for many trials of the unknowns at once.

    tank ─▶ inlet's cell ─▶ pipe ─▶ stirred volumes ─▶ pipe ─▶ outlet's cell ─▶ pipe ─▶ tank
     ⇅      ▲                                                                        │
    slow    └─────────────────────────────── bypass ─────────────────────────────────┘

An array's last two axes are the window and the trial. What flows is its mean over the step.
"""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from gains.battery.losses import MASS_TRANSFER_EXPONENT, LossModel
from gains.battery.model import Model
from gains.battery.ocv import nernst_slope_v
from gains.battery.parameters import Losses
from gains.design.polytope import Array
from gains.identify.unknowns import USUAL_AREA_RATIO, USUAL_RESISTANCE, VOLUMES
from gains.identify.windows import LEAD, Windows

OBSERVER_GAIN = 0.2  # of the error in the SOC that each step of a window's lead takes out
_LOG_ODDS = np.linspace(-9, 9, 721)


def losses_of(model: Model) -> Losses:
    return model.battery.losses or Losses(
        area_resistance_ohm_cm2=USUAL_RESISTANCE,
        active_area_ratio=USUAL_AREA_RATIO,
        hydraulic_resistance_per_m3=1e10,
        pump_efficiency=0.35,
    )


class Stirred:
    """A stirred volume, or a lag, through which `z` of its own size passes in each step."""

    def __init__(self, content: Array, z: Array) -> None:
        self.content, self._z = content + np.zeros_like(z[0]), z
        self._kept = -np.expm1(-z) / z
        self._added = np.where(z < 1e-4, 0.5, (1 - self._kept) / z)

    def passes(self, step: int, inflow: Array, source: Array | float = 0.0) -> Array:
        outflow = inflow + self._kept[step] * (self.content - inflow) + self._added[step] * source
        self.content += self._z[step] * (inflow - outflow) + source
        return np.asarray(outflow)


class Pipe:
    """Plug flow: what leaves is what entered when the pump had moved this many litres less."""

    def __init__(self, content: Array, litres: Array, volume_l: Array) -> None:
        self.entered = np.zeros_like(litres) + content
        middles, steps = np.cumsum(litres, axis=0) - litres / 2, np.arange(len(litres))
        when = np.empty_like(litres)
        for window, trial in np.ndindex(litres.shape[1:]):
            moved = middles[:, window, trial]
            when[:, window, trial] = np.interp(moved - volume_l[trial], moved, steps)
        before = np.maximum(np.ceil(when).astype(int) - 1, 0)
        self._share, self._width = when - before, litres[0].size
        self._before = before * self._width + np.arange(self._width).reshape(litres[0].shape)

    def passes(self, step: int, inflow: Array) -> Array:
        self.entered[step] = inflow
        before = self.entered.take(self._before[step])
        after = self.entered.take(self._before[step] + self._width)
        return np.asarray(before + self._share[step] * (after - before))


class Simulation:
    def __init__(self, model: Model, windows: Windows) -> None:
        """The pump is described around the flow and the temperature that `windows` mostly have."""
        self._model, self._losses = model, LossModel(model, losses_of(model))
        flows = windows.scored("line_flow")
        self.usual_flow = float(np.exp(np.log(np.maximum(flows, model.min_flow)).mean()))
        self.usual_c = float(windows.scored("temperature").mean())
        electrolyte = model.battery.electrolyte
        socs = 1 / (1 + np.exp(-_LOG_ODDS))
        volts = np.array([model.ocv.volts(soc, electrolyte.temperature_c) for soc in socs])
        self._shape = (volts - model.formal_v) / nernst_slope_v(electrolyte.temperature_c)

    def flow(self, trial: SimpleNamespace, line_flow: Array) -> Array:
        """The true one, at the usual temperature and 50 %."""
        u = np.log(np.maximum(line_flow, self._model.min_flow / 2) / self.usual_flow)
        return np.asarray(line_flow * np.exp(trial.pump_ln + trial.bend * u + trial.curl * u * u))

    def readings(self, trial: SimpleNamespace, windows: Windows) -> dict[str, Array]:
        """Over the scored steps. Each attribute of `trial` has a value for each trial."""
        given = {name: values[..., None] for name, values in windows.series.items()}
        celsius, amps = given["temperature"], given["current"]
        thinner = trial.flow_per_k * (celsius - self.usual_c) + trial.flow_per_soc * (
            given["soc"] - 0.5
        )
        flow = self.flow(trial, given["line_flow"]) * np.exp(thinner) + 1e-6 * self._model.min_flow
        transfer_a = self._losses.transfer_a(1.0) * flow**MASS_TRANSFER_EXPONENT
        lead = amps / (transfer_a * np.exp(trial.area_ln + trial.strength_ln))
        drop_v = self._losses.ohms * np.exp(trial.resistance_ln) * amps + trial.stack_offset_v
        cells = self._model.battery.stack.cells
        seen = {
            "inlet": self._soc(trial, given["inlet_ocv"], celsius),
            "outlet": self._soc(trial, given["outlet_ocv"] - trial.offset_v, celsius),
            "stack": self._soc(trial, given["stack_voltage"] / cells - drop_v, celsius) - lead,
        }
        inlet, outlet, stack = self._circulate(trial, windows, flow * windows.step_s, seen)
        for socs in (inlet, outlet):
            socs += given["late"] * np.gradient(socs, axis=0)
        found = {
            "inlet_ocv": self._volts(trial, inlet, celsius),
            "outlet_ocv": self._volts(trial, outlet, celsius) + trial.offset_v,
            "stack_voltage": cells * (self._volts(trial, stack + lead, celsius) + drop_v),
            "flow": 60 * flow,
        }
        return {name: values[LEAD:] for name, values in found.items()}

    def _circulate(
        self, trial: SimpleNamespace, windows: Windows, litres: Array, seen: Mapping[str, Array]
    ) -> Array:
        """The SOC in each cell and at the stack's outlet. In a window's lead it follows `seen`."""
        model, step_s = self._model, windows.step_s
        stack_l = model.stack_l * np.exp(trial.stack_ln)
        volumes_l = trial.inlet_pipe_l, trial.outlet_pipe_l, trial.far_pipe_l
        whole_l = (model.tank_l + model.stack_l) * np.exp(trial.capacity_ln - trial.strength_ln)
        tank_l = np.maximum(whole_l - stack_l - sum(volumes_l), whole_l / 10)
        stirred_l = np.maximum(tank_l * (1 - trial.slow_share), litres.max(axis=0))
        settling = -np.expm1(-step_s / np.exp(trial.slow_ln))
        rough, amps = (windows.series[name][..., None] for name in ("soc", "current"))
        coulombs = model.coulombs_per_l * np.exp(trial.strength_ln) * stack_l
        empty, full = model.self_discharge(0), model.self_discharge(1)
        crossover = (empty + (full - empty) * rough) * model.stack_l / stack_l
        converted = step_s * ((amps - trial.leak * model.rated_a) / coulombs - crossover)

        tank = np.where(np.isnan(seen["inlet"][0]), rough[0], seen["inlet"][0])
        start = np.where(np.isnan(seen["outlet"][0]), tank, seen["outlet"][0])
        slow = tank + self._slow_behind(settling, windows)
        shares = [trial.mixing, *[(1 - trial.mixing) / (VOLUMES - 1)] * (VOLUMES - 1)]
        stack = [
            Stirred(tank + done * (start - tank), litres / (share * stack_l))
            for share, done in zip(shares, np.cumsum(shares, axis=0), strict=True)
        ]
        feed, back, far = map(Pipe, (tank, start, start), [litres] * 3, volumes_l)
        lags = np.ones_like(litres) * step_s / trial.ocv_lag_s
        inlet_cell, outlet_cell = Stirred(tank, lags), Stirred(start, lags)

        index, followed = (
            (2, seen["stack"]) if np.isnan(seen["inlet"]).all() else (0, seen["inlet"])
        )
        found, returning, rise = np.empty((3, *litres.shape)), start, np.zeros_like(tank)
        for step in range(len(litres)):
            suction = tank + rise / 2
            suction += trial.bypass * (returning - suction)
            port = feed.passes(step, suction)
            for volume in stack:
                port = volume.passes(step, port, converted[step])
            at_cell = back.passes(step, port)
            returning = far.passes(step, at_cell)
            found[:, step] = (
                inlet_cell.passes(step, suction),
                outlet_cell.passes(step, at_cell),
                port,
            )
            settled = settling * (tank - slow)
            rise = litres[step] * (returning - suction) - settled * tank_l * trial.slow_share
            rise /= stirred_l
            tank, slow = tank + rise, slow + settled
            if step < LEAD:
                error = followed[step] - found[index, step]
                correction = np.where(np.isnan(error), 0.0, OBSERVER_GAIN * error)
                tank, slow = tank + correction, slow + correction
                for volume in (*stack, inlet_cell, outlet_cell):
                    volume.content += correction
                for pipe in (feed, back, far):
                    pipe.entered[: step + 1] += correction
        return found

    def _slow_behind(self, settling: Array, windows: Windows) -> Array:
        """How far the tank's slow part trails the rest at each window's start, by the log so far."""
        last = windows.steps[0].max()
        first = max(windows.steps[0].min() - int(5 / settling.min()), 0)
        socs = windows.whole_soc[first : last + 1] - windows.whole_soc[first]
        behind = [lfilter([0, share], [1, share - 1], socs) - socs for share in settling]
        return np.asarray(np.array(behind).T[windows.steps[0] - first])

    def _middle_and_slope(self, trial: SimpleNamespace, celsius: Array) -> tuple[Array, Array]:
        electrolyte = self._model.battery.electrolyte
        warmed_v = (electrolyte.ocv_mv_per_k or 0) / 1000 * (celsius - electrolyte.temperature_c)
        slope_v = nernst_slope_v(0) * (1 + celsius / 273.15) * np.exp(trial.steepness_ln)
        return self._model.formal_v + warmed_v + trial.formal_v, slope_v

    def _volts(self, trial: SimpleNamespace, soc: Array, celsius: Array) -> Array:
        """Near an end that the SOC cannot pass, it is eased off so that the fit still has a slope."""
        d, ease = np.sqrt(trial.imbalance), 2e-3
        ends = (soc - d, soc + d, 1 - soc - d, 1 - soc + d)
        a, b, c, e = (np.log((end + np.sqrt(end * end + ease * ease)) / 2) for end in ends)
        middle_v, slope_v = self._middle_and_slope(trial, celsius)
        return np.asarray(
            middle_v + slope_v * np.interp((a + b - c - e) / 2, _LOG_ODDS, self._shape)
        )

    def _soc(self, trial: SimpleNamespace, volts: Array, celsius: Array) -> Array:
        middle_v, slope_v = self._middle_and_slope(trial, celsius)
        r = np.exp(2 * np.interp((volts - middle_v) / slope_v, self._shape, _LOG_ODDS))
        d2 = trial.imbalance
        return np.asarray((r + d2 * (1 - r)) / (r + np.sqrt(r + d2 * (1 - r) ** 2)))
