"""An extended Kalman filter for the inlet and outlet SOC and for the battery's wear.

One pair of OCV readings gives X to about 0.01, and the pump should hold it twenty times closer. So
the filter must average over minutes, and can only do so with a model that is right. It therefore
estimates three factors on `gains.model` beside the two states:

    ds₁/dt = θ·u·β·(s₂ − s₁)/V_t
    ds₂/dt = θ·u·(s₁ − s₂)/V_s + κ·I/(q·V_s) − self-discharge

θ is the pump's gain, 1/κ scales the concentration, 1/β scales the tank, and u is the flow command
after the pump's lag and a sample of delay. When the readings disagree with the model for longer
than noise explains, the filter widens its covariance until they agree again.
"""

import math

import numpy as np

from gains.model import SOC_FLOOR, Model, clamp, lag_factors, nernst_slope_v
from node.control.offset import OffsetLearner
from node.control.smoothing import Coarseness, NoiseMeter
from node.control.types import Estimate, Measurement

INLET, OUTLET, PUMP = range(3)  # the state is (s₁, s₂, θ, κ, β)
LOWEST = (SOC_FLOOR, SOC_FLOOR, 0.1, 0.5, 0.4)
HIGHEST = (1 - SOC_FLOOR, 1 - SOC_FLOOR, 2.0, 2.0, 2.5)

FACTOR_PRIOR = np.array([0.15, 0.1, 0.15])  # standard deviations of θ, κ and β
_MOST_VARIANCE = (math.inf, math.inf, *(FACTOR_PRIOR**2).tolist())
FACTOR_DRIFT = np.array([5e-5, 3e-5, 3e-5])  # the same, for each √s
SOC_DRIFT = 2e-6  # for each √s
OCV_NOISE_GUESS_V, OCV_NOISE_FLOOR_V = 5e-4, 1e-4
COARSEST_OCV_V = 2e-3
OFFSET_CHANGE_V = 2e-4  # factors learnt under an offset this wrong are wrong too
FLOW_METER_NOISE = 0.05  # of full flow; generous, since a meter's error is mostly not white

# A reading this far from the prediction, in standard deviations and in volts, is rejected.
GATE, GATE_FLOOR_V = 6.0, 0.003
MAX_REJECTED = 3  # in a row; after that the readings are right and the prediction is wrong
BIAS_MEMORY = 30  # samples
BIAS_LIMIT = 3.5 / math.sqrt(2 * BIAS_MEMORY)  # 3.5 standard deviations of the mean
WIDENING = 0.1  # for each sample of bias


