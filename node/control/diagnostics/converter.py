"""Whether the converter keeps within the current limits."""

from collections import deque

from node.control.debounce import CANNOT_TELL, Verdict, verdict
from node.control.estimation.observation import LARGEST_ZERO

GAIN_ERROR = 0.05  # between the converter's own current sensor and ours


class Converter:
    def __init__(self, rated_a: float, late_samples: int) -> None:
        self._slack_a = LARGEST_ZERO * rated_a
        # The limits that it may still be following. Those from before our start are not known.
        self._recent = deque([(rated_a, rated_a)], maxlen=1 + late_samples)

    def judge(self, current_a: float | None, limits_a: tuple[float, float] | None) -> Verdict:
        """`limits_a` are for charge and discharge, or None if ours are not in force."""
        if limits_a is None:
            return CANNOT_TELL
        self._recent.append(limits_a)
        if current_a is None:
            return CANNOT_TELL
        amps, way = (abs(current_a) - self._slack_a) / (1 + GAIN_ERROR), current_a < 0
        return verdict(amps > limits_a[way] and all(amps > limits[way] for limits in self._recent))
