"""How long things take. Each benchmark returns whether its target is met, and its figures."""

import asyncio
import os
import random
import socket
import time
import timeit
from itertools import product
from operator import truediv
from statistics import fmean, median

import numpy as np
from pymodbus.client import AsyncModbusTcpClient
from scipy.linalg import solve_discrete_are

from benchmarks.replay_plc import SAMPLES
from benchmarks.scale import BARE_SERVER
from gains.battery.model import Direction
from gains.design.table import select_table
from node.config.settings import UnitSettings
from node.control.flow.law import PaperLaw, Situation
from node.control.types import Mode, Orders, State
from node.loop.sampling import SampleLoop
from node.runtime.addresses import Address
from node.runtime.channel import Channel
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario, scored_scenario
from tests.rig import ROOT, score_through_sockets, until


async def law(rig):
    """The whole step: ρ, u*, the 32 weights, the blend and the integrator. The baseline is one solve."""
    table = select_table(design="paper")
    paper, now = PaperLaw(table), Situation(Direction.CHARGE, 0.14, 0.65, 0.699, 20.0, None, 20.0)
    problem = (
        *paper.embedding.augmented(paper.terms(now).rho),
        np.diag(table.weights.q),
        table.weights.r,
    )
    rounds = [
        (
            timeit.timeit(lambda: paper.flow(now), number=2000) / 2000,
            timeit.timeit(lambda: solve_discrete_are(*problem), number=50) / 50,
        )
        for _ in range(15)
    ]
    ours, scipy = np.median(rounds, axis=0)
    return (
        scipy / ours >= 30,
        f"{scipy / ours:.0f} times faster: {ours * 1e6:.1f} µs against {scipy * 1e6:.0f} µs",
    )


async def sample(rig):
    """Judged on one core: on some machines the time to wake another hides all the rest."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        node_s, bare_s = await time_samples(rig, Orders())
        economy = truediv(*await time_samples(rig, Orders(mode=Mode.ECONOMY)))
    finally:
        os.sched_setaffinity(0, cores)
    across = truediv(*await time_samples(rig, Orders()))
    return node_s <= 1.75 * bare_s, (
        f"{node_s / bare_s:.2f} times: {node_s * 1e6:.0f} µs against {bare_s * 1e6:.0f} µs; "
        f"{across:.2f} times on any core; {economy:.2f} times in Economy"
    )


async def time_samples(rig, orders):
    """The node's and the bare client's, in alternating blocks, against one server in its own process."""
    server = rig.start(
        "python", "-m", "benchmarks.replay_plc", rig.plc_address.port, orders.mode.name, cwd=ROOT
    )
    await server.says("up")
    loop = SampleLoop(UnitSettings(plc=f"tcp://{rig.plc_address}"), select_table(), orders, "max")
    ours, theirs = socket.socketpair()
    channel = await Channel.open(ours)
    bare = AsyncModbusTcpClient(rig.plc_address.host, port=rig.plc_address.port)
    await bare.connect()

    async def whole():
        channel.send(0, (await loop.sample()).packed())

    async def exchange():
        await bare.read_input_registers(0, count=14)
        await bare.write_registers(0, [0] * 7)

    times = {whole: [], exchange: []}
    for _, work in product(range(SAMPLES // 50), times):
        for _ in range(50):
            began = time.perf_counter()
            await work()
            times[work].append(time.perf_counter() - began)
        if work is whole:
            theirs.recv(1 << 20)
    last = (await loop.sample()).decision
    assert last.state is State.CHARGING, "the replay did not exercise the law"
    for each in (bare, channel, theirs):
        each.close()
    await loop.part()
    await server.stop()
    return median(times[whole]), median(times[exchange])


def slow_plc():
    return Scenario(select_table().battery, lambda: Constant(1), soc=0.5).build()


async def write_to_modbus(rig):
    """From sending the write to the PLC's holding it, at τ = 0.1 s and random phases."""
    plc, chance, arrived, delays = slow_plc(), random.Random(0), {}, []
    async with rig.plant_here(
        plc,
        after_tick=lambda: arrived.setdefault(round(plc.command.pump_v, 4), time.perf_counter()),
    ):
        await rig.node(speed=1, env={"VRB_SAMPLE_TIME_S": "0.1"})
        async with rig.tags() as tags:
            await tags.write(("ManualFlow", 0.9), ("Mode", 1))
            await tags.reaches("FlowCommand", 0.9)
            for step in range(100):
                await asyncio.sleep(chance.uniform(0, 0.1))
                volts, began = round(3.5 + step / 100, 4), time.perf_counter()
                await tags.write(("ManualFlow", (volts - 1.743) / 1.838))
                delays.append((await until(lambda v=volts: arrived.get(v)) - began) / 0.1)
    return max(
        delays
    ) <= 2, f"{max(delays):.2f} samples at most, {median(delays):.2f} at the median"


async def first_command(rig):
    """A restart, since a first start also makes two keys."""
    await (await rig.node()).stop()
    plc, ticks = slow_plc(), []
    endpoint = Address("127.0.0.1", int(rig.endpoint.rsplit(":", 1)[1]))

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(endpoint) == 0

    async with rig.plant_here(plc, after_tick=lambda: ticks.append(time.perf_counter())):
        began = time.perf_counter()
        node = rig.start_node(speed=1)
        await until(listening)
        up_s = time.perf_counter() - began
        await node.stop()
    first_s = ticks[0] - began if ticks else np.inf
    began = time.perf_counter()
    rig.start("python", "-c", BARE_SERVER, rig.endpoint)
    await until(listening)
    bare_s = time.perf_counter() - began
    return first_s < up_s <= bare_s, (
        f"the pump is commanded after {first_s:.2f} s, and OPC UA listens after {up_s:.2f} s; "
        f"a bare asyncua server after {bare_s:.2f} s"
    )


async def tracking(rig):
    """`--design paper` on the clean plant through real sockets, over ten seeds."""
    battery, means = select_table().battery, []
    for direction in Direction:
        scenarios = [scored_scenario(battery, "clean", direction, seed) for seed in range(10)]
        means.append(
            fmean([(await score_through_sockets(rig, s, "paper")).error for s in scenarios])
        )
    return max(means) <= 0.0003, "RMS error {:.5f} on charge, {:.5f} on discharge".format(*means)