class Estimator:
    def __init__(self, model: Model, sample_time_s: float) -> None:
        self._model = model
        self._tau = sample_time_s
        self._lag_left, self._lag_mean = lag_factors(sample_time_s, model.battery.pump.lag_s)
        self._x = [0.5, 0.5, 1.0, 1.0, 1.0]  # at this size a list is faster than an array
        self._jacobian = np.eye(5)
        self._p = np.diag([1.0, 1.0, *FACTOR_PRIOR**2])
        self._drift = np.diag([SOC_DRIFT**2, SOC_DRIFT**2, *FACTOR_DRIFT**2]) * sample_time_s
        self._offset = OffsetLearner(sample_time_s)
        self._wear_offset_v = 0.0  # the offset under which the factors were learnt
        self._noise = [NoiseMeter(OCV_NOISE_GUESS_V, OCV_NOISE_FLOOR_V) for _ in (INLET, OUTLET)]
        self._coarseness = [Coarseness(COARSEST_OCV_V) for _ in (INLET, OUTLET)]
        self._bias = [0.0, 0.0]
        self._slope_v = nernst_slope_v(model.battery.electrolyte.temperature_c)
        self._tracking = False
        self._resting = True
        self._rejected = 0
        self._current_a = 0.0
        self._delayed = self._lagged = 0.0  # the flow command on its way to the stack

    @property
    def estimate(self) -> Estimate | None:
        if not self._tracking:
            return None
        inlet, outlet, pump, strength, tank = self._x
        return Estimate(
            inlet, outlet, pump * self._lagged, pump, 1 / strength, 1 / tank, self._offset.offset_v
        )

    def readings(self, sample: Measurement) -> tuple[float, float]:
        """The inlet and outlet SOC by this sample alone."""
        return (
            self._model.soc(sample.inlet_ocv_v, self._slope_v),
            self._model.soc(sample.outlet_ocv_v - self._offset.offset_v, self._slope_v),
        )

    def lose_track(self) -> None:
        """Take the states of charge from the next reading. What was learnt of wear is kept."""
        self._tracking = False

    def forget_wear(self) -> None:
        """For when a fault has misled the filter."""
        self._x[PUMP:] = 1.0, 1.0, 1.0
        self._doubt_wear()

    def predict(
        self, flow_command: float, current_a: float, current_noise_a: float, resting: bool
    ) -> None:
        """Advance to the sample that reads `current_a`, from the one that sent `flow_command`."""
        if not self._tracking:
            self._delayed = self._lagged = flow_command
            self._current_a = current_a
        command = self._delayed + self._lag_mean * (self._lagged - self._delayed)
        self._lagged = self._delayed + self._lag_left * (self._lagged - self._delayed)
        self._delayed = flow_command
        # When in the sample the current changed is unknown, as is just how the pump lags.
        current_doubt = math.hypot(current_noise_a, (current_a - self._current_a) / 2)
        flow_doubt = abs(flow_command - command) / 2
        self._resting = resting
        if self._tracking:
            self._advance(command, self._current_a, flow_doubt, current_doubt)
        self._current_a = current_a

    def correct(self, sample: Measurement) -> bool:
        """Take in a sample whose OCVs are plausible. Returns whether it was believed."""
        if not math.isnan(sample.temperature_c):
            self._slope_v = nernst_slope_v(sample.temperature_c)
        readings = self.readings(sample)
        if self._tracking and self._is_outlier(readings):
            self._rejected += 1
            if self._rejected <= MAX_REJECTED:
                return False
            self._tracking = False
            self._doubt_wear()
        self._rejected = 0
        if not self._tracking:
            self._start(readings, sample.flow_l_per_s)
            return True

        for index, ocv_v in enumerate((sample.inlet_ocv_v, sample.outlet_ocv_v)):
            volts_per_soc = self.volts_per_soc(index)
            surprise = readings[index] - self._x[index]
            self._noise[index].add(surprise * volts_per_soc)
            self._coarseness[index].add(ocv_v)
            normalised = self._update(index, surprise, self._noise_v(index) ** 2 / volts_per_soc**2)
            self._bias[index] += (normalised - self._bias[index]) / BIAS_MEMORY
        self._use_flow_meter(sample.flow_l_per_s)
        if max(map(abs, self._bias)) > BIAS_LIMIT:
            self._widen()
        self._x = list(map(clamp, self._x, LOWEST, HIGHEST))
        self._offset.observe(
            sample.outlet_ocv_v - sample.inlet_ocv_v,
            self.volts_per_soc(INLET),
            self._noise_v(OUTLET),
        )
        if abs(self._offset.offset_v - self._wear_offset_v) > OFFSET_CHANGE_V:
            self._doubt_wear()
        return True

    def _doubt_wear(self) -> None:
        """Learn the three factors again, starting from their present values."""
        self._p[PUMP:] = self._p[:, PUMP:] = 0
        self._p[PUMP:, PUMP:] = np.diag(FACTOR_PRIOR**2)
        self._wear_offset_v = self._offset.offset_v

    def _advance(
        self, command: float, current_a: float, flow_doubt: float, current_doubt: float
    ) -> None:
        """The exact solution for a constant flow and current, with its Jacobian."""
        model, tau = self._model, self._tau
        inlet, outlet, pump, strength, tank = self._x
        into_tank, into_stack = tank / model.tank_l, 1 / model.stack_l
        flow, gap = pump * command, outlet - inlet
        washout = flow * (into_tank + into_stack)
        soc_per_coulomb = into_stack / model.coulombs_per_l
        self_discharge = model.self_discharge(outlet)
        converted = tau * (strength * soc_per_coulomb * current_a - self_discharge)

        # The mean of s₂ − s₁ over the sample takes these shares of its start and of the conversion.
        z = washout * tau
        kept = -math.expm1(-z) / z if z > 1e-6 else 1.0
        added = (1 - kept) / z if z > 1e-6 else 0.5
        mean_gap = kept * gap + added * converted
        carried = tau * flow * mean_gap  # litres of charged electrolyte, from stack to tank
        self._x[INLET] = clamp(inlet + into_tank * carried, SOC_FLOOR, 1 - SOC_FLOOR)
        self._x[OUTLET] = clamp(outlet + converted - into_stack * carried, SOC_FLOOR, 1 - SOC_FLOOR)

        # How `carried` and `converted` change with the states.
        by_gap, by_pump = tau * flow * kept, tau * command * mean_gap * kept
        converted_by_strength = tau * soc_per_coulomb * current_a
        by_strength = tau * flow * added * converted_by_strength
        jacobian = self._jacobian
        jacobian[INLET] = (
            1 - into_tank * by_gap,
            into_tank * by_gap,
            into_tank * by_pump,
            into_tank * by_strength,
            carried / model.tank_l,
        )
        jacobian[OUTLET] = (
            into_stack * by_gap,
            1 - into_stack * by_gap,
            -into_stack * by_pump,
            converted_by_strength - into_stack * by_strength,
            0.0,
        )
        self._p = jacobian.dot(self._p).dot(jacobian.T) + self._drift
        doubts = soc_per_coulomb * current_doubt, into_stack * gap * flow_doubt
        self._p[OUTLET, OUTLET] += (tau * math.hypot(*doubts)) ** 2

        if self._resting and flow > 0:
            self._offset.rest(washout, self_discharge)
        else:
            self._offset.disturb(self._x[OUTLET] - self._x[INLET])
        if self._resting:  # what is left to see then is sensor error, which says nothing of wear
            self._p[:PUMP, PUMP:] = self._p[PUMP:, :PUMP] = 0
        if any(map(float.__gt__, self._p.diagonal().tolist(), _MOST_VARIANCE)):
            self._cap_factor_variance()

    def _update(self, index: int, surprise: float, variance: float) -> float:
        """Kalman's update for a direct reading of one state. Returns the surprise in deviations."""
        column = self._p[index : index + 1]
        (covariances,) = column.tolist()
        total = covariances[index] + variance
        self._x = [x + c * surprise / total for x, c in zip(self._x, covariances, strict=True)]
        self._p = self._p - column.T.dot(column) / total
        return surprise / math.sqrt(total)

    def _use_flow_meter(self, flow_l_per_s: float) -> None:
        if math.isnan(flow_l_per_s) or self._lagged < self._model.min_flow / 2:
            return
        doubt = FLOW_METER_NOISE * self._model.max_flow + abs(self._delayed - self._lagged)
        surprise = flow_l_per_s / self._lagged - self._x[PUMP]
        self._update(PUMP, surprise, (doubt / self._lagged) ** 2)

    def _is_outlier(self, readings: tuple[float, float]) -> bool:
        for index in (INLET, OUTLET):
            volts_per_soc = self.volts_per_soc(index)
            surprise_v = abs(readings[index] - self._x[index]) * volts_per_soc
            own_v = math.sqrt(self._p.item(index, index)) * volts_per_soc
            gate_v = GATE * math.hypot(own_v, self._noise[index].deviation)
            if surprise_v > max(gate_v, GATE_FLOOR_V):
                return True
        return False

    def _start(self, readings: tuple[float, float], flow_l_per_s: float) -> None:
        self._tracking = True
        if flow_l_per_s >= 0:  # a meter tells what the pump was doing before we came
            self._delayed = self._lagged = flow_l_per_s / self._x[PUMP]
        self._bias = [0.0, 0.0]
        self._x[:PUMP] = readings
        self._p[:PUMP] = self._p[:, :PUMP] = 0
        for index in (INLET, OUTLET):
            self._p[index, index] = (self._noise_v(index) / self.volts_per_soc(index)) ** 2
        self._offset.disturb(readings[OUTLET] - readings[INLET])

    def _widen(self) -> None:
        """Only the diagonal grows: the old correlations came from the model that is now in doubt."""
        growth = WIDENING * self._p.diagonal()
        if self._resting:
            growth[PUMP:] = 0
        self._p += np.diag(growth)

    def _cap_factor_variance(self) -> None:
        """A factor that goes unobserved for days is no less known than it was at the start."""
        scale = np.ones(5)
        scale[PUMP:] = np.minimum(1, FACTOR_PRIOR / np.sqrt(self._p.diagonal()[PUMP:]))
        self._p *= np.outer(scale, scale)

    def _noise_v(self, index: int) -> float:
        return math.sqrt(self._noise[index].deviation ** 2 + self._coarseness[index].variance)

    def volts_per_soc(self, index: int) -> float:
        soc = clamp(self._x[index], SOC_FLOOR, 1 - SOC_FLOOR)
        return self._slope_v / (soc * (1 - soc))
