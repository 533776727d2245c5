"""The temperature to read the OCVs at. Electrolyte warms slowly, and a failing sensor does not."""

import math
from collections import deque

from node.control.estimation.observation import THICKENS_PER_K
from node.control.sensors.readings import FAILED, GOOD, Reading

STRIDE_S = 30.0
MEMORY_S = 4 * 3600.0
FASTEST_K_PER_S = 0.05  # a reading that moves faster waits until it has settled
USUAL_K_PER_S = 0.005  # a measured 1 kW stack warmed by 0.003 K/s at most
SPAN = 10  # strides over which that slower rate is told from noise
MOST_GAIN = 1.2
WORKING_RANGE_C = (0.0, 55.0)  # no failed sensor's last word is believed outside it


class Thermometer:
    def __init__(self, usual_c: float) -> None:
        self.celsius = self._usual_c = usual_c
        self._past: deque[float] = deque(maxlen=round(MEMORY_S / STRIDE_S))  # one for each stride
        self._since_s = 0.0
        self._settled = True

    def add(self, reading: Reading, seconds: float) -> None:
        reading_c, quality = reading
        if quality is not GOOD:
            if quality is FAILED and self._past:
                self._go_back()
            return
        self._since_s += seconds
        if not self._past:
            self._past.append(reading_c)
        calm = abs(reading_c - self._past[-1]) <= FASTEST_K_PER_S * max(STRIDE_S, self._since_s)
        if calm and self._settled:
            self.celsius = reading_c
        if self._since_s >= STRIDE_S:
            self._past.append(reading_c)
            self._since_s, self._settled = 0.0, calm

    def pump_gain(self) -> float:
        """A guess, halfway between a pump of constant head and one of constant flow."""
        return min(math.exp(THICKENS_PER_K / 2 * (self.celsius - self._usual_c)), MOST_GAIN)

    def _go_back(self) -> None:
        """Go back to before the run-up, and hold that."""
        past = list(self._past)
        while len(past) > 1:
            span = past[-SPAN - 1 :]
            if max(span) - min(span) <= USUAL_K_PER_S * STRIDE_S * SPAN:
                break
            past.pop()
        low, high = WORKING_RANGE_C
        before_c = past[-SPAN - 1 :][0]
        self.celsius = before_c if low <= before_c <= high else self._usual_c
        self._past.clear()
        self._settled = False
