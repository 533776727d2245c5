"""The front's life: start the servers, pass samples in and orders out, end with the channel."""

import asyncio
import gc
import logging
import shlex
import socket
from contextlib import AsyncExitStack, closing
from functools import partial
from typing import Any

from gains.battery.model import Model
from gains.battery.parameters import Battery
from gains.design.choices import Design
from gains.errors import UserError
from node.config.settings import Settings, UnitSettings
from node.front.access import ServedPki, ServedUsers
from node.front.housekeeping import Housekeeping
from node.front.relay import Relay
from node.opcua.server import serving_opc_ua
from node.runtime.channel import Channel, Message
from node.runtime.logs import start_logging
from node.runtime.tasks import until_first_ends
from node.station.logins import Logins
from node.station.orders import OrderHandler
from node.station.recorder import Recorder
from node.station.station import Station
from node.station.totals import Totals
from node.storage.state.orders import OrdersFile, Standing
from node.sunspec.server import serving_sunspec
from node.web.server import serving_web

log = logging.getLogger(__name__)


def main(descriptor: int) -> None:
    asyncio.run(_run(socket.socket(fileno=descriptor)))


async def _run(end: socket.socket) -> None:
    with closing(await Channel.open(end)) as channel:
        if not (messages := await channel.receive()):
            return
        (settings, tables, standing, last_waiting, since), *samples = messages
        while last_waiting and not (samples and samples[-1][0] >= last_waiting):
            if not (messages := await channel.receive()):
                return
            samples += messages
        try:
            await Front(channel, settings, tables, standing).serve(samples, since)
        except UserError as error:
            channel.send("failed", str(error))
            while await channel.receive():
                pass


class Front:
    def __init__(
        self, channel: Channel, settings: Any, tables: list[tuple[Any, Design]], standing: list[Any]
    ) -> None:
        self._channel = channel
        self._settings = node = Settings.model_validate(settings)
        start_logging(node.log_format)
        self._recorder = Recorder(node)
        self._users = ServedUsers(node.state_dir)
        self._logins = Logins(self._users, node.insecure, self._recorder.add_event)
        self._pki = ServedPki(node.state_dir)
        self._stations = [
            self._station(index, unit, Model(Battery.model_validate(battery)), design, first)
            for index, (unit, (battery, design), first) in enumerate(
                zip(node.all_units, tables, standing, strict=True)
            )
        ]
        self._totals = Totals(node.state_dir, {s.name: s.model.battery for s in self._stations})

    async def serve(self, waiting: list[Message], since: float | None) -> None:
        settings, stations = self._settings, self._stations
        recorder, totals = self._recorder, self._totals
        identity = await self._pki.start(*settings.certificate_hosts)
        housekeeping = Housekeeping(
            settings, stations, identity, self._pki, self._users, recorder, totals
        )
        relay = Relay(self._channel, settings.speed, stations, recorder, totals, housekeeping)
        async with AsyncExitStack() as stack:
            stack.push_async_callback(recorder.close)
            stack.push_async_callback(totals.close)
            await housekeeping.start()
            await relay.catch_up(waiting, since)
            await stack.enter_async_context(
                serving_opc_ua(settings, stations, identity, self._pki, self._logins, recorder)
            )
            if settings.web != "off":
                await stack.enter_async_context(
                    serving_web(settings, stations, identity, self._logins, recorder)
                )
            if address := settings.sunspec_address:
                await stack.enter_async_context(serving_sunspec(address, stations))
            gc.freeze()
            await self._advise()
            await until_first_ends(
                housekeeping.report(partial(self._channel.send, "alive")),
                housekeeping.poll_the_disk(),
                relay.run(),
                relay.confirm(),
                recorder.run(),
                totals.run(),
            )

    def _station(
        self, index: int, unit: UnitSettings, model: Model, design: Design, first: Any
    ) -> Station:
        orders = OrderHandler(
            model,
            Standing.unpacked(first),
            OrdersFile(self._settings.state_dir, unit.unit, unit.first_orders()),
            lambda standing: self._channel.send("orders", index, standing.packed()),
        )
        return Station(
            unit,
            model,
            design,
            orders,
            lambda button: self._channel.send("press", index, button.value),
            self._logins,
            self._recorder,
            self._settings.record_every(unit),
        )

    async def _advise(self) -> None:
        settings = self._settings
        if not settings.insecure and not await self._users.refresh():
            folder = f"--state-dir {shlex.quote(str(settings.state_dir))}"
            log.warning("there are no users yet, so nobody can change anything. Next:")
            log.warning("  1. vrb-node user add NAME --role operator %s", folder)
            log.warning("  2. connect your OPC UA client once; it will be refused")
            log.warning("  3. vrb-node trust list %s", folder)
            log.warning("  4. vrb-node trust add THUMBPRINT %s", folder)
        log.info("OPC UA at %s", settings.endpoint)
