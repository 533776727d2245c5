"""Every standing order that an operator writes is checked and stored here."""

import asyncio
import logging
from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any

from gains.battery.model import Model, clamp
from gains.errors import UserError
from node.control.types import Mode, Orders
from node.process.orders import ORDERS, Order
from node.runtime.worker import Worker
from node.storage.state.orders import OrdersFile, Standing, switched_off

log = logging.getLogger(__name__)

TIMEOUT_S = 2.0  # for the disk, after which a write is answered without it


class Outcome(Enum):
    """By the name of the OPC UA status code."""

    ACCEPTED = "Good"
    NOT_ALLOWED = "BadUserAccessDenied"
    NOT_WRITABLE = "BadNotWritable"
    NOT_SUPPORTED = "BadWriteNotSupported"
    WRONG_TYPE = "BadTypeMismatch"
    OUT_OF_RANGE = "BadOutOfRange"
    NO_LOSS_MODEL = "BadConfigurationError"
    NOT_STORED = "BadResourceUnavailable"
    ACCEPTED_NOT_STORED = "Uncertain"
    OVERTAKEN = "BadRequestInterrupted"
    UNKNOWN_EVENT = "BadEventIdUnknown"
    ALREADY_ACKNOWLEDGED = "BadConditionBranchAlreadyAcked"
    ALREADY_SHELVED = "BadConditionAlreadyShelved"
    NOT_SHELVED = "BadConditionNotShelved"
    SHELVING_OUT_OF_RANGE = "BadShelvingTimeOutOfRange"


# What to tell a user, where the status code alone would leave them guessing.
EXPLANATIONS = {
    Outcome.NOT_ALLOWED: "only an operator may do this",
    Outcome.OUT_OF_RANGE: "the value is outside its range",
    Outcome.WRONG_TYPE: "the value is not a number",
    Outcome.NO_LOSS_MODEL: "the battery file has no [losses] table, which Economy needs",
    Outcome.NOT_STORED: "it cannot be stored, so only Off is accepted; free some disk space",
    Outcome.ACCEPTED_NOT_STORED: "it is in force, but could not be stored; free some disk space",
    Outcome.OVERTAKEN: "Off was ordered while this was being stored",
    Outcome.UNKNOWN_EVENT: "the alarm has changed since; look at it again",
    Outcome.ALREADY_ACKNOWLEDGED: "the alarm is already acknowledged",
}


class OrderHandler:
    def __init__(
        self,
        model: Model,
        standing: Standing,
        file: OrdersFile,
        on_change: Callable[[Standing], object],
    ) -> None:
        self.standing = standing
        self.failed = False  # to store the orders, at the last attempt
        self.flow_command_l_per_s = model.max_flow  # the latest, which Manual starts from
        self._model = model
        self._file = file
        self._on_change = on_change
        self._worker = Worker()
        self._one_at_a_time = asyncio.Lock()
        self._offs = 0

    @property
    def orders(self) -> Orders:
        return self.standing.orders

    def values(self) -> dict[str, float]:
        orders = self.orders._replace(manual_flow_l_per_s=self._manual_flow())
        return {name: order.read(orders, self._model) for name, order in ORDERS.items()}

    async def set(self, name: str, value: object) -> tuple[float, Outcome]:
        """Returns the old value too. A stored order takes effect once on disk, but Off at once."""
        if isinstance(value, bool) or not isinstance(value, int | float):
            return self.values()[name], Outcome.WRONG_TYPE
        if name == "Mode" and value == Mode.OFF:
            return self.values()[name], await self._switch_off()
        offs = self._offs
        async with self._one_at_a_time:
            return self.values()[name], await self._change(ORDERS[name], value, offs)

    async def check_stored(self) -> None:
        """For a front's start: the last one may have left other orders than those in force."""
        await self._attempt(partial(self._file.correct, self.standing))

    async def retry_storing(self) -> None:
        if self.failed and not self._one_at_a_time.locked():
            await self._store(self.standing)

    async def _switch_off(self) -> Outcome:
        self._offs += 1
        self._obey(Standing(switched_off(self.orders)))
        return Outcome.ACCEPTED if await self._store(self.standing) else Outcome.ACCEPTED_NOT_STORED

    async def _change(self, order: Order, written: float, offs: int) -> Outcome:
        """`offs` is their count when this write came. A later Off has the last word on the mode."""
        if (value := order.parse(written, self._model)) is None:
            return Outcome.OUT_OF_RANGE
        if value is Mode.ECONOMY and not self._model.battery.losses:
            return Outcome.NO_LOSS_MODEL
        while not isinstance(value, Mode) or offs == self._offs:
            wanted, offs = self._changed(order, value), self._offs
            if order.stored and not await self._store(wanted):
                # What was refused may yet reach the disk, so the orders in force must follow it.
                await self._store(self.standing)
                return Outcome.NOT_STORED
            if offs == self._offs:
                self._obey(wanted)
                return Outcome.ACCEPTED
        return Outcome.OVERTAKEN

    def _obey(self, standing: Standing) -> None:
        self.standing = standing
        self._on_change(standing)

    async def _store(self, standing: Standing) -> bool:
        """After a failure, only a real write shows that the disk is sound again."""
        put = self._file.write if self.failed else self._file.update
        return await self._attempt(partial(put, standing))

    async def _attempt(self, work: Callable[[], None]) -> bool:
        try:
            await self._worker.do(work, TIMEOUT_S)
        except (OSError, UserError) as error:
            if not self.failed:
                cause = error.strerror if isinstance(error, OSError) else error
                log.error("cannot write %s: %s; only Off is accepted", self._file.path, cause)
            self.failed = True
        else:
            self.failed = False
        return not self.failed

    def _changed(self, order: Order, value: Any) -> Standing:
        if isinstance(value, Mode):
            return Standing(self._in_mode(value))
        return self.standing._replace(orders=self.orders._replace(**{order.field: value}))

    def _in_mode(self, mode: Mode) -> Orders:
        """Manual starts from ManualFlow as it reads now. After Manual, that follows the pump again."""
        flow = self.orders.manual_flow_l_per_s
        if mode is Mode.MANUAL:
            flow = self._manual_flow()
        elif self.orders.mode is Mode.MANUAL:
            flow = None
        return self.orders._replace(mode=mode, manual_flow_l_per_s=flow)

    def _manual_flow(self) -> float:
        flow = self.orders.manual_flow_l_per_s or self.flow_command_l_per_s
        return clamp(flow, self._model.min_flow, self._model.max_flow)
