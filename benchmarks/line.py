"""Six batteries on one line at τ = 1 s, of which three die at once: what do the others lose?"""

import asyncio

from gains.design.table import select_table
from node.config.settings import UnitSettings
from node.control.types import Orders
from node.loop.sampling import SampleLoop
from node.modbus.line import Lines
from node.runtime.tasks import until_first_ends
from tests.node.modbus.bench import batteries, serving

LINES = [
    ("rtu", ["strict-gap"]),
    ("rtu", ["long-gap"]),
    ("rtu+tcp", ["refuses-second"]),
    ("tcp", ["mute-gateway"]),
    ("tcp", ["drops-first"]),
    ("tcp", ["ignores-second"]),
    ("tcp", ["one-bus"]),
    ("tcp", ["one-bus", "refuses-second"]),
]
UNITS, SETTLING_S, DEAD_S, BACK_S = 6, 10, 40, 15


async def dead_neighbours(rig):
    results = await asyncio.gather(*(_on_line(*line) for line in LINES))
    text = "; ".join(
        f"{scheme} {' '.join(habits)}: {trips} trips, {lost} of {due} lost, {back} of 3 back"
        for (scheme, habits), (trips, lost, due, back) in zip(LINES, results, strict=True)
    )
    return all(not trips and back == 3 for trips, _, _, back in results), text


async def _on_line(scheme, habits):
    """A trip is a second in which a live battery's current was cut, by the node or the watchdog."""
    table, lines, samples = select_table(), Lines(), [[] for _ in range(UNITS)]
    servers = batteries(table.battery, UNITS, habits, period_s=1.0)
    dead, live, result = servers[::2], servers[1::2], []

    async def script():
        await asyncio.sleep(SETTLING_S)
        for server in dead:
            server.plc.faults.add("link-silent")
        before, trips = [len(own) for own in samples], 0
        for _ in range(DEAD_S):
            await asyncio.sleep(1)
            trips += sum(server.plc.current_a == 0 for server in live)
        good = sum(
            s.link_up for own, n in list(zip(samples, before, strict=True))[1::2] for s in own[n:]
        )
        for server in dead:
            server.plc.faults.clear()
        await asyncio.sleep(BACK_S)
        due = DEAD_S * len(live)
        result.extend((trips, max(0, due - good), due, sum(s.plc.current_a > 0 for s in dead)))

    async with serving(scheme, *servers) as (url, _):
        units = [
            UnitSettings(unit=f"U{n + 1}", plc=url, modbus={"unit_id": n + 1}) for n in range(UNITS)
        ]
        loops = [SampleLoop(unit, table, Orders(), 1, lines=lines) for unit in units]
        running = [loop.run(samples[n].append, n / UNITS) for n, loop in enumerate(loops)]
        await until_first_ends(script(), *running, *(server.run() for server in servers))
    return result
