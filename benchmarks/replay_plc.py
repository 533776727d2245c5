"""A plain pymodbus server that replays a recorded run, so that no simulation pads the baseline."""

import asyncio
import struct
import sys

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gains.battery.model import Direction
from gains.design.table import select_table
from node.control.controller import Controller
from node.control.types import Mode, Orders
from plant_sim.scenarios.scenario import scored_scenario

SAMPLES = 3000


def record(orders):
    table, frames = select_table(), []
    plc, controller = (
        scored_scenario(table.battery, "noisy", Direction.CHARGE, 0).build(),
        Controller(table),
    )
    for _ in range(SAMPLES + 1):
        m = plc.measurement
        values = (
            m.inlet_ocv_v,
            m.outlet_ocv_v,
            m.current_a,
            m.flow_l_per_s,
            m.temperature_c,
            m.stack_v,
        )
        frames.append(struct.unpack(">14H", struct.pack(">6f2H", *values, m.heartbeat, 0)))
        plc.answer(controller.step(m, orders).command)
    return frames


async def serve(port, mode):
    frames, now = record(Orders(mode=mode)), [0]

    async def act(function, first, address, count, table, written):
        if function == 4:
            table[:14] = frames[now[0]]
        elif written and 0 < written[6] <= SAMPLES:  # the node's heartbeat; the bare client's is 0
            now[0] = written[6]

    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    holding, inputs = ([SimData(0, count=14, datatype=DataType.REGISTERS)] for _ in range(2))
    device = SimDevice(1, (bits, bits, holding, inputs), action=act)
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    print("up", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1]), Mode[sys.argv[2]]))
