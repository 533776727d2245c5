"""The sample loop: read, decide, write, hand over."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from node.control.controller import Controller
from node.control.types import Command, Orders
from node.link import LinkError, PlcLink
from node.pacing import Metronome
from node.signals import Sample
from node.snapshot import Snapshot

log = logging.getLogger(__name__)

RETRY_S = 0.1  # the least time between attempts to reach the PLC, at any speed


class SampleLoop:
    def __init__(
        self, controller: Controller, link: PlcLink, orders: Orders, period_s: float
    ) -> None:
        self.orders = orders
        self._controller = controller
        self._link = link
        self._period_s = period_s
        self._heartbeat = 0
        self._command: Command | None = None
        self._link_up: bool | None = None

    async def run(self, publish: Callable[[Snapshot], None]) -> None:
        """Until cancelled. `publish` must not block."""
        metronome = Metronome(self._period_s)
        try:
            while True:
                publish(await self.sample())
                if not self._link_up and self._period_s < RETRY_S:
                    await asyncio.sleep(RETRY_S)
                await metronome.wait()
        finally:
            await self._part()

    async def sample(self) -> Snapshot:
        self._heartbeat += 1
        measurement, problem = None, None
        try:
            measurement = await self._link.read()
        except LinkError as error:
            problem = error
        read_at = time.time()
        decision = self._controller.step(measurement, self.orders)
        self._command = decision.command
        if self._link.connected:
            try:
                await self._link.write(decision.command, self._heartbeat)
            except LinkError as error:
                problem = problem or error
        self._report(problem)
        return Snapshot.of(Sample(decision, self._heartbeat), read_at, link_up=problem is None)

    def _report(self, problem: LinkError | None) -> None:
        """Log changes only."""
        if problem and self._link_up is not False:
            log.warning("PLC at %s: %s; values are Bad, retrying", self._link.url, problem)
        elif not problem and not self._link_up:
            log.info("PLC at %s: connected", self._link.url)
        self._link_up = problem is None

    async def _part(self) -> None:
        """Stop the current now, rather than five samples later by the PLC's watchdog."""
        if self._command and self._link.connected:
            with suppress(LinkError):
                last = replace(self._command, charge_limit_a=0.0, discharge_limit_a=0.0)
                await self._link.write(last, self._heartbeat + 1)
        self._link.close()
