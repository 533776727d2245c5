"""Whether the electrolyte goes round: a pump that stops at rest, and the priming after it.

A stack that stands still drains itself, and its OCV cells show only what stands in them. So after any
long stop it is flushed at full flow before the OCVs are trusted, and the limits open as it fills.
"""

from gains.battery.model import Model, clamp
from node.control.estimation.observation import Observation, Phase

DRAINED = 0.005  # of the stack's SOC; a stop that loses less needs no priming
# In stack volumes pumped, beyond the pipes':
OPENS_FROM, PRIMED_AT = 1.0, 3.0


class Standby:
    def __init__(self, model: Model, after_s: float | None) -> None:
        self.phase = Phase.RUNNING
        self._model = model
        self._after_s = after_s
        self._idle_s = self._pumped_l = 0.0
        self._lost = DRAINED  # by the stack; a node that starts in Off must assume the worst

    @property
    def opening(self) -> float:
        """The share of the current limits that is allowed."""
        if self.phase is Phase.PRIMING:
            return clamp((self._washouts() - OPENS_FROM) / (PRIMED_AT - OPENS_FROM), 0.0, 1.0)
        return float(self.phase is Phase.RUNNING)

    def advance(
        self, seen: Observation, blind: bool, off: bool, spare: bool, seconds: float
    ) -> None:
        """`spare` says that nobody wants the pump. A fault keeps it running, but does not start it."""
        known = None if blind else seen.estimate
        idle = spare and seen.resting and (known or self.phase is Phase.STANDBY)
        self._idle_s = self._idle_s + seconds if idle and self.phase is Phase.RUNNING else 0.0
        if off:
            self.phase = Phase.OFF
            self._lost += seconds * self._model.self_discharge(1.0) + DRAINED * seen.drained
        elif self.phase is Phase.OFF and self._lost < DRAINED:
            self.phase = Phase.RUNNING
        elif self.phase is Phase.OFF or (self.phase is Phase.STANDBY and not idle) or seen.drained:
            self.phase, self._pumped_l, self._lost = Phase.PRIMING, 0.0, DRAINED
        elif self.phase is Phase.PRIMING:
            self._pumped_l += known.flow_l_per_s * seconds if known else 0.0
            if self._washouts() >= PRIMED_AT:
                self.phase, self._lost = Phase.RUNNING, 0.0
        elif self.phase is Phase.RUNNING:
            self._lost = 0.0
            if self._after_s is not None and self._idle_s >= self._after_s:
                self.phase, self._lost = Phase.STANDBY, DRAINED

    def _washouts(self) -> float:
        return (self._pumped_l - self._model.battery.plumbing.pipes_l) / self._model.stack_l
