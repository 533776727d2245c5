"""Which of the twin's parameters the present current can teach."""

import math

from gains.battery.model import Model
from node.control.estimation.wear_filter import BEND, PUMP, TANK, WEAR, Stride

LEAST_LOAD = 0.05  # of the rated current; below it the sensors' errors would pass for wear
MEMORY_WASHOUTS, ONE_WAY = 0.5, 0.7  # the recent charge, and the share of it that went one way
MEMORY_S, RESTLESS_ABOVE = (
    100.0,
    0.12,
)  # the mean change of load between strides; no step reaches it
ROUGH = 3e-4  # of SOC; a misfit that no battery like the twin leaves for long
USUALLY, USUAL_MEMORY_S = 0.25, 3 * 3600.0


class Excitation:
    """The concentration shows only in how fast the outlet answers a change of current.

    Under a restless current, such as frequency regulation, or on a battery that the twin fits roughly,
    that answer is mostly the plumbing's. So is all that the outlet shows after a reversal, until the
    stack is washed out. The filter would take it for ever more vanadium and an ever weaker pump.
    """

    def __init__(self, model: Model) -> None:
        self.loaded = self.rough = False
        self._model = model
        self._load = self._net = self._gross = self._change = self._rough_share = 0.0

    def add(self, stride: Stride, misfit: float) -> None:
        load = stride.coulombs / (self._model.rated_a * stride.seconds)
        share = -math.expm1(-stride.litres / (MEMORY_WASHOUTS * self._model.stack_l))
        self._net += share * (load - self._net)
        self._gross += share * (abs(load) - self._gross)
        self._change -= math.expm1(-stride.seconds / MEMORY_S) * (
            abs(load - self._load) - self._change
        )
        self._load, self.loaded = load, abs(load) >= LEAST_LOAD
        rough_now = misfit > ROUGH**2
        if self.loaded:
            share = -math.expm1(-stride.seconds / USUAL_MEMORY_S)
            self._rough_share += share * (rough_now - self._rough_share)
        self.rough = rough_now or self._rough_share > USUALLY

    @property
    def restless(self) -> bool:
        return self._change > RESTLESS_ABOVE

    def learnable(self) -> tuple[int, ...]:
        if not self.loaded or abs(self._net) < ONE_WAY * self._gross:
            return ()
        return (PUMP, TANK) if self.restless else (PUMP, TANK, BEND) if self.rough else WEAR
