"""The box that bounds ρ, and the convex combination over its vertices, for any number of parameters."""

from collections.abc import Iterable, Sequence
from operator import le, mul
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from gains.files import Record

Array = NDArray[np.float64]


class Box(Record):
    """`eq:rho_constraint`."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if len(self.low) != len(self.high) or any(map(float.__gt__, self.low, self.high)):
            raise ValueError("each parameter needs a low bound and a high bound above it")
        return self

    @classmethod
    def around(cls, points: ArrayLike) -> Self:
        return cls(low=np.min(points, axis=0).tolist(), high=np.max(points, axis=0).tolist())

    def contains(self, rho: Sequence[float]) -> bool:
        return all(map(le, self.low, rho)) and all(map(le, rho, self.high))

    def vertices(self) -> list[tuple[float, ...]]:
        """In the order of `eq:Arhos`: ρᵢ is high at vertex j when bit i of j is set."""
        bounds = list(zip(self.low, self.high, strict=True))
        return [
            tuple(pair[j >> i & 1] for i, pair in enumerate(bounds))
            for j in range(2 ** len(bounds))
        ]


class Scheduler:
    """`eq:Kcomb`: blends one row of values for each vertex."""

    def __init__(self, box: Box, rows: Iterable[Sequence[float]]) -> None:
        self.box = box
        self._bounds = list(zip(box.low, box.high, strict=True))
        self._columns = list(zip(*rows, strict=True))

    def weights(self, rho: Sequence[float]) -> list[float]:
        """ξ of `eq:xis`. Outside the box they are those of its nearest point, so stay convex."""
        xi = [1.0]
        for index, (low, high) in enumerate(self._bounds):
            value = rho[index]
            phi = (high - value) / (high - low) if low < value < high else float(value <= low)
            for j, weight in enumerate(xi[:]):
                xi[j] = weight * phi
                xi.append(weight * (1 - phi))
        return xi

    def blend(self, rho: Sequence[float]) -> list[float]:
        xi = self.weights(rho)
        return [sum(map(mul, xi, column)) for column in self._columns]
