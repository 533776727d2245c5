"""`vrb-sim demo`: the simulated plant here, the real node as a child, and OPC UA between."""

import asyncio
import os
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gains.errors import UserError
from node.opcua.client import connect
from node.process.signals import SIGNALS
from node.runtime.addresses import (
    DEFAULT_ENDPOINT,
    DEFAULT_WEB,
    Address,
    check_can_listen,
    free_address,
    free_port,
    parse_address,
)
from node.runtime.lifetime import die_with_parent
from node.runtime.pacing import stop_on_signals
from node.runtime.tasks import being_cancelled, until_first_ends
from plant_sim.commands.view import StatusView
from plant_sim.plc.port import listening
from plant_sim.plc.program import Plc
from plant_sim.plc.server import PlcServer
from plant_sim.scenarios.demand import Constant, Cycles

REFRESH_S = 0.2
OTHER_SETPOINT = 0.07


class Places(NamedTuple):
    """Where each part listens. One that is not given gets a free port, the usual one if it can."""

    endpoint: str | None
    web: str | None
    plc: Address | None


async def run_demo(plc: Plc, node_flags: Sequence[str], places: Places, cycles: int | None) -> None:
    """The plant runs in lock step, so the node's speed is the demo's and no hiccup upsets it."""
    stop, finished, watched = stop_on_signals(), asyncio.Event(), asyncio.Event()
    endpoint = places.endpoint or _usual(DEFAULT_ENDPOINT)
    web, address = (
        places.web or _usual(DEFAULT_WEB),
        places.plc or Address("127.0.0.1", free_port()),
    )
    check_can_listen(address, "--plc")
    view = StatusView(plc)
    ended_at_s: list[float] = []

    def count_cycles() -> None:
        if cycles and isinstance(plc.demand, Cycles) and plc.demand.completed >= cycles:
            plc.demand = Constant(0)  # the node runs on while everything shuts down
            ended_at_s.append(plc.time_s)
            finished.set()

    async def finish() -> None:
        await finished.wait()
        await watched.wait()

    view.say("Starting the plant and the node ...")
    flags = [*node_flags, "--plc", f"tcp://{address}", "--endpoint", endpoint, "--web", web]
    async with listening(PlcServer(plc, 0, count_cycles), address), _node(flags, plc) as node:
        with view:
            await until_first_ends(
                stop.wait(),
                finish(),
                _relay_log(node, view, stop),
                _watch(endpoint, web, view, watched),
            )
    done = f"Finished {cycles} cycle{'s' * (cycles != 1)}" if finished.is_set() else "Stopped"
    view.say(f"{done} after {min([*ended_at_s, plc.time_s]) / 3600:.1f} h of battery time.")


def _usual(url: str) -> str:
    scheme = url.partition(":")[0]
    return f"{scheme}://{free_address(parse_address(url, scheme))}"


@asynccontextmanager
async def _node(flags: Sequence[str], plc: Plc) -> AsyncIterator[asyncio.subprocess.Process]:
    """With none of the user's VRB_* settings, which may describe a real battery."""
    environment = {key: value for key, value in os.environ.items() if key[:4].upper() != "VRB_"}
    environment["VRB_SAMPLE_TIME_S"] = str(plc.plant.sample_time_s)
    with tempfile.TemporaryDirectory(prefix="vrb-demo-") as state_dir:
        node = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "node", "run", "--insecure", "--state-dir", state_dir),
            *flags,
            env=environment,
            stderr=asyncio.subprocess.PIPE,
            process_group=0,
            preexec_fn=partial(die_with_parent, signal.SIGTERM),
        )
        try:
            yield node
        finally:
            with suppress(ProcessLookupError):
                node.terminate()
            await node.communicate()


async def _relay_log(
    node: asyncio.subprocess.Process, view: StatusView, stop: asyncio.Event
) -> None:
    assert node.stderr is not None
    async for data in node.stderr:
        line = data.decode(errors="replace").rstrip()
        if line.startswith(prefix := "vrb-node: error: "):
            raise UserError(line.removeprefix(prefix))
        if " INFO " not in line:
            view.say(f"node: {line}")
    if not stop.is_set():
        raise UserError("the node has ended; its last lines are above")


async def _watch(endpoint: str, web: str, view: StatusView, watched: asyncio.Event) -> None:
    while not being_cancelled():
        with suppress(UserError):  # the node's OPC UA server is starting, or restarting
            async with connect(endpoint, "VRB1") as unit:
                if not watched.is_set():
                    view.say(_welcome(endpoint, web))
                while not being_cancelled():
                    values = {v.signal.name: v for v in await unit.read(list(SIGNALS.values()))}
                    if values["State"].value is not None:
                        view.show(values)
                        watched.set()
                    await asyncio.sleep(REFRESH_S)
        await asyncio.sleep(REFRESH_S)


def _welcome(endpoint: str, web: str) -> str:
    beside = str(Path(sys.executable).with_name("vrb-node"))
    on_path = shutil.which("vrb-node")
    command = beside if on_path != beside and Path(beside).exists() else "vrb-node"
    return (
        f"\nOperator page:   {web}\n"
        f"OPC UA endpoint: {endpoint}\n"
        "Paste this into another terminal to change the setpoint:\n"
        f"  {shlex.quote(command)} write ConversionSetpoint {OTHER_SETPOINT} --endpoint {endpoint}\n"
        "Ctrl-C stops the demo.\n"
    )
