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


class StepSmoother:
    """The mean since the last step: it follows a step at once and passes on little noise."""

    MEMORY = 30  # samples
    STEP = 4.5  # standard deviations

    def __init__(self, noise: NoiseMeter) -> None:
        self.noise = noise
        self.value = 0.0
        self._count = 0

    def add(self, value: float) -> None:
        stepped = abs(value - self.value) > self.STEP * self.noise.deviation
        self._count = 1 if stepped else min(self._count + 1, self.MEMORY)
        self.value += (value - self.value) / self._count
        self.noise.add(value)
