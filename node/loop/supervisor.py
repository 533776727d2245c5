"""Keeps the front process running, from the loop's process, without ever making the loop wait."""

import asyncio
import logging
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

from gains.design.table import GainTable
from gains.errors import UserError
from node.config.settings import Settings
from node.control.types import Button, Mode
from node.loop.backlog import Backlog
from node.loop.sampling import SampleLoop
from node.loop.start_orders import StartOrders
from node.process.sample import Sample
from node.runtime.channel import Channel
from node.runtime.worker import Worker
from node.storage.state.orders import Standing

log = logging.getLogger(__name__)

START_TIMEOUT_S = 120.0
SILENCE_TIMEOUT_S = 10.0  # a healthy front speaks every second
STOP_TIMEOUT_S = 4.0
DISK_TIMEOUT_S = 1.0
RESTART_DELAYS_S = (0.2, 30.0)  # first and longest


class Supervisor:
    def __init__(
        self,
        settings: Settings,
        tables: Sequence[GainTable],
        loops: Sequence[SampleLoop],
        start_orders: StartOrders,
    ) -> None:
        self.standing = [
            found or Standing(loop.orders)
            for found, loop in zip(start_orders.found, loops, strict=True)
        ]
        self._settings = settings
        self._tables = tables
        self._loops = loops
        self._files = start_orders.files
        self._worker = Worker()
        self._backlog = Backlog(loop.period_s for loop in loops)
        self._channel: Channel | None = None  # set while there is a front
        self._serving = False
        self._starts = 0
        self._began_at = time.time()

    def has_served(self) -> bool:
        """Whether OPC UA has begun to listen."""
        return self._starts > 0

    def publish(self, unit: int, sample: Sample) -> None:
        self._backlog.add(unit, sample)
        if self._channel:
            self._backlog.send(self._channel)

    async def run(self) -> None:
        """Until cancelled. Only a front that cannot start the first time ends the node."""
        delay_s = RESTART_DELAYS_S[0]
        while True:
            starts = self._starts
            ending = await self._run_front()
            if not self._starts:
                raise UserError(ending)
            healthy = self._starts > starts
            delay_s = RESTART_DELAYS_S[0] if healthy else min(2 * delay_s, RESTART_DELAYS_S[1])
            log.error("%s; control goes on, restarting it", ending)
            await asyncio.sleep(delay_s)

    async def _run_front(self) -> str:
        """Start the front and listen to it. Returns why it ended."""
        ours, theirs = socket.socketpair()
        channel = await Channel.open(ours)
        process = None
        try:
            with theirs:
                process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", "node.front", str(theirs.fileno())),
                    pass_fds=[theirs.fileno()],
                    stdin=asyncio.subprocess.DEVNULL,
                    process_group=0,  # Ctrl-C is for us; we then close the channel
                )
            channel.send(
                self._settings.model_dump(mode="json"),
                [[table.battery.model_dump(mode="json"), table.design] for table in self._tables],
                [standing.packed() for standing in self.standing],
                self._backlog.rewind(),
                self._began_at if self._starts else None,
            )
            self._channel = channel
            self._backlog.send(channel)
            return await self._listen(channel)
        except TimeoutError:
            return "the OPC UA process hangs"
        except OSError as error:
            return f"the OPC UA process cannot be started: {error.strerror}"
        finally:
            serving, self._serving, self._channel = self._serving, False, None
            channel.close()
            if process:
                await _end(process, STOP_TIMEOUT_S if serving else 0)
            if serving:
                with suppress(OSError):
                    await self._worker.do(self._secure_offs, DISK_TIMEOUT_S)

    async def _listen(self, channel: Channel) -> str:
        while True:
            async with asyncio.timeout(SILENCE_TIMEOUT_S if self._serving else START_TIMEOUT_S):
                messages = await channel.receive()
            if not messages:
                return "the OPC UA process ended"
            for message in messages:
                match message:
                    case "failed", reason:
                        return str(reason)
                    case "orders", unit, packed:
                        self.standing[unit] = Standing.unpacked(packed)
                        self._loops[unit].orders = self.standing[unit].orders
                    case "press", unit, name:
                        self._loops[unit].press(Button(name))
                    case "stored", number:
                        self._backlog.confirm(number)
            if not self._serving:
                self._serving = True
                self._starts += 1

    def _secure_offs(self) -> None:
        """A front may end with other orders on disk than those in force, and have no successor."""
        for unit, file in enumerate(self._files):
            if (standing := self.standing[unit]).orders.mode is Mode.OFF:
                with suppress(OSError, UserError):
                    file.correct(standing)


async def _end(process: asyncio.subprocess.Process, timeout_s: float) -> None:
    try:
        await _wait(process, timeout_s)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await _wait(process, STOP_TIMEOUT_S)  # a hanging disk can hold up even a kill


async def _wait(process: asyncio.subprocess.Process, timeout_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await process.wait()
