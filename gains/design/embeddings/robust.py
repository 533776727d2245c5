"""A well-scaled embedding whose one state is what the pump moves: the relative error of X.

Let Q* be the flow at which X rests at X_s. Then dX/dt = g·(X_s·Q* − X·Q), and for
e = (X − X_s)/X_s this is, with no approximation,

    de/dt = −ρ₁·e − ρ₂·(Q − Q*) + ρ₂·w        ρ₁ = g·Q,  ρ₂ = g = 1/V_s + (1 − X)/V_t

where w is the flow that any current left out of Q* calls for. Neither parameter depends on the
state of charge, the current or the setpoint, so one small box holds them all.
"""

from collections.abc import Sequence

import numpy as np

from gains.battery.model import Direction
from gains.design.embeddings.base import Embedding, StateSpace, Weights
from gains.design.polytope import Box

PUMP_STRENGTH_RANGE = (0.45, 1.2)  # true flow over the flow of the pump line
CONVERSION_RANGE = (-0.1, 0.7)
# A bandwidth of this many radians for each second of lag and delay overshoots by a few percent.
BANDWIDTH_PER_DEAD_TIME = 0.35
# Beyond this multiple of the stack's own washout rate, more bandwidth only moves the pump.
BANDWIDTH_PER_WASHOUT = 4.0
# u* and the estimator remove offsets, so the integrator can be slow and add little overshoot.
INTEGRAL_TIME_PER_RESPONSE_TIME = 30.0
LEAK_PER_BANDWIDTH = 0.3
UNACCOUNTED_FLOW = 0.01  # w̄, as a share of full flow


class RobustEmbedding(Embedding):
    parameters = ("washout_per_s", "exchange_per_l")
    states = ("relative_error", "sigma")

    def rho(self, conversion: float, flow: float) -> tuple[float, float]:
        exchange = self.model.exchange_per_l(conversion)
        return exchange * flow, exchange

    def box(self, direction: Direction) -> Box:
        weak, strong = PUMP_STRENGTH_RANGE
        flows = (weak * self.model.min_flow, strong * self.model.max_flow)
        return Box.around([self.rho(x, flow) for x in CONVERSION_RANGE for flow in flows])

    def matrices(self, rho: Sequence[float]) -> StateSpace:
        washout, exchange = rho
        b = np.array([[-self.tau * exchange]])
        return StateSpace(a=np.array([[1 - self.tau * washout]]), b=b, c=np.ones((1, 1)), e=-b)

    def weights(self) -> Weights:
        """With R = 1, an integrator de/dt = −ρ₂·u gets the bandwidth ρ₂·√Q."""
        _, exchange = self.rho(0.0, self.model.max_flow)
        bandwidth = self._bandwidth()
        gain = bandwidth / exchange
        return Weights(q=(gain**2, (gain * bandwidth / INTEGRAL_TIME_PER_RESPONSE_TIME) ** 2), r=1)

    def sigma_kept(self) -> float:
        """Behind a sensing delay σ leaks, or no one Lyapunov function would hold as the flow changes."""
        if not self.model.sensing_delay_s():
            return 1.0
        return 1 - self.tau * self._bandwidth() * LEAK_PER_BANDWIDTH

    def _bandwidth(self) -> float:
        washout, _ = self.rho(0.0, self.model.max_flow)
        dead_time_s = self.model.battery.pump.lag_s + 1.5 * self.tau  # delay and hold
        dead_time_s += self.model.sensing_delay_s()
        return min(BANDWIDTH_PER_DEAD_TIME / dead_time_s, BANDWIDTH_PER_WASHOUT * washout)

    def input_bounds(self) -> tuple[float, float]:
        """The state is already an error, so there is no reference input."""
        return UNACCOUNTED_FLOW * self.model.max_flow, 0.0
