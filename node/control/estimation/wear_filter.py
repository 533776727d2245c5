"""The extended Kalman filter that corrects the twin's two SOCs and its four parameters.

One pair of OCV readings gives X to about 0.01, and the pump should hold it twenty times closer. So the
filter averages over minutes. It runs every few seconds, on the means of that stride.

No twin is a real battery: it lacks the stack's plug flow, a tank's dead corners and much else. What it
lacks shows as misfit, a slow residual that noise does not explain. The filter takes misfit both as noise
in the readings and as drift in the states, in a fixed ratio. So however bad the fit, it follows at the
pace of the stack's own washout, slower than the sensors can see, and the pump stays calm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gains.battery.model import SOC_CEILING, SOC_FLOOR, Model, clamp
from gains.design.polytope import Array
from node.control.estimation.kalman import Kalman
from node.control.estimation.twin import Twin, washed

INLET, OUTLET, PUMP, STRENGTH, TANK, BEND = range(6)  # the state is (s₁, s₂, θ, κ, β, p)
WEAR = (PUMP, STRENGTH, TANK, BEND)
RANGES = (*[(SOC_FLOOR, SOC_CEILING)] * 2, (0.1, 2.0), (0.5, 2.0), (0.4, 2.5), (-0.4, 0.5))
PRIOR = np.array([1.0, 1.0, 0.15, 0.1, 0.15, 0.03]) ** 2
MOST = np.array([1.0, 1.0, 0.3, 0.1, 0.15, 0.08]) ** 2  # once misfit has widened them
DRIFT = np.array([2e-6, 2e-6, 5e-5, 3e-5, 3e-5, 1e-5]) ** 2  # variances for each second
IDENTITY = np.eye(6)
STRIDE_S = 4.5

MISFIT_LASTS_S = 100.0
# In the time that the electrolyte stays in the stack:
LEVEL_PACE, OUTLET_PACE, PUMP_PACE, TANK_PACE, BEND_PACE = 0.5, 2.0, 1.3, 15.0, 5.0
ANCHOR_PACE = 5.0
FORGOTTEN_IN_S = 3 * 3600.0
LEAST_GAP = 0.02
FOLLOWING_DRIFT = 1e-6  # for each second, while the twin is known to be wrong
FLOW_METER_NOISE = 0.05  # of full flow; generous, since a meter's error is mostly not white


@dataclass
class Stride:
    """Sums over the samples since the filter last ran."""

    seconds: float = 0.0
    litres: float = 0.0  # as commanded
    coulombs: float = 0.0
    outlet_variance: float = 0.0  # from not knowing just when the current and the flow changed
    metered: float = 0.0  # the meter's flows less the twin's
    meter_readings: int = 0


class WearFilter:
    def __init__(self, model: Model, twin: Twin) -> None:
        self._model = model
        self._twin = twin
        self._kalman = Kalman(twin.state, PRIOR)
        self.doubt_wear()

    def reset(self, index: int, variance: float) -> None:
        self._kalman.reset(index, variance)
        self.variances: list[float] = self._kalman.p.diagonal().tolist()

    def doubt_wear(self, share: float = 1.0) -> None:
        """Learn the parameters again, from their present values and this share of the first doubt."""
        for index in WEAR:
            self.reset(index, share**2 * PRIOR[index])
        self._anchor, self._anchor_variance = np.array(self._twin.state), share**2 * PRIOR

    def discount(self, factor: float) -> None:
        """The readings so far have turned out this many times noisier than they were taken to be.

        Their information is divided by that. The prior's is not, so the share of it that goes with
        theirs is taken in again. What was learnt from the twin's own flaws is thus unlearnt.
        """
        kalman = self._kalman
        kalman.p *= factor
        for index in WEAR:
            variance = self._anchor_variance[index] / (1 - 1 / factor)
            kalman.update(self._anchor[index] - kalman.x[index], IDENTITY[index], variance)

    def predict(
        self, stride: Stride, misfits: Sequence[float], learnable: Sequence[int], following: bool
    ) -> None:
        """The twin has run meanwhile. Only the `learnable` parameters can then be corrected."""
        model = self._model
        stay_s = model.stack_l / max(stride.litres / stride.seconds, model.min_flow)
        inlet_misfit, outlet_misfit = (misfit * MISFIT_LASTS_S / stay_s**2 for misfit in misfits)
        litres = max(stride.litres, model.min_flow * stride.seconds)
        gap = max(abs(stride.coulombs) / (model.coulombs_per_l * litres), LEAST_GAP)  # when steady
        roughness = (
            following * FOLLOWING_DRIFT,
            following * FOLLOWING_DRIFT + outlet_misfit / OUTLET_PACE**2,
            (outlet_misfit + inlet_misfit) / (gap * PUMP_PACE) ** 2,
            0.0,
            inlet_misfit / (gap * TANK_PACE) ** 2,
            outlet_misfit / (gap * BEND_PACE) ** 2,
        )
        noise = np.diag((DRIFT + roughness) * stride.seconds)
        noise[:PUMP, :PUMP] += inlet_misfit / LEVEL_PACE**2 * stride.seconds  # both, which leaves X
        noise[OUTLET, OUTLET] += stride.outlet_variance
        self._kalman.predict(self._twin.state, self._jacobian(stride), noise)
        if learnable:  # what has held for many washouts is no artefact of a transient
            self._anchor += (self._kalman.x - self._anchor) * -math.expm1(
                -stride.seconds / (ANCHOR_PACE * stay_s)
            )
        if frozen := [index for index in WEAR if index not in learnable]:
            self._kalman.decouple(frozen)
        self._kalman.cap(MOST)  # what goes unobserved for days is no less known than at the start

    def correct(self, index: int, residual: float, variance: float) -> None:
        """Take in the mean residual of one OCV cell over the stride."""
        moved = self._kalman.x[index] - self._twin.state[index]  # by the corrections so far
        self._kalman.update(residual - moved, IDENTITY[index], variance)

    def correct_flow(self, stride: Stride, bends: bool) -> None:
        """Take in the flow meter. At rest it sees one flow only, which tells nothing of the bend."""
        twin, model = self._twin, self._model
        command = stride.litres / stride.seconds
        flow = twin.flow(command)
        h = flow * (
            IDENTITY[PUMP] / twin.pump + IDENTITY[BEND] * bends * math.log(command / model.mid_flow)
        )
        residual = stride.metered / stride.meter_readings - h @ (self._kalman.x - twin.state)
        self._kalman.update(
            residual, h, (FLOW_METER_NOISE * model.max_flow) ** 2 / stride.meter_readings
        )

    def forget_concentration(self, seconds: float) -> None:
        """Let κ return to the battery file's, in the one direction that keeps a steady state."""
        x = self._kalman.x
        factor = x[STRENGTH] ** math.expm1(-seconds / FORGOTTEN_IN_S)
        x[[PUMP, STRENGTH, TANK]] *= factor, factor, 1 / factor

    def commit(self) -> None:
        """Hand the corrections to the twin."""
        self.variances = self._kalman.p.diagonal().tolist()
        pairs = zip(self._kalman.x.tolist(), RANGES, strict=True)
        self._twin.state = tuple(clamp(value, *ends) for value, ends in pairs)

    def _jacobian(self, stride: Stride) -> Array:
        """F over the stride, without the pipes."""
        model, twin = self._model, self._twin
        command = stride.litres / stride.seconds
        litres = twin.flow(command) * stride.seconds
        into_tank, into_stack = twin.tank / twin.tank_l, 1 / model.stack_l
        kept, added = washed(litres * (into_tank + into_stack))
        converted_by_strength = stride.coulombs * into_stack / model.coulombs_per_l
        carried = litres * (twin.outlet - twin.inlet)  # litres of charged electrolyte, to the tank
        log_command = math.log(max(command, model.min_flow) / model.mid_flow)
        # How `carried` changes with each state.
        by_state = np.array(
            [
                -litres * kept,
                litres * kept,
                carried * kept / twin.pump,
                litres * added * converted_by_strength,
                0.0,
                carried * kept * log_command,
            ]
        )
        f = IDENTITY.copy()
        f[INLET] += into_tank * by_state
        f[OUTLET] -= into_stack * by_state
        f[INLET, TANK] = carried / twin.tank_l
        f[OUTLET, STRENGTH] += converted_by_strength
        return f
