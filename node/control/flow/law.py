"""The convex-combination law, `eq:ucomb`, and what each design feeds it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from gains.battery.model import SOC_FLOOR, Direction, Model, clamp, conversion, headroom, outlet_for
from gains.design.embeddings.paper import PaperEmbedding, quotient
from gains.design.embeddings.robust import RobustEmbedding
from gains.design.table import GainTable
from node.control.types import Estimate


class Situation(NamedTuple):
    """All that a law may know in one sample."""

    direction: Direction
    setpoint: float
    inlet_reading: float
    outlet_reading: float
    current_reading_a: float
    estimate: Estimate
    smooth_current_a: float
    setpoint_rate: float = 0.0  # dX_s/dt
    least_command: float = 0.0  # that protection allows


class Terms(NamedTuple):
    """The terms of `eq:ucomb` that depend on the embedding."""

    rho: Sequence[float]
    reference_flow: float  # u*
    state_error: Sequence[float]  # x − x*
    tracking_error: float  # r − y, which σ integrates
    unaccounted: float = 0.0  # w, less what u* has accounted for
    pump_gain: float = 1.0


def steady_flow(model: Model, now: Situation) -> float:
    """The true flow that keeps X at the setpoint, for the least headroom that there may be."""
    estimate, direction = now.estimate, now.direction
    coulombs = model.coulombs_per_l * estimate.concentration_factor * model.stack_l
    rate = now.smooth_current_a / coulombs - model.self_discharge(estimate.outlet_soc)
    room = max(headroom(estimate.inlet_soc, direction) - estimate.doubt, SOC_FLOOR)
    x = conversion(estimate.inlet_soc, estimate.outlet_soc, direction)
    production = direction * rate / room - now.setpoint_rate
    return production / (now.setpoint * model.exchange_per_l(x, estimate.tank_factor))


class LpvLaw(ABC):
    def __init__(self, table: GainTable) -> None:
        self.model = Model(table.battery)
        self.tau = table.sample_time_s
        self.outside_box = False
        self.schedulers = {d: table.schedule(d).scheduler() for d in Direction}
        self._sigma = 0.0
        self._sigma_kept = table.embedding().sigma_kept()

    @abstractmethod
    def terms(self, now: Situation) -> Terms: ...

    def gains(self, direction: Direction, rho: Sequence[float]) -> Sequence[float]:
        """(K_x, K_σ, K_w) of `eq:Kcomb`."""
        scheduler = self.schedulers[direction]
        self.outside_box = not scheduler.box.contains(rho)
        return scheduler.blend(rho)

    def winds_up(self, excess_flow: float, tracking_error: float) -> bool:
        """Whether integrating would push the pump further past a limit."""
        return excess_flow * tracking_error < 0

    def reset(self) -> None:
        self._sigma = 0.0
        self.outside_box = False

    def flow(self, now: Situation) -> float:
        """The flow command, within the pump's range."""
        terms = self.terms(now)
        *k_x, k_sigma, k_w = self.gains(now.direction, terms.rho)
        feedback = sum(map(mul, k_x, terms.state_error)) + k_sigma * self._sigma
        wanted = (terms.reference_flow - feedback - k_w * terms.unaccounted) / terms.pump_gain
        command = min(max(wanted, self.model.min_flow, now.least_command), self.model.max_flow)
        self._sigma *= self._sigma_kept
        if not self.winds_up(wanted - command, terms.tracking_error):
            self._sigma += self.tau * terms.tracking_error
        return command


class PaperLaw(LpvLaw):
    """On each sample's raw readings. x* = x, so u* reaches for the setpoint in one step."""

    SMALLEST_CONVERSION = 1e-3  # u* divides by ρ₃, which is 0 at X = 0

    def __init__(self, table: GainTable) -> None:
        super().__init__(table)
        self.embedding = PaperEmbedding(self.model, self.tau)

    def terms(self, now: Situation) -> Terms:
        inlet, outlet, direction = now.inlet_reading, now.outlet_reading, now.direction
        measured = conversion(inlet, outlet, direction)
        rho = self.embedding.rho(inlet, outlet, direction)
        _, rho2, rho3, rho4, _ = rho
        if measured < self.SMALLEST_CONVERSION:
            guarded = outlet_for(inlet, self.SMALLEST_CONVERSION, direction)
            rho3 = self.embedding.rho(inlet, guarded, direction)[2]
        target = quotient(outlet_for(inlet, now.setpoint, direction))
        unforced = self.decay(rho2) * quotient(outlet) + self.tau * rho4 * now.current_reading_a
        return Terms(
            rho,
            reference_flow=(target - unforced) / (self.tau * rho3),
            state_error=(0.0, 0.0),
            tracking_error=now.setpoint - measured,
        )

    def decay(self, rho2: float) -> float:
        """A₂₂ of `eq:disc_ss`."""
        return 1 + self.tau * rho2


class RobustLaw(LpvLaw):
    """On the estimate. u* is the flow at which X rests at the setpoint."""

    def __init__(self, table: GainTable) -> None:
        super().__init__(table)
        self.embedding = RobustEmbedding(self.model, self.tau)

    def terms(self, now: Situation) -> Terms:
        estimate, setpoint = now.estimate, now.setpoint
        estimated = conversion(estimate.inlet_soc, estimate.outlet_soc, now.direction)
        error = (estimated - setpoint) / setpoint
        model, reference = self.model, steady_flow(self.model, now)
        command = estimate.command_for(max(reference, 1e-9), model.mid_flow)
        command = clamp(command, model.min_flow, model.max_flow)
        return Terms(
            self.embedding.rho(estimated, estimate.flow_l_per_s),
            reference_flow=reference,
            state_error=(error,),
            tracking_error=-error,
            pump_gain=estimate.flow_at(command, model.mid_flow) / command,
        )


def law_for(table: GainTable) -> LpvLaw:
    return PaperLaw(table) if table.design == "paper" else RobustLaw(table)
