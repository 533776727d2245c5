"""Small filters for single signals."""

import math


class NoiseMeter:
    """The standard deviation of a signal's white noise, from the steps between its samples."""

    MEMORY = 200  # samples
    CLIP = 6.0  # standard deviations; a real step counts for no more than this

    def __init__(self, guess: float, floor: float) -> None:
        self.deviation = guess
        self._floor = floor
        self._count = 4  # the weight of the guess, in samples
        self._last: float | None = None

    def add(self, value: float) -> None:
        if self._last is not None:
            self._count = min(self._count + 1, self.MEMORY)
            step = min(abs(value - self._last) / math.sqrt(2), self.CLIP * self.deviation)
            variance = self.deviation**2 + (step**2 - self.deviation**2) / self._count
            self.deviation = max(math.sqrt(variance), self._floor)
        self._last = value


class Coarseness:
    """The white noise that a sensor's rounding is worth.

    A rounding error lasts for as long as the reading dwells on one value, so averaging removes it
    that many times more slowly than it removes noise.
    """

    LONGEST_DWELL = 100  # samples

    def __init__(self, coarsest: float) -> None:
        self._step = coarsest
        self._last = math.nan
        self._run = self._dwell = 1.0

    @property
    def variance(self) -> float:
        return self._step**2 / 12 * (min(max(self._run, self._dwell), self.LONGEST_DWELL) - 1)

    def add(self, value: float) -> None:
        if value == self._last:
            self._run += 1
            return
        self._step = min(self._step, abs(value - self._last))  # NaN at first, which min passes over
        self._dwell += (self._run - self._dwell) / 4
        self._last, self._run = value, 1


class StepSmoother:
    """The mean since the last step: it follows a step at once and passes on little noise."""

    MEMORY = 30  # samples
    STEP = 4.5  # standard deviations

    def __init__(self, noise: NoiseMeter) -> None:
        self.noise = noise
        self.value = 0.0
        self._count = 0
        self._reversals = self._last = self._last_step = 0.0

    @property
    def jitters(self) -> bool:
        """Whether the signal has lately turned as often as noise does, which a ramp does not."""
        return self._reversals > 0.3

    def add(self, value: float) -> None:
        step = value - self._last
        self._reversals += ((step * self._last_step < 0) - self._reversals) / self.MEMORY
        self._last, self._last_step = value, step
        stepped = abs(value - self.value) > self.STEP * self.noise.deviation
        self._count = 1 if stepped else min(self._count + 1, self.MEMORY)
        self.value += (value - self.value) / self._count
        self.noise.add(value)
