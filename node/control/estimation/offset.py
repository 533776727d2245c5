"""Learning the offset between the two OCV cells.

At rest with the pump running, the same electrolyte soon fills both cells. What difference remains
between their voltages, after the little that self-discharge explains, is the outlet cell's offset.
Under current it cannot be told from conversion, so it is then left alone.

A real stack also leaks current through its manifolds, which at the least flow is worth tenths of a
millivolt. The tank shows that part: whatever gap is real drains it, by Q·(s₂ − s₁)/V_t.
"""

import math

from gains.battery.model import Model, clamp

SETTLED_WASHOUTS = 5.0  # stack time constants of rest before learning starts
DRIFT_V_PER_ROOT_S = 3e-7  # 0.1 mV in a day
UNKNOWN_WITHIN_V, KNOWN_WITHIN_V = 1e-3, 1e-4
SIGNIFICANT = 3.0  # standard deviations
MAX_OFFSET_V = 0.01  # more than this is a broken cell, not an offset
LARGEST_LEAK = 0.006  # of the rated current


class LineFit:
    """The least-squares slope of y against x."""

    def __init__(self) -> None:
        self._count = 0
        self._mean_x = self._mean_y = self._xx = self._xy = 0.0

    def add(self, x: float, y: float) -> None:
        self._count += 1
        dx = x - self._mean_x
        self._mean_x += dx / self._count
        self._mean_y += (y - self._mean_y) / self._count
        self._xx += dx * (x - self._mean_x)
        self._xy += dx * (y - self._mean_y)

    def slope(self, noise_variance: float, prior_variance: float) -> tuple[float, float]:
        """With a prior of 0. Returns its variance too."""
        variance = 1 / (self._xx / noise_variance + 1 / prior_variance)
        return variance * self._xy / noise_variance, variance


class OffsetLearner:
    def __init__(self, model: Model, known_v: float) -> None:
        self.offset_v = self._mean_v = known_v
        self._model = model
        self._variance = (KNOWN_WITHIN_V if known_v else UNKNOWN_WITHIN_V) ** 2
        self._largest_leak_gap = self._leak_v = 0.0
        self._share = 0.0  # of the mean, that comes from the present rest
        self.disturb(0.0, 0.0)

    @property
    def settled(self) -> bool:
        return self._washouts >= SETTLED_WASHOUTS

    def disturb(self, gap: float, seconds: float) -> None:
        """A sample that is not at rest, with the estimate of s₂ − s₁."""
        self._gap = gap  # by the model alone, since the rest began
        self._washouts = self._turnovers = self._tank_change = 0.0
        self._line: LineFit | None = None
        self._variance += DRIFT_V_PER_ROOT_S**2 * seconds

    def rest(self, flow: float, soc: float, tank_factor: float, seconds: float) -> None:
        """A sample at rest with the pump running."""
        model = self._model
        washout_per_s = flow * model.exchange_per_l(0.0, tank_factor)
        settled_gap = -model.self_discharge(soc) / washout_per_s
        self._gap = settled_gap + (self._gap - settled_gap) * math.exp(-washout_per_s * seconds)
        leak_per_s = LARGEST_LEAK * model.rated_a / (model.coulombs_per_l * model.stack_l)
        self._largest_leak_gap = leak_per_s / washout_per_s
        turnovers = flow * seconds / (model.tank_l * tank_factor)
        self._turnovers += turnovers
        self._tank_change += turnovers * self._gap
        self._washouts += washout_per_s * seconds
        self._variance += DRIFT_V_PER_ROOT_S**2 * seconds

    def observe(
        self, difference_v: float, inlet_soc: float, volts_per_soc: float, noise_variance: float
    ) -> None:
        """Once settled, take in the outlet's OCV less the inlet's, with the noise on each."""
        if self._line is None:
            self._line, self._leak_v, self._share = LineFit(), 0.0, 0.0
        self._line.add(self._turnovers, inlet_soc - self._tank_change)
        leak_gap, leak_variance = self._line.slope(
            noise_variance / volts_per_soc**2, self._largest_leak_gap**2
        )
        leak_v = volts_per_soc * clamp(leak_gap, -self._largest_leak_gap, 0.0)
        # This rest's earlier samples had it too.
        self._mean_v -= self._share * (leak_v - self._leak_v)
        self._leak_v = leak_v

        seen_v = difference_v - volts_per_soc * self._gap - leak_v
        gain = self._variance / (self._variance + 2 * noise_variance)
        self._mean_v = clamp(
            self._mean_v + gain * (seen_v - self._mean_v), -MAX_OFFSET_V, MAX_OFFSET_V
        )
        self._variance *= 1 - gain
        self._share += gain * (1 - self._share)
        # A mean within its own noise is mostly noise, and would spoil a pair of good cells.
        doubt = SIGNIFICANT**2 * self._variance + volts_per_soc**2 * leak_variance
        self.offset_v = self._mean_v**5 / (self._mean_v**4 + doubt**2)
