"""Rising curves through a user's points, that can be read either way."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

Point = tuple[float, float]


class Polyline:
    """Straight between the points, and straight on beyond the ends."""

    def __init__(self, points: Iterable[Point]) -> None:
        self._xs, self._ys = map(list, zip(*points, strict=True))

    def y(self, x: float) -> float:
        return _between(x, self._xs, self._ys)

    def x(self, y: float) -> float:
        return _between(y, self._ys, self._xs)


def _between(at: float, known: Sequence[float], wanted: Sequence[float]) -> float:
    i = bisect_right(known, at, 1, len(known) - 1)
    share = (at - known[i - 1]) / (known[i] - known[i - 1])
    return wanted[i - 1] + share * (wanted[i] - wanted[i - 1])


def smoothed(points: Sequence[Point], pieces: int = 16) -> list[Point]:
    """More points, on a cubic that has no kinks and still rises (Fritsch and Butland, 1984)."""
    chords = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    slopes = [chords[0], *(2 / (1 / a + 1 / b) for a, b in pairwise(chords)), chords[-1]]
    dense = []
    for ((x0, y0), (x1, _)), chord, (m0, m1) in zip(
        pairwise(points), chords, pairwise(slopes), strict=True
    ):
        for t in (piece / pieces for piece in range(pieces)):
            bulge = (1 - t) * ((m0 - chord) * (1 - t) - (m1 - chord) * t)
            dense.append((x0 + t * (x1 - x0), y0 + t * (x1 - x0) * (chord + bulge)))
    return [*dense, points[-1]]
