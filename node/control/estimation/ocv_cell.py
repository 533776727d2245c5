"""What is left of one OCV cell's readings after the twin's prediction: noise, outliers and misfit."""

import math

from gains.battery.model import clamp
from node.control.estimation.smoothing import Coarseness, NoiseMeter
from node.control.sensors.readings import COARSEST_V

NOISE_GUESS_V, NOISE_FLOOR_V = 5e-4, 1e-4
RECENT_SAMPLES = 5
# A reading this far from the recent ones, in standard deviations and in volts, is an outlier.
GATE, GATE_FLOOR_V = 6.0, 0.003
BIAS_MEMORY_S = 60.0
SIGNIFICANT = 3.5  # standard deviations
INHERITED = 0.3
MISFIT_RISE_S, MISFIT_FALL_S = 60.0, 1500.0


class OcvCell:
    """Residuals are in SOC, and noise is in volts, where it is constant."""

    def __init__(self) -> None:
        self.volts_per_soc = 0.2
        self.misfit = 0.0  # the variance of the slow part that noise does not explain
        self._noise = NoiseMeter(NOISE_GUESS_V, NOISE_FLOOR_V)
        self._coarseness = Coarseness(COARSEST_V)
        self.restart()

    def restart(self) -> None:
        self._last = self._recent = self._bias = self._sum = 0.0
        self.count = 0
        self.rejected_s = 0.0  # for which its readings have been outliers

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

    def is_outlier(self, residual: float, unknown: float, drift: float, floor_v: float) -> bool:
        """Of the twin's two variances, `drift` excuses only a reading that got there by small steps."""
        away = abs(residual - self._recent)
        if away * self.volts_per_soc <= floor_v + self.step_v:
            return False
        unknown += (self.noise_v / self.volts_per_soc) ** 2
        smooth = not self.rejected_s and abs(residual - self._last) < GATE * math.sqrt(2 * unknown)
        return away > GATE * math.sqrt(unknown + smooth * drift)

    def add(self, residual: float, reading_v: float) -> None:
        self._recent += (residual - self._recent) / RECENT_SAMPLES
        self._last, self.rejected_s = residual, 0.0
        self._noise.add(residual * self.volts_per_soc)
        self._coarseness.add(reading_v)
        self._sum += residual
        self.count += 1

    def take(self, seconds: float, judge: bool) -> tuple[float, float]:
        """The mean since the last call, and its variance from noise. `judge` updates the misfit."""
        mean, variance = self._sum / self.count, self.variance / self.count
        self._sum, self.count = 0.0, 0
        if judge:
            share = -math.expm1(-seconds / BIAS_MEMORY_S)
            self._bias += share * (mean - self._bias)
            excess = max(0.0, self._bias**2 - SIGNIFICANT**2 * variance * share / 2)
            memory_s = MISFIT_RISE_S if excess > self.misfit else MISFIT_FALL_S
            self.misfit += -math.expm1(-seconds / memory_s) * (excess - self.misfit)
        return mean, variance

    def share_misfit(self, other: "OcvCell") -> None:
        """The tank is fed by the outlet, so it cannot be better understood than a share of that."""
        self.misfit = max(self.misfit, INHERITED**2 * other.misfit)

    def corrected(self, change: float) -> None:
        """The twin has been moved by this much."""
        self._last, self._recent = self._last - change, self._recent - change
