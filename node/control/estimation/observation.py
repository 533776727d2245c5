"""What estimation is told, and all that it publishes."""

from enum import IntEnum, auto
from typing import NamedTuple

from gains.battery.model import Direction
from node.control.types import Estimate, Learnt

LARGEST_ZERO = 0.04  # of the rating, that a current sensor may read with no current
SLOW_TANK_S = 1200.0  # the dead corners of a tank catch up in about this long
SLOW_TANK_PULL = 0.45  # at most, of the change in current: 30 % of the tank against the other 70 %
THICKENS_PER_K = 0.0285  # the electrolyte's viscosity, by Hoffmann (2018)

Socs = list[float | None]  # the inlet's and the outlet's


class Phase(IntEnum):
    """Whether the electrolyte goes round. Only then is anything learnt from the OCV cells."""

    RUNNING = auto()
    OFF = auto()
    STANDBY = auto()  # the last SOC is held
    PRIMING = auto()


class Basis(IntEnum):
    """What the standing faults leave the estimate to go by."""

    OCV = auto()
    COUNT = auto()  # an OCV has failed, so the SOC is counted from the current
    NONE = auto()  # the readings are followed for display, and nothing is learnt


class InForce(NamedTuple):
    """What the last sample left behind."""

    flow: float  # the command
    limits_a: tuple[float, float] | None = None  # for charge and discharge, if they are ours
    phase: Phase = Phase.RUNNING
    basis: Basis = Basis.OCV
    pump_in_doubt: bool = False

    @property
    def is_usual(self) -> bool:
        return self.phase is Phase.RUNNING and self.basis is Basis.OCV


class Trend(NamedTuple):
    """The last few seconds: the believed readings' means, beside what the battery file predicts.

    The slow monitors go by this, and not by the estimate, which a fault misleads. Changes are in SOC.
    """

    seconds: float
    washouts: float  # stack volumes that the pump was told to move
    load: float  # the current over the rating
    counted: float  # the change in the whole battery
    tank_change: float
    gap: float  # s₂ − s₁
    slow_rate: float  # of the count, as a tank's dead corners feel it
    inlet: float | None
    outlet: float | None
    move: float | None  # of the inlet's reading, or the outlet's if that has failed; a jump is none
    least_move: float  # that stands out from that reading's noise
    drift: float  # the most that the temperature may have moved it
    unbroken: bool  # the readings can be held against the charge since the last trend


class Voltage(NamedTuple):
    """Of one cell, as measured."""

    cell_v: float
    current_a: float
    residual_v: float  # beyond the battery file's model
    surprise_v: float  # beyond what has been usual, too
    usual_ohms: float  # beyond the battery file's


class Observation(NamedTuple):
    estimate: Estimate | None
    current_a: float | None  # as read, less its sensor's zero
    smooth_a: float
    direction: Direction  # of the latest current, kept through a rest
    resting: bool
    restless: bool  # the current changes so often that the pump's gain is only a guess
    celsius: float
    socs: Socs  # by this sample's OCVs alone, where those were believed
    measured: bool  # all of them were, and the current is known
    outliers: tuple[str, ...] | None  # the OCVs that were rejected; None if they cannot be judged
    voltage: Voltage | None
    pumped: float  # the flow command, after the pump's lag
    drained: bool  # the node has started on a stack that stood still
    learnt: Learnt | None  # as of the latest trend
    trend: Trend | None  # once every few seconds
