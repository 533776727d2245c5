"""`vrb-node run`: the loops' process."""

import asyncio
import gc
import logging
from contextlib import suppress
from functools import partial

from gains.design.table import GainTable
from gains.errors import UserError
from node.config.settings import Settings, UnitSettings
from node.config.tables import checked_tables
from node.loop.listening import check_addresses
from node.loop.sampling import SampleLoop
from node.loop.start_orders import StartOrders
from node.loop.supervisor import Supervisor
from node.loop.systemd import notify_systemd
from node.modbus.line import Lines
from node.runtime.logs import start_logging
from node.runtime.pacing import stop_on_signals
from node.runtime.tasks import until_first_ends
from node.runtime.worker import Worker
from node.storage.state.energy import load_energy
from node.storage.state.learnt import load_learnt
from node.storage.state.lock import FolderLock
from node.storage.state.orders import Standing

log = logging.getLogger(__name__)

MAX_STAGGER_S = 1.0
DISK_TIMEOUT_S = 2.0
DISK_RETRY_S = 1.0


def run(settings: Settings) -> None:
    """Everything that can be refused is refused before the pump is touched."""
    start_logging(settings.log_format)
    tables = checked_tables(settings)
    check_addresses(settings)
    with FolderLock(settings.state_dir) as lock:
        lock.take()
        asyncio.run(_serve(settings, tables, lock))
    log.info("stopped")


async def _serve(settings: Settings, tables: list[GainTable], lock: FolderLock) -> None:
    stop = stop_on_signals()
    start_orders = StartOrders(settings)
    units = zip(settings.all_units, tables, start_orders.found, strict=True)
    lines = Lines()
    loops = [_loop(settings, lines, *each) for each in units]
    if settings.insecure:
        log.warning("insecure: anyone who can reach %s can change the pump", settings.endpoint)
    supervisor = Supervisor(settings, tables, loops, start_orders)
    gc.freeze()
    # The units' deadlines are spread over the period, so that none queues behind the others.
    running = (
        loop.run(partial(supervisor.publish, i), min(loop.period_s, MAX_STAGGER_S) * i / len(loops))
        for i, loop in enumerate(loops)
    )
    supervising = _supervise(supervisor, start_orders, lock)
    await until_first_ends(
        *running, supervising, notify_systemd(supervisor.has_served), stop.wait()
    )


async def _supervise(supervisor: Supervisor, start_orders: StartOrders, lock: FolderLock) -> None:
    """The start is noted before a front can take any order. The loops do not wait for that."""
    worker = Worker()
    with suppress(OSError):
        await worker.do(start_orders.note, DISK_TIMEOUT_S)
    await until_first_ends(supervisor.run(), _settle_in(lock, start_orders, supervisor, worker))


async def _settle_in(
    lock: FolderLock, start_orders: StartOrders, supervisor: Supervisor, worker: Worker
) -> None:
    """Until cancelled. What the disk refused at the start is done as soon as it allows."""
    while True:
        with suppress(OSError, UserError):
            if not lock.held:
                await worker.do(lock.take, DISK_TIMEOUT_S)
            if lock.held and not start_orders.noted:
                await worker.do(
                    partial(start_orders.note_later, supervisor.standing[:]), DISK_TIMEOUT_S
                )
        await asyncio.sleep(DISK_RETRY_S)


def _loop(
    settings: Settings, lines: Lines, unit: UnitSettings, table: GainTable, found: Standing | None
) -> SampleLoop:
    orders = found.orders if found else unit.first_orders()
    stored = found and found.known
    log.info(
        "%s: battery %s, %s design, sample time %g s, mode %s, X_s %g%s",
        *(unit.unit, table.battery.name, table.design, table.sample_time_s),
        *(orders.mode.name.title(), orders.setpoint, " (as last written)" if stored else ""),
    )
    if unit.shadow:
        log.warning("%s: shadow: nothing is written, so the node is not in control", unit.unit)
    if table.design == "paper":
        log.warning("%s: the paper design has no certificate and amplifies sensor noise", unit.unit)
    if not table.battery.losses:
        log.warning("%s: the battery has no [losses], so no Economy and no pump energy", unit.unit)
    energy = load_energy(settings.state_dir, unit.unit)
    learnt = load_learnt(settings.state_dir, unit.unit, table.battery)
    return SampleLoop(unit, table, orders, settings.speed, energy, learnt, lines)
