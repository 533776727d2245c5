"""The laws that the node's own are compared with. Each runs inside the node's controller.

The tuned constants are for the pilot rig at τ = 1 s, from `benchmarks/tune_baselines.py`.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gains.battery.model import Direction, Model, clamp, conversion, headroom, outlet_for
from gains.design.choices import Design
from gains.design.embeddings.base import Weights
from gains.design.polytope import Scheduler
from gains.design.synthesis import lqr_gains, with_physical_sign
from gains.design.table import GainTable
from node.control.controller import Controller
from node.control.flow.driver import Law
from node.control.flow.law import PaperLaw, RobustLaw, Situation, Terms
from plant_sim.scenarios.scenario import NOMINAL_LOAD

REPAIRS = {
    "sign": "K_σ with the physical sign",
    "feedforward": "Current fed forward once",
    "windup": "Anti-windup",
    "decay": "(1 + τρ₂) in u*",
}


class PrintedLaw(PaperLaw):
    """Without the repairs. It keeps the guard on ρ₃, or its first sample would divide by zero."""

    def __init__(self, table: GainTable, without: Collection[str] = tuple(REPAIRS)) -> None:
        super().__init__(table)
        self._without = without
        for direction in Direction if "sign" in without else ():
            box = table.schedule(direction).box
            rows = [lqr_gains(self.embedding, rho, table.weights) for rho in box.vertices()]
            self.schedulers[direction] = Scheduler(box, rows)

    def terms(self, now: Situation) -> Terms:
        twice = "feedforward" in self._without
        return super().terms(now)._replace(unaccounted=twice * now.current_reading_a)

    def decay(self, rho2: float) -> float:
        return super().decay(-rho2 if "decay" in self._without else rho2)

    def winds_up(self, excess_flow: float, tracking_error: float) -> bool:
        return "windup" not in self._without and super().winds_up(excess_flow, tracking_error)


class OnlineRiccatiLaw(PaperLaw):
    """The repaired law with `eq:Krhok` solved in every sample."""

    def __init__(self, table: GainTable) -> None:
        super().__init__(table)
        self._weights = table.weights

    def terms(self, now: Situation) -> Terms:
        """At X = 0 the model has no input and no Riccati solution, so ρ is kept off it."""
        terms, inlet = super().terms(now), now.inlet_reading
        if now.setpoint - terms.tracking_error >= self.SMALLEST_CONVERSION:
            return terms
        outlet = outlet_for(inlet, self.SMALLEST_CONVERSION, now.direction)
        return terms._replace(rho=self.embedding.rho(inlet, outlet, now.direction))

    def gains(self, direction: Direction, rho: Sequence[float]) -> Sequence[float]:
        return with_physical_sign(lqr_gains(self.embedding, rho, self._weights))


class UnscheduledLaw(RobustLaw):
    """`robust` with the gains of the box's centre: it shows what scheduling the gains is worth."""

    def gains(self, direction: Direction, rho: Sequence[float]) -> Sequence[float]:
        box = self.schedulers[direction].box
        return super().gains(direction, np.mean([box.low, box.high], axis=0).tolist())


class FixedLqrLaw(RobustLaw):
    """An LQR on the estimate, from one linear model: mid flow at the nominal current."""

    def __init__(self, table: GainTable, gain: float = 0.294, integral_s: float = 5.65) -> None:
        super().__init__(table)
        self._flow = (self.model.min_flow + self.model.max_flow) / 2
        self._nominal_a = NOMINAL_LOAD * table.battery.limits.current_a
        weights = Weights(q=(gain**2, (gain / integral_s) ** 2), r=1)
        self._gains = lqr_gains(self.embedding, self.embedding.rho(0.14, self._flow), weights)

    def terms(self, now: Situation) -> Terms:
        extra_flow = self._flow * (abs(now.smooth_current_a) / self._nominal_a - 1)
        terms = super().terms(now)
        return terms._replace(reference_flow=self._flow, unaccounted=extra_flow, pump_gain=1.0)

    def gains(self, direction: Direction, rho: Sequence[float]) -> Sequence[float]:
        return self._gains


class FeedforwardPiLaw(RobustLaw):
    """A PI on the estimate, added to the same steady-state flow as in `robust`."""

    def __init__(self, table: GainTable, gain: float = 0.276, integral_s: float = 1110.0) -> None:
        super().__init__(table)
        self._gains = (-gain, gain / integral_s, 0.0)

    def gains(self, direction: Direction, rho: Sequence[float]) -> Sequence[float]:
        return self._gains


class PiLaw:
    """A PI on the raw X behind a low-pass filter, with its integral clamped to the pump's range."""

    outside_box = False

    def __init__(
        self,
        table: GainTable,
        gain: float = 0.0591,
        integral_s: float = 38.7,
        filter_s: float = 24.5,
    ) -> None:
        self._model = Model(table.battery)
        self._gain = gain
        self._integration = table.sample_time_s / integral_s
        self._smoothing = table.sample_time_s / (table.sample_time_s + filter_s)
        self.reset()

    def reset(self) -> None:
        self._filtered, self._integral = 0.0, self._model.min_flow

    def flow(self, now: Situation) -> float:
        measured = conversion(now.inlet_reading, now.outlet_reading, now.direction)
        self._filtered += self._smoothing * (measured - self._filtered)
        push = self._gain * (self._filtered / now.setpoint - 1)
        limits = self._model.min_flow, self._model.max_flow
        self._integral = clamp(self._integral + self._integration * push, *limits)
        return clamp(self._integral + push, *limits)


class OpenLoopLaw:
    """Faraday's law on the current and the inlet's SOC, with the pump as the file describes it."""

    outside_box = False

    def __init__(self, table: GainTable) -> None:
        self._model = Model(table.battery)

    def reset(self) -> None:
        """It has no state."""

    def flow(self, now: Situation) -> float:
        model, room = self._model, headroom(now.estimate.inlet_soc, now.direction)
        share = model.tank_l / (model.tank_l + model.stack_l)  # the stack's hold-up takes the rest
        return share * abs(now.smooth_current_a) / (model.coulombs_per_l * now.setpoint * room)


@dataclass(frozen=True)
class Contender:
    design: Design  # of the table that it needs
    law: Callable[[GainTable], Law]

    def controller(self, table: GainTable) -> Controller:
        return Controller(table, self.law(table))


CONTENDERS = {
    "robust": Contender("robust", RobustLaw),
    "paper": Contender("paper", PaperLaw),
    "printed": Contender("paper", PrintedLaw),
    "riccati": Contender("paper", OnlineRiccatiLaw),
    "unscheduled": Contender("robust", UnscheduledLaw),
    "fixed-lqr": Contender("robust", FixedLqrLaw),
    "pi": Contender("robust", PiLaw),
    "pi-feedforward": Contender("robust", FeedforwardPiLaw),
    "open-loop": Contender("robust", OpenLoopLaw),
}
