"""What is left of one OCV cell's readings after the twin's prediction: noise, spikes and misfit."""

import math

from gains.battery.model import clamp
from node.control.smoothing import Coarseness, NoiseMeter

NOISE_GUESS_V, NOISE_FLOOR_V = 5e-4, 1e-4
COARSEST_V = 3e-3
RECENT_SAMPLES = 5
# A reading this far from the recent ones, in standard deviations and in volts, is a spike.
GATE, GATE_FLOOR_V = 6.0, 0.003
BIAS_MEMORY_S = 60.0
SIGNIFICANT = 3.5  # standard deviations
INHERITED = 0.3
MISFIT_RISE_S, MISFIT_FALL_S = 60.0, 1500.0


class Residuals:
    """Residuals are in SOC, and noise is in volts, where it is constant."""

    def __init__(self) -> None:
        self.volts_per_soc = 0.2
        self.misfit = 0.0  # the variance of the slow part that noise does not explain
        self._noise = NoiseMeter(NOISE_GUESS_V, NOISE_FLOOR_V)
        self._coarseness = Coarseness(COARSEST_V)
        self.restart()

    def restart(self) -> None:
        self._recent = self._bias = self._sum = 0.0
        self._count = 0

    @property
    def noise_v(self) -> float:
        return self._noise.deviation

    @property
    def step_v(self) -> float:
        """The sensor's resolution, as far as it has shown it."""
        return self._coarseness.step

    @property
    def variance(self) -> float:
        """Of one reading."""
        return (self.noise_v**2 + self._coarseness.variance) / self.volts_per_soc**2

    @property
    def lead(self) -> float:
        """The recent residual, less what noise explains."""
        noise = SIGNIFICANT * self.noise_v / self.volts_per_soc / math.sqrt(2 * RECENT_SAMPLES)
        return self._recent - clamp(self._recent, -noise, noise)

    def is_spike(self, residual: float, own_variance: float, floor_v: float) -> bool:
        jump = abs(residual - self._recent)
        if jump * self.volts_per_soc <= floor_v + self.step_v:
            return False
        return jump > GATE * math.sqrt(own_variance + (self.noise_v / self.volts_per_soc) ** 2)

    def add(self, residual: float, reading_v: float) -> None:
        self._recent += (residual - self._recent) / RECENT_SAMPLES
        self._noise.add(residual * self.volts_per_soc)
        self._coarseness.add(reading_v)
        self._sum += residual
        self._count += 1

    def take(self, seconds: float, judge: bool) -> tuple[float, float] | None:
        """The mean since the last call, and its variance from noise. `judge` updates the misfit."""
        if not self._count:
            return None
        mean, variance = self._sum / self._count, self.variance / self._count
        self._sum, self._count = 0.0, 0
        if judge:
            share = -math.expm1(-seconds / BIAS_MEMORY_S)
            self._bias += share * (mean - self._bias)
            excess = max(0.0, self._bias**2 - SIGNIFICANT**2 * variance * share / 2)
            memory_s = MISFIT_RISE_S if excess > self.misfit else MISFIT_FALL_S
            self.misfit += -math.expm1(-seconds / memory_s) * (excess - self.misfit)
        return mean, variance

    def share_misfit(self, other: "Residuals") -> None:
        """The tank is fed by the outlet, so it cannot be better understood than a share of that."""
        self.misfit = max(self.misfit, INHERITED**2 * other.misfit)

    def corrected(self, change: float) -> None:
        """The twin has been moved by this much."""
        self._recent -= change
