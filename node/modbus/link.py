"""One battery's link to its PLC, and to any other devices of its map. The next sample is the retry."""

import asyncio
import logging
import math
from collections.abc import Sequence

from node.control.types import Command
from node.modbus.blocks import Block
from node.modbus.codec import Codec
from node.modbus.device import OVERDUE, Device, Pace
from node.modbus.line import Lines
from node.modbus.readback import ReadBack
from node.modbus.requests import LinkError, Unreachable
from node.points.measurement import Measurement
from node.points.plc import SENSORS

log = logging.getLogger(__name__)


class PlcLink:
    def __init__(
        self,
        url: str,
        codec: Codec,
        timeout_s: float,
        period_s: float = 0.0,
        lines: Lines | None = None,
    ) -> None:
        """Links that are given the same `lines` share what leads to the same place."""
        self.url = url
        self.reachable = False  # whether a write has any chance
        self._codec = codec
        self._unit_id = codec.layout.unit_id
        self._pace = Pace(timeout_s, period_s or timeout_s, codec.layout.frame_gap_ms / 1000)
        line = (lines or Lines()).to(url)
        self._devices = {b.unit_id: Device(line, self._pace) for b in (*codec.reads, *codec.writes)}
        self._read_back = ReadBack(codec.writes)
        self._lost_modules: set[int] = set()

    @property
    def has_second_writer(self) -> bool:
        return self._read_back.second_writer

    def close(self) -> None:
        self.reachable = False
        for device in self._devices.values():
            device.close()

    async def read(self) -> Measurement:
        overdue_at = asyncio.get_running_loop().time() + OVERDUE * self._pace.period_s
        values: dict[str, float] = {}
        lost: dict[int, LinkError] = {}
        self.reachable = True
        for block in self._codec.reads:
            if block.unit_id != self._unit_id and block.points.keys() <= SENSORS.keys():
                await self._read_module(block, values, lost, overdue_at)
            else:
                block.decode(await self._read_block(block), values)
        if lost and lost.keys() >= {block.unit_id for block in self._codec.reads}:
            raise next(iter(lost.values()))
        self._report(lost)
        return await self._completed(values)

    async def _completed(self, values: dict[str, float]) -> Measurement:
        measurement = self._codec.measurement(values)
        if not (measurement.watchdog_tripped or measurement.local_control):
            await self._read_outputs_back()  # otherwise the PLC may be writing them, by right
        return measurement

    async def write(self, command: Command, heartbeat: int) -> None:
        """It stops at the first failure, so that the heartbeat vouches for all the rest."""
        raws = self._codec.raws(command, heartbeat)
        images = [block.encode(raws) for block in self._codec.writes]
        self._read_back.writing(images)
        for request in self._codec.write_requests(images):
            await self._devices[request.unit_id].ask(request)
        self._read_back.written()

    async def _read_block(self, block: Block) -> Sequence[int]:
        try:
            return await self._devices[block.unit_id].read(block.request)
        except Unreachable as error:
            if block.unit_id != self._unit_id:
                raise LinkError(f"unit {block.unit_id}: {error}") from None
            self.reachable = False
            raise

    async def _read_module(
        self, block: Block, values: dict[str, float], lost: dict[int, LinkError], overdue_at: float
    ) -> None:
        """A module that has only sensors costs no more than those when it fails."""
        if block.unit_id not in lost:
            try:
                device = self._devices[block.unit_id]
                block.decode(await device.read(block.request, overdue_at), values)
                return
            except LinkError as error:
                lost[block.unit_id] = error
        values |= dict.fromkeys(block.points, math.inf)

    async def _read_outputs_back(self) -> None:
        for block in self._read_back.due():
            try:
                held = await self._devices[block.unit_id].read(block.request)
            except LinkError:
                self._read_back.cannot_read(block)
                return
            self._read_back.compare(block, held)

    def _report(self, lost: dict[int, LinkError]) -> None:
        for unit_id in lost.keys() - self._lost_modules:
            log.warning(
                "%s, unit %d: %s; its sensors have failed", self.url, unit_id, lost[unit_id]
            )
        self._lost_modules = set(lost)


class ShadowLink(PlcLink):
    """It never writes, and reads the pump's reference where another would write it."""

    async def write(self, command: Command, heartbeat: int) -> None:
        """The command is only published."""

    async def _completed(self, values: dict[str, float]) -> Measurement:
        for block in self._codec.pump_reads:
            block.decode(await self._read_block(block), values)
        return self._codec.measurement(values)
