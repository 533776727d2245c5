"""A TCP port or a serial line with simulated PLCs behind it, and the habits of such ports.

pymodbus's own servers cannot be made to misbehave so. Its frames and requests do the rest.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Sequence, Set
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from gains.errors import UserError
from node.modbus.requests import NoConnection
from node.modbus.wire import open_serial
from node.runtime.addresses import Plc, SerialLine, cannot_listen, speaks_rtu
from plant_sim.plc.fault_coils import FaultCoils
from plant_sim.plc.faults import CONTROL_UNIT_ID
from plant_sim.plc.habits import GATEWAY_TIMEOUT_S, IDLE_S, LONG_GAP_S, SLOW_START_S
from plant_sim.plc.server import PlcServer

_PDUS = DecodePDU(is_server=True)
_FUNCTIONS = (1, 2, 3, 4, 5, 6, 15, 16, 22, 23)
STALE_S = 0.5  # after which a part of a frame is forgotten


class Port:
    def __init__(self, servers: Sequence[PlcServer], where: Plc, habits: Set[str]) -> None:
        self.where, self.habits = where, habits
        self.framer = FramerRTU(_PDUS) if speaks_rtu(where) else FramerSocket(_PDUS)
        self.clients: list[_Client] = []
        self._servers = {unit: server for server in servers for unit in server.memory.unit_ids}
        self._fault_coils = FaultCoils([server.plc.faults for server in servers])
        self._replied_at = -math.inf
        self._bus = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        loop, listener = asyncio.get_running_loop(), None
        try:
            if isinstance(self.where, SerialLine):
                await open_serial(self.where, _Client(self))
            else:
                listener = await loop.create_server(lambda: _Client(self), *self.where)
        except NoConnection as error:
            raise UserError(f"{self.where}: {error}; choose another with --listen") from None
        except OSError as error:
            raise cannot_listen(self.where, "--listen", error) from None
        try:
            yield
        finally:
            if listener:
                listener.close()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)  # and lets late guests in
            for client in self.clients[:]:
                client.close()

    def take(self, client: "_Client", unit_id: int, transaction: int, pdu: bytes) -> None:
        gap_s = LONG_GAP_S if "long-gap" in self.habits else 0.0
        if "strict-gap" in self.habits:
            gap_s = max(gap_s, 3.5 * 10 / getattr(self.where, "baud", 9600))
        if client.heard_at - self._replied_at >= gap_s:
            self._tasks.add(
                task := asyncio.create_task(self._serve(client, unit_id, transaction, pdu))
            )
            task.add_done_callback(self._tasks.discard)

    async def _serve(self, client: "_Client", unit_id: int, transaction: int, pdu: bytes) -> None:
        if (server := self._servers.get(unit_id)) and "one-bus" in self.habits:
            async with self._bus:
                if client not in self.clients:
                    return
                if (reply := await self._answer_of(server, client, unit_id, pdu)) is None:
                    await asyncio.sleep(GATEWAY_TIMEOUT_S)
                    reply = _exception(pdu, ExcCodes.GATEWAY_NO_RESPONSE)
        elif server:
            reply = await self._answer_of(server, client, unit_id, pdu)
        elif unit_id == CONTROL_UNIT_ID:
            reply = await _answer(self._fault_coils, unit_id, pdu)
        elif speaks_rtu(self.where) or "mute-gateway" in self.habits:
            reply = None
        else:
            reply = _exception(pdu, ExcCodes.GATEWAY_NO_RESPONSE)
        if reply is None:
            return
        if "late-bridge" in self.habits and self.clients:
            client = self.clients[-1]
        self._replied_at = asyncio.get_running_loop().time()
        client.reply(self.framer.encode(reply, unit_id, transaction))

    async def _answer_of(
        self, server: PlcServer, client: "_Client", unit_id: int, pdu: bytes
    ) -> bytes | None:
        if "link-lost" in server.plc.faults and not isinstance(self.where, SerialLine):
            client.close()
        if server.plc.faults & {"link-lost", "link-silent"}:
            return None
        reply = await _answer(server, unit_id, pdu)
        if "wrong-count" in self.habits and reply[0] in (3, 4):
            reply = bytes([reply[0], reply[1] + 2]) + reply[2:]
        if delay_s := server.delay_s:
            await asyncio.sleep(delay_s)
        return reply


def listening(server: PlcServer, where: Plc) -> AbstractAsyncContextManager[None]:
    """One PLC, alone at that place."""
    return Port([server], where, server.habits).listening()


class _Client(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, port: Port) -> None:
        self._port, self._loop = port, asyncio.get_running_loop()
        self._habits = port.habits
        self._connects = not isinstance(port.where, SerialLine)
        self._heard = b""
        self.heard_at = self._opened_at = self._loop.time()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, others = cast(asyncio.Transport, transport), self._port.clients[:]
        self._port.clients.append(self)
        if others and "refuses-second" in self._habits:
            self.close()
        for other in others if "drops-first" in self._habits else ():
            other.close()

    def connection_lost(self, exc: Exception | None) -> None:
        if self in self._port.clients:
            self._port.clients.remove(self)

    def close(self) -> None:
        self._transport.close()
        self.connection_lost(None)

    def data_received(self, data: bytes) -> None:
        now = self._loop.time()
        self._heard = self._heard * (now - self.heard_at < STALE_S) + data
        self.heard_at = now
        if "echo" in self._habits:
            self._transport.write(data)
        while self._heard:
            used, unit_id, transaction, pdu = self._port.framer.decode(self._heard)
            if not used:
                return
            self._heard = self._heard[used:]
            if pdu and not self._is_deaf():
                self._port.take(self, unit_id, transaction, pdu)

    def reply(self, frame: bytes) -> None:
        if self not in self._port.clients:
            return
        self._transport.write(frame)
        if self._connects and "closes-always" in self._habits:
            self.close()
        elif self._connects and "closes-idle" in self._habits:
            self._loop.call_later(IDLE_S, self._close_if_idle, self.heard_at)

    def _close_if_idle(self, heard_at: float) -> None:
        if self.heard_at == heard_at:
            self.close()

    def _is_deaf(self) -> bool:
        if "slow-start" in self._habits and self.heard_at - self._opened_at < SLOW_START_S:
            return True
        return "ignores-second" in self._habits and self._port.clients[:1] != [self]


async def _answer(store: Any, unit_id: int, pdu: bytes) -> bytes:
    if pdu[0] not in _FUNCTIONS:
        return _exception(pdu, ExcCodes.ILLEGAL_FUNCTION)
    try:
        reply = await _PDUS.decode(pdu).datastore_update(store, unit_id)
    except ModbusException:
        return _exception(pdu, ExcCodes.ILLEGAL_VALUE)
    return bytes([reply.function_code]) + _PDUS.encode(reply)


def _exception(pdu: bytes, code: ExcCodes) -> bytes:
    return bytes([pdu[0] | 0x80, code])
