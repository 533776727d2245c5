"""The front's life: start the server, pass samples in and orders out, end with the channel."""

import asyncio
import gc
import logging
import socket
import time

from gains.battery import Battery
from gains.errors import UserError
from gains.model import Model
from node.channel import Channel
from node.desk import Desk
from node.logs import start_logging
from node.opcua.server import OpcUaServer
from node.pacing import period_s
from node.settings import Settings
from node.snapshot import Quality, Snapshot, no_readings
from node.state import StoredOrders, orders_path
from node.tasks import until_first_ends

log = logging.getLogger(__name__)

PING_S = 1.0
PUBLISH_GAP_S = (
    0.02  # faster samples are thinned, so that a fast simulation leaves time for clients
)


def main(descriptor: int) -> None:
    start_logging()
    asyncio.run(_run(socket.socket(fileno=descriptor)))


async def _run(end: socket.socket) -> None:
    channel = await Channel.open(end)
    if not (messages := await channel.receive()):
        return
    settings_data, battery_data, orders_data = messages[0]
    settings = Settings.model_validate(settings_data)
    model = Model(Battery.model_validate(battery_data))

    def send_orders() -> None:
        channel.send("orders", StoredOrders.of(desk.orders).model_dump(mode="json"))

    async def ping() -> None:
        while True:
            send_orders()
            await asyncio.sleep(PING_S)

    orders = StoredOrders.model_validate(orders_data).orders()
    desk = Desk(model, orders, orders_path(settings.state_dir, settings.unit), send_orders)
    server = OpcUaServer(settings, model, desk)
    try:
        await server.start()
    except UserError as error:
        channel.send("failed", str(error))
        await channel.receive()
        return
    gc.freeze()
    log.info("OPC UA at %s", settings.endpoint)
    patience_s = 3 * period_s(settings.sample_time_s, settings.speed) + 2 * settings.plc_timeout_s
    await until_first_ends(ping(), _relay(channel, desk, server, patience_s))
    await server.stop()


async def _relay(channel: Channel, desk: Desk, server: OpcUaServer, patience_s: float) -> None:
    while True:
        try:
            async with asyncio.timeout(patience_s):
                messages = await channel.receive()
        except TimeoutError:
            await server.unit.publish(no_readings(Quality.NO_LINK), time.time())
            continue
        if not messages:
            return
        snapshot = Snapshot(*messages[-1][1:])
        readings = snapshot.readings()
        if (l_per_min := readings["FlowCommand"].value) is not None:
            desk.flow_command_l_per_s = l_per_min / 60
        await server.unit.publish(readings, snapshot.time)
        await asyncio.sleep(PUBLISH_GAP_S)
