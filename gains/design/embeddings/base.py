"""What synthesis and verification need to know of an embedding."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from gains.battery.model import Direction, Model
from gains.design.polytope import Array, Box
from gains.files import Record


class StateSpace(NamedTuple):
    """x⁺ = A·x + B·u + E·w and y = C·x (`eq:disc_ss`, `eq:y`)."""

    a: Array
    b: Array
    c: Array
    e: Array


class Weights(Record):
    """The diagonal of Q, and R, of `eq:cost`."""

    q: tuple[float, ...]
    r: float


class Embedding(ABC):
    parameters: ClassVar[tuple[str, ...]]
    states: ClassVar[tuple[str, ...]]  # of ζ, so with σ last

    def __init__(self, model: Model, sample_time_s: float) -> None:
        self.model = model
        self.tau = sample_time_s

    @abstractmethod
    def box(self, direction: Direction) -> Box: ...

    @abstractmethod
    def matrices(self, rho: Sequence[float]) -> StateSpace: ...

    @abstractmethod
    def weights(self) -> Weights: ...

    @abstractmethod
    def input_bounds(self) -> tuple[float, float]:
        """w̄ and r̄ of `eq:zetabar`."""

    def sigma_kept(self) -> float:
        """The share of σ that is left after a sample."""
        return 1.0

    def augmented(self, rho: Sequence[float]) -> tuple[Array, Array]:
        """A_ζ and B_ζ of `eq:zeta`."""
        a, b, c, _ = self.matrices(rho)
        a_zeta = np.block(
            [[a, np.zeros_like(b)], [-self.tau * c, np.full((1, 1), self.sigma_kept())]]
        )
        return a_zeta, np.vstack([b, [[0.0]]])
