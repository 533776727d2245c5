"""The loop's lateness under heavy client load, beside a bare timer's under the same load."""

import asyncio
import json
import time
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import ua

from node.process.signals import RECORDED, SIGNALS
from node.storage.history.database import History, history_path
from node.storage.security.pki import Pki
from tests.rig import Collector, Tags, secure_client, until

SECONDS, SESSIONS = 60, 50
BARE_TIMER = """
import asyncio, json, sys
async def main():
    clock, late = asyncio.get_running_loop().time, []
    start = clock()
    for k in range(1, 10 * int(sys.argv[1])):
        await asyncio.sleep(start + k / 10 - clock())
        late.append(1000 * (clock() - start - k / 10))
    print(json.dumps(late))
asyncio.run(main())
"""


class Ignore:
    def datachange_notification(self, *news):
        pass


async def lateness(rig):
    rig.state_dir.mkdir()
    with closing(History(history_path(rig.state_dir), writable=True)) as history:
        day_ago = time.time() - 86_400
        history.append(
            [("VRB1", day_ago + i, 1, 0, *[1.0] * len(RECORDED)) for i in range(80_000)], [], 0
        )
    await rig.plant("--tau", "0.1", "--plant", "noisy", speed=1)
    await rig.node(insecure=False, speed=1, env={"VRB_SAMPLE_TIME_S": "0.1"})
    identity, seen, counts = Pki(rig.state_dir).shell(), Collector(), [0, 0]

    async def large_reads(tags):
        items = [ua.ReadValueId(tags.node("Current").nodeid, ua.AttributeIds.Value)] * 10_000
        while timer.poll() is None:
            await tags.client.uaclient.read(ua.ReadParameters(NodesToRead=items))
            counts[0] += 1

    async def history_reads(tags):
        now = datetime.now(UTC)
        details, point = ua.ReadRawModifiedDetails(False, now - timedelta(days=2), now), None
        while timer.poll() is None:
            point = (await tags.node("Current").history_read(details, point)).ContinuationPoint
            counts[1] += 1

    async with AsyncExitStack() as stack:
        sessions = []
        for _ in range(SESSIONS):
            client = await stack.enter_async_context(await secure_client(rig.endpoint, identity))
            sessions.append(tags := await Tags.of(client))
        for tags in sessions:
            subscription = await tags.client.create_subscription(100, Ignore())
            await subscription.subscribe_data_change(
                [tags.node(name) for name in list(SIGNALS)[3:23]]
            )
        missed = -await tags.get("MissedSamples")
        watcher = await tags.client.create_subscription(100, seen)
        await watcher.subscribe_data_change(tags.node("SampleLateness"), queuesize=1000)
        timer = rig.start("python", "-c", BARE_TIMER, SECONDS)
        await asyncio.gather(large_reads(sessions[0]), history_reads(sessions[1]))
        bare = json.loads(timer.log)
        missed += await tags.get("MissedSamples")
        await until(lambda: seen)
    ours_ms, bare_ms = np.percentile([v.Value.Value for v in seen], 99), np.percentile(bare, 99)
    return ours_ms <= bare_ms + 2 and not missed, (
        f"p99 {ours_ms:.1f} ms over {len(seen)} samples against {bare_ms:.1f} ms; {missed} missed; "
        f"{counts[0]} reads of 10,000 items and {counts[1]} history pages"
    )
