"""`vrb-sim serve`: several batteries, each at its own port or all on one line."""

import logging
from collections.abc import Collection, Sequence
from contextlib import AsyncExitStack

from gains.errors import UserError
from node.modbus.registers import RegisterMap
from node.runtime import addresses
from node.runtime.pacing import stop_on_signals
from node.runtime.tasks import until_first_ends
from plant_sim.plc.faults import CONTROL_UNIT_ID
from plant_sim.plc.port import Port
from plant_sim.plc.program import Plc
from plant_sim.plc.server import PlcServer

log = logging.getLogger(__name__)


async def serve(
    plcs: Sequence[Plc],
    period_s: float,
    layout: RegisterMap,
    where: addresses.Plc,
    habits: Collection[str],
    about: str,
) -> None:
    """Until a signal."""
    stop, count = stop_on_signals(), len(plcs)
    one_line = "one-line" in habits or addresses.speaks_rtu(where)
    layouts = _with_consecutive_ids(layout, count) if one_line else [layout] * count
    servers = [
        PlcServer(plc, period_s, layout=own, habits=habits)
        for plc, own in zip(plcs, layouts, strict=True)
    ]
    if one_line or isinstance(where, addresses.SerialLine):
        ports = [Port(servers, where, set(habits))]
    elif where.port + count > 0x10000:
        raise UserError(f"--units {count} needs that many TCP ports from --listen onward")
    else:
        ports = [
            Port([server], where._replace(port=where.port + i), set(habits))
            for i, server in enumerate(servers)
        ]
    for plc in plcs:
        plc.reboot()
    async with AsyncExitStack() as stack:
        for port in ports:
            await stack.enter_async_context(port.listening())
        places = " to ".join(dict.fromkeys(str(port.where) for port in (ports[0], ports[-1])))
        log.info("simulated PLC at %s: %s", places, about)
        await until_first_ends(*(server.run() for server in servers), stop.wait())


def _with_consecutive_ids(layout: RegisterMap, count: int) -> list[RegisterMap]:
    if count > 1 and {point.unit_id for point in layout.points().values()} != {layout.unit_id}:
        raise UserError("--units on one line needs a --map whose signals have no unit_id")
    if count > 1 and layout.unit_id + count > CONTROL_UNIT_ID:
        raise UserError(f"--units {count} needs that many unit ids below {CONTROL_UNIT_ID}")
    return [layout.model_copy(update={"unit_id": layout.unit_id + i}) for i in range(count)]
