"""The hand-over from the loop to the front."""

import asyncio
import marshal
import random
import socket

import pytest

from node.control.types import Mode, Orders
from node.process.sample import Sample
from node.runtime.channel import BACKLOG_BYTES, Channel
from plant_sim.physics.flaws import PLANTS
from plant_sim.plc.faults import PLANT_FAULTS
from tests.node.control.bench import Bench


@pytest.mark.parametrize("design", ["table", "paper_table"])
@pytest.mark.parametrize("mode", Mode, ids=lambda mode: mode.name)
def test_a_sample_arrives_whole_under_every_fault(request, design, mode):
    bench = Bench(request.getfixturevalue(design), flaws=PLANTS["worn"])
    bench.orders = Orders(mode)
    decisions = bench.run(5, lambda measurement: None)
    for fault in PLANT_FAULTS:
        bench.plc.faults = {fault}
        decisions += bench.run(12)
    assert any(decision.faults for decision in decisions)
    for decision in decisions:
        sent = Sample(decision, 1.5, True, sorted(map(str, decision.faults)), 7, 0.1, 0.2, 3, 4)
        got = Sample.unpacked(marshal.loads(marshal.dumps(sent.packed())))
        assert got.decision.faults == decision.faults
        texts = [repr((s.decision._replace(faults=None), s[1:])) for s in (got, sent)]
        assert texts[0] == texts[1]  # since NaN does not equal itself


@pytest.fixture
async def line():
    """A channel, and the bare socket at its other end."""
    ours, theirs = socket.socketpair()
    theirs.setblocking(False)
    channel = await Channel.open(ours)
    with theirs:
        yield channel, theirs
        channel.close()
        await asyncio.sleep(0)


async def test_messages_are_whole_however_their_bytes_are_cut(line):
    (channel, far), chance = line, random.Random(0)
    messages = [(i, "x\n" * chance.randrange(20), [None, 0.1 * i]) for i in range(50)]
    for message in messages:
        channel.send(*message)
    data, received = far.recv(1 << 20), []

    async def echo():
        at = 0
        while at < len(data):
            at += far.send(data[at : at + chance.randint(1, 60)])
            await asyncio.sleep(0)
        far.shutdown(socket.SHUT_WR)

    echoing = asyncio.create_task(echo())
    while batch := await channel.receive():
        received += batch
    await echoing
    assert received == messages


async def test_a_front_that_reads_nothing_costs_the_loop_no_more_than_the_backlog(line):
    channel, _ = line
    for _ in range(100):
        channel.send("x" * (BACKLOG_BYTES // 10))
    assert BACKLOG_BYTES <= channel._writer.transport.get_write_buffer_size() < 1.2 * BACKLOG_BYTES
