"""A controller that cannot raise: an error in it costs one battery its current, and no more."""

import math
from collections.abc import Callable

from node.control import types
from node.control.controller import Controller
from node.control.protection.faults import worst_reaction
from node.control.types import Button, Decision, Energy, Fault, Learnt, Orders
from node.points.measurement import Measurement


class Contained:
    def __init__(
        self,
        make: Callable[..., Controller],
        energy: Energy,
        learnt: Learnt | None,
        report: Callable[[Exception], None],
    ) -> None:
        """`make` is given the last sound totals, learning and faults, which outlast any error.

        `report` hears of the first error of each episode.
        """
        self._make, self._report = make, report
        self._energy, self._learnt, self._faults = energy, learnt, frozenset[str]()
        self._controller: Controller | None = (first := make(energy=energy, learnt=learnt))
        self._model = first.model

    def step(self, sample: Measurement | None, orders: Orders, periods: float = 1) -> Decision:
        try:
            self._controller = self._controller or self._make(
                energy=self._energy, learnt=self._learnt, faults=self._faults
            )
            decision = self._controller.step(sample, orders, periods)
            numbers = *decision.command, *decision.energy[:3], *(decision.learnt or ())[:-1]
            if not math.isfinite(sum(numbers)):
                raise ArithmeticError(f"one of {numbers} is not finite")
        except Exception as error:
            self.fail(error)
            return self._fallback(orders)
        self._energy, self._learnt, self._faults = decision.energy, decision.learnt, decision.faults
        return decision

    def press(self, button: Button) -> None:
        if self._controller:
            self._controller.press(button)

    def fail(self, error: Exception) -> None:
        """Drop the controller, whose state is now unknown. The next one starts in the fallback."""
        if Fault.CONTROLLER not in self._faults:
            self._report(error)
        self._controller, self._faults = None, self._faults | {Fault.CONTROLLER}

    def _fallback(self, orders: Orders) -> Decision:
        model, reaction = self._model, worst_reaction(self._faults)
        off = orders.mode is types.Mode.OFF or reaction is types.Reaction.STOP_PUMPS
        flow, pump_v = (0.0, 0.0) if off else (model.max_flow, model.battery.pump.max_v)
        return Decision(
            types.Command(pump_v, 0.0, 0.0), None, None, self._energy, types.State.FAULT, self._faults,
            flow, orders.setpoint, reasons=types.Reasons(reaction=reaction), learnt=self._learnt,
        )  # fmt: skip
