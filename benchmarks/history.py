"""A month of one variable in 1,000 intervals, beside one pass of SQLite over the same samples."""

import math
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

from asyncua import ua

from node.opcua.model.values import AGGREGATES
from node.process.signals import RECORDED
from node.storage.history.database import History, history_path
from tests.node.opcua.wire import Wire, tag

SECONDS, INTERVALS, TARGET_S = 30 * 86_400, 1000, 2.0
BATCH = 10_000


async def month(rig):
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=SECONDS + 60)
    rig.state_dir.mkdir()
    with closing(History(path := history_path(rig.state_dir), writable=True)) as history:
        for first in range(0, SECONDS, BATCH):
            rows = [
                (
                    "VRB1",
                    start.timestamp() + i,
                    1,
                    0,
                    *[50 + 40 * math.sin(i / 5000)] * len(RECORDED),
                )
                for i in range(first, min(first + BATCH, SECONDS))
            ]
            history.append(rows, [], None)
    with closing(sqlite3.connect(path)) as db:
        began = time.perf_counter()
        db.execute(
            "SELECT avg(StateOfCharge) FROM samples WHERE unit = 'VRB1' "
            "GROUP BY CAST(time / ? AS INTEGER)",
            [SECONDS / INTERVALS],
        ).fetchall()
        bare_s = time.perf_counter() - began

    (front,) = (await rig.node(speed=1, env={"VRB_HISTORY_DAYS": "60"})).children()
    wire, took_s, cpu_s = await Wire(rig.endpoint).open(), {}, []
    for function, name in AGGREGATES.items():
        end, step_ms = start + timedelta(seconds=SECONDS), 1000 * SECONDS / INTERVALS
        began, cpu_before_s = time.perf_counter(), sum(front.cpu_times()[:2])
        result = await wire.history(
            tag("StateOfCharge"), ua.ReadProcessedDetails(start, end, step_ms, [function])
        )
        took_s[name] = time.perf_counter() - began
        cpu_s.append(sum(front.cpu_times()[:2]) - cpu_before_s)
        assert (
            sum(not data.StatusCode.is_bad() for data in result.HistoryData.DataValues) == INTERVALS
        )
    wire.drop()
    times = ", ".join(f"{name} {seconds:.2f} s" for name, seconds in took_s.items())
    return max(
        took_s.values()
    ) < TARGET_S, f"{times}; at most {max(cpu_s):.2f} s of CPU; against {bare_s:.1f} s"
