"""Counting energy, and the round-trip efficiency of the last cycle.

On the way up, the totals are noted at each whole percent of SOC. On the way down past the same percent,
what was gained since is compared with what was spent, so a cycle always lies between equal SOCs.
"""

import math

from gains.battery.losses import LossModel
from gains.battery.model import Direction, Model, clamp
from node.control.estimation.observation import Observation
from node.control.types import Energy, Estimate
from node.points.measurement import Measurement

LEAST_DEPTH_PERCENT = 20  # a shallower swing is no cycle


class EnergyMeter:
    def __init__(self, model: Model, losses: LossModel | None, start: Energy) -> None:
        self._model = model
        self._losses = losses
        self.power_w: float | None = None  # into the stack, in the latest sample
        self._energy = start
        self._spent = self._gained = 0.0  # at the battery's terminals, pumps included
        self._marks: dict[int, tuple[float, float]] = {}
        self._level: int | None = None
        self._peak = 0
        self._pending: float | None = None
        self._bridged_s = 0.0

    def add(
        self, sample: Measurement | None, seen: Observation, bridged: bool, seconds: float
    ) -> Energy:
        """The time of a missing sample that is `bridged` is counted with the next one."""
        # At rest, the current that is measured is only noise.
        estimate, direction = seen.estimate, None if seen.resting else seen.direction
        seconds, self._bridged_s = seconds + self._bridged_s, 0.0
        if sample is None or estimate is None or math.isnan(sample.current_a):
            if bridged:
                self._bridged_s = seconds
            else:
                self._marks.clear()  # energy may have passed unseen
            self.power_w = None
            return self._energy
        flow = estimate.flow_l_per_s if math.isnan(sample.flow_l_per_s) else sample.flow_l_per_s
        kwh_per_w = seconds / 3.6e6
        pumps = self._losses.pumps_w(flow) * kwh_per_w if self._losses else 0.0
        self.power_w = self._stack_v(sample, estimate, flow) * sample.current_a
        stack = 0.0 if direction is None else abs(self.power_w) * kwh_per_w
        taken, given = (0.0, stack) if direction is Direction.DISCHARGE else (stack, 0.0)
        if direction is Direction.DISCHARGE:
            self._gained += given - pumps
        else:
            self._spent += taken + pumps
        before = self._energy
        self._energy = Energy(
            before.in_kwh + taken,
            before.out_kwh + given,
            before.pump_kwh + pumps,
            self._efficiency(estimate, direction),
        )
        return self._energy

    def _stack_v(self, sample: Measurement, estimate: Estimate, flow: float) -> float:
        if not math.isnan(sample.stack_v):
            return sample.stack_v
        if self._losses:
            return self._losses.stack_v(estimate.outlet_soc, flow, sample.current_a)
        return self._model.cells * self._model.formal_v

    def _efficiency(self, estimate: Estimate, direction: Direction | None) -> float | None:
        """That of the deepest point so far, published when the discharge stops."""
        mixed = self._model.mixed_soc(estimate.inlet_soc, estimate.outlet_soc, estimate.tank_factor)
        level = int(100 * mixed)
        before, self._level = self._level, level
        if before is not None and level > before and direction is Direction.CHARGE:
            if self._pending is not None:
                self._marks, self._pending = {}, None
            self._peak = max(self._peak, level) if self._marks else level
            self._marks.setdefault(level, (self._spent, self._gained))
        elif before in self._marks and level < before <= self._peak - LEAST_DEPTH_PERCENT:
            spent, gained = self._marks[before]
            if self._spent > spent:  # or the SOC has jumped
                self._pending = clamp((self._gained - gained) / (self._spent - spent), 0.0, 1.0)
        if self._losses is None or self._pending is None or direction is Direction.DISCHARGE:
            return self._energy.cycle_efficiency
        return self._pending
