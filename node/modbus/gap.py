"""The silence that a device needs before a request, which it shows by ignoring a hasty one."""

LONG_GAP_S = 0.05
FIRST_RETRIAL = (
    1000  # exchanges; noise can look the same, so haste is tried again, ever more rarely
)


class Gap:
    def __init__(self, least_s: float, neighbours: list["Gap"]) -> None:
        """It joins its `neighbours`: devices on one line tend to be alike, and each lesson is slow."""
        self._least_s = least_s
        self._neighbours = neighbours
        neighbours.append(self)
        self._missed = self._missed_in_haste = False  # the latest request
        self._bears_haste = False  # it answered the latest hasty request
        self._long_gaps_left, self._next_retrial = 0, FIRST_RETRIAL

    @property
    def needed_s(self) -> float:
        long = self._missed or self._long_gaps_left
        return max(self._least_s, LONG_GAP_S) if long else self._least_s

    def note(self, gap_s: float, answered: bool) -> None:
        hasty = gap_s < 0.9 * LONG_GAP_S
        if answered and hasty:
            self._bears_haste = True
        elif answered and self._missed_in_haste:
            self._learn()
        elif answered and self._long_gaps_left:
            self._long_gaps_left -= 1
        self._missed, self._missed_in_haste = not answered, hasty and not answered

    def _learn(self) -> None:
        """Once is taken for noise, from a device that has borne haste."""
        if not self._bears_haste:
            for gap in self._neighbours:
                if not gap._bears_haste:
                    gap._long_gaps_left, gap._next_retrial = (
                        gap._next_retrial,
                        4 * gap._next_retrial,
                    )
        self._bears_haste = False
