"""The simulated PLC behind a Modbus server."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gains.errors import UserError
from node import registers
from node.addresses import Address, check_can_listen
from node.pacing import Metronome
from plant_sim.plc import Plc

log = logging.getLogger(__name__)

_READ_INPUT_REGISTERS = 4
_WRITE_REGISTERS = (6, 16, 23)


class PlcServer:
    """With a period of 0 it runs in lock step: one sample for each change of the node's heartbeat."""

    def __init__(
        self, plc: Plc, period_s: float, after_tick: Callable[[], None] = lambda: None
    ) -> None:
        self.plc = plc
        self._period_s = period_s
        self._after_tick = after_tick

    @asynccontextmanager
    async def listening(self, address: Address) -> AsyncIterator[None]:
        check_can_listen(address, "--listen")
        no_bits = [SimData(0, values=False, datatype=DataType.BITS, readonly=True)]
        holding, inputs = (
            [SimData(0, count=count, datatype=DataType.REGISTERS)]
            for count in (registers.OUTPUT_COUNT, registers.INPUT_COUNT)
        )
        device = SimDevice(registers.UNIT_ID, (no_bits, no_bits, holding, inputs), action=self._act)
        server = ModbusTcpServer(device, address=address)
        if not await server.listen():
            raise UserError(f"cannot listen on {address}; choose another with --listen")
        try:
            yield
        finally:
            await server.shutdown()

    async def run(self) -> None:
        """Keep time until cancelled."""
        if not self._period_s:
            await asyncio.Event().wait()
        metronome = Metronome(self._period_s)
        while True:
            await metronome.wait()
            self._tick()

    async def _act(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        table: list[int],
        written: list[int] | list[bool] | None,
    ) -> None:
        """pymodbus calls this before each access, with the whole table that is accessed."""
        if function == _READ_INPUT_REGISTERS:
            table[: registers.INPUT_COUNT] = registers.encode_measurement(self.plc.measurement)
        elif written and function in _WRITE_REGISTERS:
            table[address : address + count] = written
            before = self.plc.node_heartbeat
            self.plc.command, self.plc.node_heartbeat = registers.decode_command(
                table[: registers.OUTPUT_COUNT]
            )
            if not self._period_s and self.plc.node_heartbeat != before:
                self._tick()

    def _tick(self) -> None:
        tripped = self.plc.watchdog_tripped
        self.plc.tick()
        if self.plc.watchdog_tripped and not tripped:
            log.warning("watchdog: no heartbeat from the node; full flow, no current")
        elif tripped and not self.plc.watchdog_tripped:
            log.info("watchdog: the node's heartbeat moves")
        self._after_tick()
