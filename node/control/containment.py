"""A controller that cannot raise: an error in it costs one battery its current, and no more."""

import math
from collections.abc import Callable

from gains.battery.model import Model
from node.control.controller import Controller
from node.control.types import Button, Command, Decision, Energy, Fault, Mode, Orders, State
from node.points.measurement import Measurement

HOLD_SAMPLES = 10  # in the fallback after an error, so that one that recurs flaps no limit


class Contained:
    def __init__(
        self,
        first: Controller,
        make: Callable[[Energy], Controller],
        energy: Energy,
        report: Callable[[Exception], None],
    ) -> None:
        """`make` gives a fresh one, which has learnt nothing.

        `report` hears of the first error of each episode.
        """
        self._make = make
        self._report = report
        self._controller: Controller | None = first
        self._model: Model = first.model
        self._energy = energy
        self._faults: frozenset[str] = frozenset()  # they stand until the fresh one has looked
        self._hold = 0

    def step(self, sample: Measurement | None, orders: Orders, periods: float = 1) -> Decision:
        try:
            self._controller = self._controller or self._make(self._energy)
            decision = self._controller.step(sample, orders, periods)
            if not math.isfinite(sum(decision.command) + sum(decision.energy[:3])):
                raise ArithmeticError(f"{decision.command} or {decision.energy} is not finite")
        except Exception as error:
            self.fail(error)
        else:
            self._energy = decision.energy
            self._hold = max(0, self._hold - 1)
            if not self._hold:
                self._faults = decision.faults
                return decision
        return self._fallback(orders)

    def press(self, button: Button) -> None:
        if self._controller:
            self._controller.press(button)

    def fail(self, error: Exception) -> None:
        """Drop the controller, whose state is now unknown."""
        if not self._hold:
            self._report(error)
        self._controller, self._hold = None, HOLD_SAMPLES

    def _fallback(self, orders: Orders) -> Decision:
        off, model = orders.mode is Mode.OFF, self._model
        return Decision(
            command=Command(0.0 if off else model.battery.pump.max_v, 0.0, 0.0),
            measurement=None,
            estimate=None,
            energy=self._energy,
            state=State.FAULT,
            faults=self._faults | {Fault.CONTROLLER},
            flow_command_l_per_s=0.0 if off else model.max_flow,
            setpoint=orders.setpoint,
            conversion=None,
            coasting=True,
            outside_box=False,
        )
