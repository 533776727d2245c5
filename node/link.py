"""The Modbus link to one PLC. It retries nothing: the next sample is the retry."""

from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from node import registers
from node.addresses import parse_address
from node.control.types import Command, Measurement


class LinkError(Exception):
    """Why an exchange with the PLC failed."""


class PlcLink:
    def __init__(self, url: str, timeout_s: float) -> None:
        self.url = url
        host, port = parse_address(url, "tcp")
        self._client = AsyncModbusTcpClient(
            host, port=port, timeout=timeout_s, retries=0, reconnect_delay=0
        )

    @property
    def connected(self) -> bool:
        return self._client.connected

    def close(self) -> None:
        self._client.close()

    async def read(self) -> Measurement:
        if not self.connected and not await self._client.connect():
            raise LinkError("cannot connect")
        reply = await self._ask(
            lambda: self._client.read_input_registers(
                0, count=registers.INPUT_COUNT, device_id=registers.UNIT_ID
            )
        )
        if len(reply.registers) != registers.INPUT_COUNT:  # pymodbus accepts a short reply
            raise LinkError(f"it sent {len(reply.registers)} of {registers.INPUT_COUNT} registers")
        return registers.decode_measurement(reply.registers)

    async def write(self, command: Command, heartbeat: int) -> None:
        values = registers.encode_command(command, heartbeat)
        await self._ask(
            lambda: self._client.write_registers(0, values, device_id=registers.UNIT_ID)
        )

    async def _ask(self, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        try:
            reply = await request()
        except (ModbusException, OSError):
            self.close()  # pymodbus would go on calling a silent peer connected
            raise LinkError("no answer") from None
        if reply.isError():
            raise LinkError(f"it answered with Modbus exception {reply.exception_code}")
        return reply
