"""Small filters for single signals."""

import math

from gains.battery.model import clamp


class NoiseMeter:
    """The standard deviation of a signal's white noise, from the steps between its samples."""

    MEMORY = 200  # samples
    CLIP_SQUARED = 6.0**2  # standard deviations; a real step counts for no more than this

    def __init__(self, guess: float, floor: float) -> None:
        self.deviation = guess
        self._floor = floor
        self._count = 4  # the weight of the guess, in samples
        self._last: float | None = None

    def add(self, value: float, ramps: bool = False) -> None:
        if self._last is not None and not ramps:
            self._count += self._count < self.MEMORY
            step, variance = value - self._last, self.deviation * self.deviation
            seen, most = step * step / 2, self.CLIP_SQUARED * variance
            deviation = math.sqrt(
                variance + ((seen if seen < most else most) - variance) / self._count
            )
            self.deviation = deviation if deviation > self._floor else self._floor
        self._last = value


class Coarseness:
    """The white noise that a sensor's rounding is worth.

    A rounding error lasts for as long as the reading dwells on one value, so averaging removes it
    that many times more slowly than it removes noise.
    """

    LONGEST_DWELL = 100  # samples

    def __init__(self, coarsest: float) -> None:
        self.variance = 0.0
        self.step = coarsest
        self._last = math.nan
        self._run = self._dwell = 1.0

    def add(self, value: float) -> None:
        if value == self._last:
            self._run += 1
        else:
            if (step := abs(value - self._last)) < self.step:  # NaN at first, which tests false
                self.step = step
            self._dwell += (self._run - self._dwell) / 4
            self._last, self._run = value, 1.0
        dwell = self._run if self._run > self._dwell else self._dwell
        self.variance = self.step * self.step / 12 * (clamp(dwell, 1.0, self.LONGEST_DWELL) - 1)


class StepSmoother:
    """The mean since the last step: it follows a step at once and passes on little noise."""

    MEMORY = 30  # samples
    STEP = 4.5  # standard deviations

    def __init__(self, noise: NoiseMeter) -> None:
        self.noise = noise
        self.value = self._step = 0.0
        self._count = 0

    def add(self, value: float) -> None:
        step = value - self.value
        step *= abs(step) > self.STEP * self.noise.deviation
        self._count = 1 if step else self._count + (self._count < self.MEMORY)
        self.value += (value - self.value) / self._count
        self.noise.add(value, ramps=step * self._step > 0)
        self._step = step
