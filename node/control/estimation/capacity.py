"""Capacity and imbalance, from how the OCV follows the counted charge over a whole cycle.

With the two sides' SOCs at s + d and s − d, the OCV reads an SOC whose log-odds are

    z = ½·ln((s² − d²)/((1 − s)² − d²)) + e + k·(s − ½)

where e and k are errors in the level and the slope of the battery file's curve. So imbalance steepens
both ends. It goes as d², so it has no sign, and only a large one shows. Gauss–Newton steps fit s to the
counted charge, along with what could pass for the same: the stack's hold-up, a tank that mixes slowly,
a leak, and the temperature. The slope is fitted only where the file has no OCV table, since it blurs d.

Standby or a lost link breaks the count, so each stretch between two breaks gets a level of its own. Those
levels and a free slope together would pass for imbalance: with no table, only the latest stretch is kept.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from gains.battery.model import Model, clamp
from gains.design.polytope import Array

ROW_EVERY = 0.01  # of the capacity, passed either way
ROWS = 300  # some two cycles
FIT_EVERY = 10  # rows
LEAST_SPAN = (0.22, 0.78)  # that a charge and a discharge must each have covered
LAGS_S = (400.0, 1500.0)
LEAST_ROWS = 150
LEAST_STRETCH = 15  # rows; a shorter one shows little more than its own level
FITS = 11  # whose median is the imbalance; one alone is off by up to 0.05
STEPS, DELTA = 4, 1e-4
MOST = np.array([0.3**2, 2.0, 2.0])
WORST_FIT = 0.005  # RMS, of the capacity; a fit that is worse says nothing


def mean_soc(read: Array, errors: Array) -> Array:
    """s, for readings as SOC and for `errors` of (d², e, k)."""
    squared, level, slope = errors
    read = np.clip(read, 0.02, 0.98)
    soc = np.full_like(read, 0.5)
    for _ in range(5 if slope else 1):
        odds = (read / (1 - read)) ** 2 * np.exp(-2 * (level + slope * (soc - 0.5)))
        root = np.sqrt(np.maximum(odds + squared * (odds - 1) ** 2, 1e-9))
        soc = (odds - squared * (odds - 1)) / (odds + root)
    return soc


class CapacityFit:
    def __init__(self, model: Model, imbalance: float, capacity_factor: float | None) -> None:
        self.imbalance, self.capacity_factor = imbalance, capacity_factor
        self._has_table = bool(model.battery.electrolyte.ocv_table)
        self._rows: deque[tuple[float, ...]] = deque(maxlen=ROWS)
        self._lagged = [0.0 for _ in LAGS_S]
        self._charge = self._passed = self._hours = 0.0
        self._sums = [0.0] * (5 + len(LAGS_S))  # of the row under way, weighted by the charge
        self._found: deque[float] = deque(maxlen=FITS)
        self._unfitted = 0
        self._stretch = self._stretch_rows = 0

    def restart(self) -> None:
        """For when the readings have been wrong."""
        self.interrupt()
        self._rows.clear()

    def interrupt(self, seconds: float = 0.0) -> None:
        """For when charge may have passed uncounted, or leaked from a stack that stood still."""
        if not self._has_table:
            self._rows.clear()
        elif self._stretch_rows < LEAST_STRETCH:
            for _ in range(self._stretch_rows):
                self._rows.pop()
        self._stretch, self._stretch_rows = self._stretch + 1, 0
        self._passed, self._sums = 0.0, [0.0] * len(self._sums)
        self._follow(0.0, seconds)

    def add(
        self, inlet: float, outlet: float, change: float, celsius: float, seconds: float
    ) -> None:
        """`change` is the charge that was counted in these seconds, as SOC."""
        self._follow(change, seconds)
        row = self._charge, inlet, outlet - inlet, self._hours, celsius, *self._lagged
        self._sums = [
            total + abs(change) * value for total, value in zip(self._sums, row, strict=True)
        ]
        if self._passed >= ROW_EVERY:
            self._rows.append((self._stretch, *(total / self._passed for total in self._sums)))
            self._stretch_rows += 1
            self._passed, self._sums = 0.0, [0.0] * len(row)
            self._unfitted += 1
            if self._unfitted >= FIT_EVERY and len(self._rows) >= LEAST_ROWS:
                self._unfitted = 0
                self._fit()

    def _follow(self, change: float, seconds: float) -> None:
        self._charge += change
        self._passed += abs(change)
        self._hours += seconds / 3600
        for index, lag_s in enumerate(LAGS_S):
            self._lagged[index] = change + self._lagged[index] * math.exp(-seconds / lag_s)

    def _fit(self) -> None:
        stretch, charge, soc, gap, hours, celsius, *lagged = np.array(self._rows).T
        rising = np.diff(charge, prepend=charge[0]) > 0
        for half in (soc[rising], soc[~rising]):
            if not (half.size and half.min() <= LEAST_SPAN[0] and half.max() >= LEAST_SPAN[1]):
                return
        errors, levels = np.zeros(3), stretch[:, None] == np.unique(stretch)
        free = 2 if self._has_table else 3
        for _ in range(STEPS):
            tank = mean_soc(soc, errors)
            slopes = [
                (mean_soc(soc, errors + DELTA * way) - tank) / DELTA for way in np.eye(3)[:free]
            ]
            held = mean_soc(soc + gap, errors) - tank
            warmed = slopes[1] * (celsius - celsius.mean())
            others = held, hours - hours[0], warmed, *lagged, levels
            a = np.column_stack([tank, *slopes, *others])
            fit = np.linalg.lstsq(a, charge)[0]
            if not fit[0] > 0.2:
                return
            errors[:free] = np.clip(
                errors[:free] + fit[1 : free + 1] / fit[0], -MOST[:free], MOST[:free]
            )
        if np.std(a @ fit - charge) > WORST_FIT:
            return
        usable = np.ptp(mean_soc(np.array([0.1, 0.9]), np.array([errors[0], 0, 0]))) / 0.8
        self.capacity_factor = clamp(float(fit[0] * usable), 0.1, 2.5)
        self._found.append(math.sqrt(max(errors[0], 0.0)))
        if len(self._found) == FITS:
            self.imbalance = median(self._found)
