"""Which faults stand, by the table, and the reaction that they call for."""

from collections.abc import Iterable, Mapping, Sequence

from node.control.debounce import ABSENT, PRESENT, Debounce, Verdict
from node.control.protection.table import RULES, Clears
from node.control.types import Reaction


def worst_reaction(faults: Iterable[str]) -> Reaction:
    return max((RULES[fault].reaction for fault in faults), default=Reaction.NONE)


class Faults:
    def __init__(self, standing: Iterable[str] = ()) -> None:
        self.active = frozenset(standing)
        self.reaction = worst_reaction(self.active)
        self._is_quiet = not self.active  # no fault stands, and none is on its way
        self._debounces = {f: Debounce(r.raise_after, r.clear_after) for f, r in RULES.items()}
        for fault in self.active:
            self._debounces[fault].force(True)

    def update(
        self, verdicts: Mapping[str, Verdict], elapsed: Sequence[float] = (1,), reset: bool = False
    ) -> list[str]:
        """`elapsed` is by each `Clock`. A fault with no verdict stays as it is. Returns the new ones."""
        raised: list[str] = []
        if self._is_quiet and PRESENT not in verdicts.values():
            return raised
        for fault, said in verdicts.items():
            rule, debounce, was_active = RULES[fault], self._debounces[fault], fault in self.active
            if reset and was_active and said is not PRESENT and Clears.BY_RESET in rule.clears:
                debounce.force(False)
            elif not (was_active and said is ABSENT) or Clears.BY_ITSELF in rule.clears:
                debounce.update(said, elapsed[rule.clock])
            if debounce.active != was_active:
                self.active ^= {fault}
                self.reaction = worst_reaction(self.active)
                raised += [fault] * debounce.active
        self._is_quiet = not any(debounce.level for debounce in self._debounces.values())
        return raised
