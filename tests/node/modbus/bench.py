"""Simulated PLCs and links in one process, with real sockets and pseudo-terminals between."""

import asyncio
import os
import pty
import tty
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress

from node.control.types import Command
from node.modbus.registers import RegisterMap
from node.modbus.requests import LinkError
from node.runtime.addresses import parse_plc
from plant_sim.plc.port import Port
from plant_sim.plc.server import PlcServer
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import free_port

OPEN = Command(4.0, 30.0, 30.0)


@contextmanager
def serial_cable():
    """Two pseudo-terminals, with what is written to each passed to the other."""
    loop, ends = asyncio.get_running_loop(), [pty.openpty(), pty.openpty()]
    for (ours, theirs), (other, _) in zip(ends, ends[::-1], strict=True):
        tty.setraw(theirs)
        loop.add_reader(ours, lambda a=ours, b=other: os.write(b, os.read(a, 4096)))
    try:
        yield [os.ttyname(theirs) for _, theirs in ends]
    finally:
        for ours, theirs in ends:
            loop.remove_reader(ours)
            os.close(ours)
            os.close(theirs)


@asynccontextmanager
async def serving(scheme, *servers):
    """The `plc` setting that leads to them, and their port. It has the first one's habits."""
    with ExitStack() as stack:
        if scheme == "rtu":
            near, far = (
                f"rtu://{end}?baud=9600&parity=N" for end in stack.enter_context(serial_cable())
            )
        else:
            near = far = f"{scheme}://127.0.0.1:{free_port()}"
        port = Port(servers, parse_plc(far), servers[0].habits)
        async with port.listening():
            yield near, port


async def attempt(link, heartbeat, command=OPEN):
    """A sample as the loop takes it. The measurement, if both the read and the write went well."""
    measurement = None
    with suppress(LinkError):
        measurement = await link.read()
    try:
        if link.reachable:
            await link.write(command, heartbeat)
    except LinkError:
        return None
    return measurement


def batteries(battery, count, habits=(), period_s=0):
    """With unit ids from 1, each charging with as many amperes."""
    return [
        PlcServer(
            Scenario(battery, lambda n=n: Constant(n), 0.5).build(),
            period_s,
            layout=RegisterMap(unit_id=n),
            habits=habits,
        )
        for n in range(1, count + 1)
    ]
