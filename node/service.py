"""`vrb-node run`: the loop's process."""

import asyncio
import gc
import logging

from gains.closed_loop import is_certified
from gains.errors import UserError
from gains.table import GainTable
from node.addresses import check_can_listen, parse_address
from node.control.controller import Controller
from node.control.types import Orders
from node.link import PlcLink
from node.logs import start_logging
from node.loop import SampleLoop
from node.pacing import period_s, stop_on_signals
from node.settings import Settings
from node.state import StoredOrders, exclusive, load, orders_path
from node.supervisor import Supervisor
from node.tasks import until_first_ends

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    """Everything that can be refused is refused before the pump is touched."""
    start_logging()
    table = settings.table()
    certified = is_certified(table)
    if not certified and table.design != "paper":
        raise UserError(
            f"{settings.gains} has no certificate that holds for its gains; "
            f"run `vrb-gains verify {settings.gains}`, or make the table again"
        )
    check_can_listen(parse_address(settings.endpoint, "opc.tcp"), "--endpoint")
    with exclusive(settings.state_dir):
        stored = load(orders_path(settings.state_dir, settings.unit), StoredOrders)
        orders = stored.orders() if stored else settings.first_orders()
        log.info(
            "%s: battery %s, %s design, sample time %g s, mode %s, X_s %g%s",
            *(settings.unit, table.battery.name, table.design, table.sample_time_s),
            *(orders.mode.name.title(), orders.setpoint, " (as last written)" if stored else ""),
        )
        if not certified:
            log.warning("the paper design has no stability certificate and amplifies sensor noise")
        if settings.insecure:
            log.warning("insecure: anyone who can reach %s can change the pump", settings.endpoint)
        asyncio.run(_serve(settings, table, orders))
        log.info("stopped")


async def _serve(settings: Settings, table: GainTable, orders: Orders) -> None:
    link = PlcLink(settings.plc, settings.plc_timeout_s)
    loop = SampleLoop(
        Controller(table), link, orders, period_s(settings.sample_time_s, settings.speed)
    )
    supervisor = Supervisor(settings, table.battery, loop)
    gc.freeze()
    await until_first_ends(loop.run(supervisor.publish), supervisor.run(), stop_on_signals().wait())
