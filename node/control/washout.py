"""What the outlet shows of a pump that is in doubt, for when the tank is slow to show anything.

A stack that stands still nears the tank's SOC only as fast as the current and its own losses take it.
Flow closes that gap much faster: when the pump speeds up, or when the current is cut. And only a stack
that stands still goes on widening the gap with the current, far beyond what a weak pump would leave.
"""

import math
from collections import deque

from gains.battery.model import Model
from node.control.nominal import Nominal

READINGS = 6  # that must all agree, which noise and spikes do not
PROOF = 0.008  # of SOC, that nothing but flow explains
MARGIN = 2.0  # on what the current explains
CELL_LAG_S = 40.0  # for which a slow cell goes on showing a current that has ended
LEAK_PER_S, SHUNT_LOAD = 1e-4, 0.03  # far more than any stack loses by itself
RUNAWAY_GAP = 2.0  # times a running pump's
RUNAWAY_SHARE = 0.6  # of the charge since the doubt began, that has stayed in the stack
_SIGNS = (1, -1)  # of the gap: the outlet above the inlet, and below it


class Washout:
    def __init__(self, model: Model, nominal: Nominal) -> None:
        self._nominal = nominal
        self._rated_per_s = model.rated_a / (model.coulombs_per_l * model.stack_l)
        self._closing_loads = dict.fromkeys(_SIGNS, 0.0)  # the recent peaks
        self._gaps: deque[float] = deque(maxlen=READINGS)
        self._first: list[float] = []  # the gaps when the doubt began
        self._first_nominal = 0.0  # and a running pump's
        self._converted = 0.0  # since then, as the stack's SOC
        self._least = dict.fromkeys(_SIGNS, 0.0)  # the gap that a stalled stack would still have

    def add(self, gap: float | None, seconds: float) -> None:
        """`gap` is s₂ − s₁ as read, which may be NaN, or None while the pump is in no doubt."""
        kept, load = math.exp(-seconds / CELL_LAG_S), self._nominal.load
        for sign, peak in self._closing_loads.items():
            self._closing_loads[sign] = max(kept * peak, -sign * load)
        if gap is None:
            if self._gaps:
                self._forget()
            return
        if not math.isnan(gap):
            self._gaps.append(gap)
        if len(self._gaps) < READINGS:
            return
        if not self._first:
            self._first, self._first_nominal = list(self._gaps), self._nominal.gap
        self._converted += load * self._rated_per_s * seconds
        for sign, peak in self._closing_loads.items():
            closed = (LEAK_PER_S + (MARGIN * peak + SHUNT_LOAD) * self._rated_per_s) * seconds
            self._least[sign] = max(self._least[sign] - closed, min(self._widths(sign)))

    def shows_flow(self) -> bool:
        return bool(self._first) and any(
            least - max(self._widths(sign)) > PROOF for sign, least in self._least.items()
        )

    def shows_stall(self) -> bool:
        """For a current that has kept one direction."""
        if not self._converted:
            return False
        sign = 1 if self._converted > 0 else -1
        beyond = min(self._widths(sign)) > RUNAWAY_GAP * abs(self._nominal.gap)
        return beyond and self._widened(sign) > RUNAWAY_SHARE * abs(self._converted)

    def stays_open(self) -> bool:
        """Whether a gap that flow would have all but closed since the doubt began is still there."""
        before, now = abs(self._first_nominal), abs(self._nominal.gap)
        if not self._first or before < PROOF or now > before / 10:
            return False
        sign = 1 if self._first_nominal > 0 else -1
        return min(self._widths(sign)) > before / 2 and self._widened(sign) > -before / 3

    def _widened(self, sign: int) -> float:
        return min(self._widths(sign)) - sorted(sign * gap for gap in self._first)[READINGS // 2]

    def _widths(self, sign: int) -> list[float]:
        return [max(sign * gap, 0.0) for gap in self._gaps]

    def _forget(self) -> None:
        self._gaps.clear()
        self._first, self._converted, self._least = [], 0.0, dict.fromkeys(_SIGNS, 0.0)
