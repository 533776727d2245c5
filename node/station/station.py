"""One battery as clients see it. Every protocol reads from here and acts through here."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Set

from gains.battery.model import Model
from gains.design.choices import Design
from node.config.settings import UnitSettings
from node.control.types import Button
from node.process.alarms import ALARMS, LOOP_SILENT
from node.process.events import Event
from node.process.orders import ACKNOWLEDGE_ALARMS, BUTTONS
from node.process.signals import RECORDED, SIGNALS, Origin
from node.process.snapshot import Reading, Snapshot, waiting
from node.station.alarm_actions import MAX_TEXT, AlarmActions
from node.station.conditions import ADVISORY, Conditions
from node.station.logins import Caller, Logins
from node.station.orders import OrderHandler, Outcome
from node.station.recorder import Recorder


class Station:
    def __init__(
        self,
        settings: UnitSettings,
        model: Model,
        design: Design,
        orders: OrderHandler,
        press: Callable[[Button], object],
        logins: Logins,
        recorder: Recorder,
        record_every: int,
    ) -> None:
        self.name = settings.unit
        self.settings, self.model, self.design, self.orders = settings, model, design, orders
        self.conditions = Conditions(self.name)
        self.sampled = waiting()
        self.sampled_at = time.time()
        self.heard_at = time.monotonic()
        # Each protocol adds its own, to hear of changes.
        self.on_change: list[Callable[[], Awaitable[None]]] = []
        self.on_event: list[Callable[[Event], Awaitable[None]]] = []
        self.alarms = AlarmActions(self.name, self.conditions, logins, self._emit, self._settle)
        self._press_in_loop = press
        self._logins = logins
        self._recorder = recorder
        self._record_every = record_every
        self.recorded_every_s = record_every * settings.sample_time_s
        self._unrecorded = 0
        self._last_recorded: object = None
        self._loop_alarms: Set[str] = set()
        self._node_alarms: Set[str] = set()

    def readings(self) -> dict[str, Reading]:
        return self.sampled | self.held()

    def held(self) -> dict[str, Reading]:
        """The values that do not come from the loop: the operator's, and the alarms'."""
        active = self.active()
        values = self.orders.values() | {
            **dict.fromkeys(BUTTONS, False),
            "Shadow": self.settings.shadow,
            "AlarmActive": bool(active),
            "AlarmUnacknowledged": any(not c.acknowledged for c in self.retained()),
        }
        values |= {f"{name}Alarm": name in active for name in ALARMS}
        return {name: Reading(value) for name, value in values.items()}

    def active(self) -> set[str]:
        return self.conditions.active()

    def retained(self) -> list[Event]:
        return self.conditions.retained()

    async def take(self, snapshot: Snapshot) -> None:
        """Every sample passes through here. `show` then tells clients of the latest."""
        self.sampled, self.sampled_at = snapshot.readings, snapshot.time
        self.heard_at = time.monotonic()
        if (l_per_min := self.sampled["FlowCommand"].value) is not None:
            self.orders.flow_command_l_per_s = l_per_min / 60
        if (alarms := set(snapshot.alarms)) != self._loop_alarms:
            self._loop_alarms = alarms
            await self._update_alarms(snapshot.time)
        self._record(snapshot)

    async def fall_silent(self) -> None:
        if LOOP_SILENT not in self._loop_alarms:
            await self.take(Snapshot.silence(time.time(), [*self._loop_alarms, LOOP_SILENT]))
            await self.show()

    async def set_node_alarms(self, names: Set[str]) -> None:
        if names != self._node_alarms:
            self._node_alarms = names
            await self._update_alarms(time.time())
            await self.show()

    async def show(self) -> None:
        for listener in self.on_change:
            await listener()

    async def write(
        self, who: Caller, name: str, value: object, refusal: Outcome | None = None
    ) -> Outcome:
        """`name` is a signal's. `refusal` is a protocol's own objection, which is audited too."""
        # Once begun, it is finished and audited even if its client hangs up.
        return await asyncio.shield(self._write(who, name, value, refusal))

    async def _write(
        self, who: Caller, name: str, value: object, refusal: Outcome | None
    ) -> Outcome:
        old = self.readings()[name].value
        if SIGNALS[name].origin is not Origin.OPERATOR:
            outcome = Outcome.NOT_WRITABLE
        elif not self._logins.may_operate(who):
            outcome = Outcome.NOT_ALLOWED
        elif refusal:
            outcome = refusal
        elif name in BUTTONS:
            outcome = await self._press(who, name, value)
        else:
            old, outcome = await self.orders.set(name, value)
        new = (
            value if isinstance(value, int | float) and abs(value) < 1e30 else str(value)[:MAX_TEXT]
        )
        message = f"{who.name} wrote {new!r} to {name}, which was {old}: {outcome.value}"
        await self._emit(
            Event(
                unit=self.name, kind="write", name=name, message=message, user=who.name,
                source=who.source, old=old, new=new, result=outcome.value,
            )
        )  # fmt: skip
        await self.show()
        await self._recorder.audited()
        return outcome

    async def _press(self, who: Caller, name: str, value: object) -> Outcome:
        if not isinstance(value, int | float):
            return Outcome.WRONG_TYPE
        if value not in (0, 1):
            return Outcome.OUT_OF_RANGE
        if value and name == ACKNOWLEDGE_ALARMS:
            for condition in self.retained():
                if not condition.acknowledged:
                    await self.alarms.acknowledge(who, condition.name, condition.id)
        elif value:
            self._press_in_loop(Button(name))
        return Outcome.ACCEPTED

    async def _update_alarms(self, when: float) -> None:
        wanted = self._loop_alarms | self._node_alarms
        for name in sorted(self.active().symmetric_difference(wanted)):
            if name not in wanted:
                await self._emit(self.conditions.clear(name, when))
                continue
            if name not in ADVISORY:
                await self.alarms.end_shelving(name, when, "it comes with a protective action")
            await self._emit(self.conditions.activate(name, when))

    async def _settle(self) -> None:
        """Before an action on an alarm is answered: clients see it, and a kill cannot undo it."""
        await self.show()
        await self._recorder.audited(with_history=True)

    async def _emit(self, event: Event) -> None:
        self._recorder.add_event(event)
        for listener in self.on_event:
            await listener(event)

    def _record(self, snapshot: Snapshot) -> None:
        """One sample in each interval, and each one at which the state or the link changes."""
        self._unrecorded += 1
        mark = snapshot.link_up, self.sampled["State"].value
        if self._unrecorded >= self._record_every or mark != self._last_recorded:
            self._unrecorded, self._last_recorded = 0, mark
            ordered = self.orders.values()
            values = (ordered[n] if n in ordered else self.sampled[n].value for n in RECORDED)
            self._recorder.add_sample(
                self.name, snapshot.time, snapshot.link_up, snapshot.coasting, *values
            )
