import asyncio
import math
import re
import shutil
import socket
import subprocess

import pytest
from pymodbus.client import AsyncModbusTcpClient

from node.control.types import Command
from plant_sim.physics.plant import Plant
from plant_sim.plc.program import Plc
from plant_sim.scenarios.demand import Constant, Cycles, SquareWave
from tests.rig import assert_refused, run, until

OPEN = Command(4.0, 30, 30)


@pytest.mark.parametrize(
    ("amps", "limits", "flows"),
    [
        (20, (30, 0), 20),
        (20, (5, 30), 5),
        (-20, (30, 5), -5),
        (20, (math.nan, 30), 0),
        (-20, (30, math.nan), 0),
        (20, (-5, 30), 0),
    ],
)
def test_the_limits_cut_the_current(battery, amps, limits, flows):
    plc = Plc(Plant(battery, 1, 0.5), Constant(amps))
    plc.answer(Command(4.0, *limits))
    assert plc.measurement.current_a == flows


def test_the_watchdog_trips_on_the_fifth_still_sample_and_clears_with_the_heartbeat(battery):
    plc = Plc(Plant(battery, 1, 0.5), Constant(20))
    plc.answer(OPEN)
    for _ in range(4):
        plc.tick()
    assert (plc.measurement.watchdog_tripped, plc.measurement.current_a) == (False, 20)
    plc.tick()
    assert (plc.measurement.watchdog_tripped, plc.measurement.current_a) == (True, 0)
    assert plc.plant.flow_l_per_s == pytest.approx(0.0286, rel=2e-3)
    plc.answer(OPEN)
    assert (plc.measurement.watchdog_tripped, plc.measurement.current_a) == (False, 20)


def test_the_square_wave_is_the_papers():
    wave = SquareWave(-20, seed=3)
    amps = [wave(t, OPEN) for t in range(0, 120_000, 300)]
    assert amps[::2] == amps[1::2]
    assert len(set(amps)) == 200
    assert -30 <= min(amps) < -29
    assert -11 < max(amps) <= -10


def test_cycles_turn_at_a_shut_off_but_not_when_the_node_is_off():
    cycles = Cycles(20, seed=0)
    assert cycles(0, Command(0, 0, 0)) > 0
    assert cycles(1, Command(4, 0, 30)) == cycles(600, Command(4, 0, 30)) == 0
    assert cycles(601, Command(4, 0, 30)) < 0
    assert cycles.completed == 0
    cycles(700, Command(4, 30, 0))
    assert cycles.completed == 1


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
async def test_mbpoll_reads_and_writes_the_simulated_plc(rig):
    await rig.plant("--soc", "80", "--current", "constant", "--amps", "-12.5", "--flow-meter")

    def mbpoll(table, first, *rest):
        command = f"mbpoll -m tcp -p {rig.plc_address.port} -a 1 -0 -B -1 -t {table} -r {first}"
        output = subprocess.check_output([*command.split(), *map(str, rest)], text=True)
        return [float(value) for value in re.findall(r"\[\d+\]:\s+(\S+)", output)]

    assert mbpoll("3", 13, "127.0.0.1") == [0b101]  # it starts tripped
    ocv = 1.4 + 0.050521 * math.log(4)
    inputs = mbpoll("3:float", 0, "-c", 5, "127.0.0.1")
    assert inputs == pytest.approx([ocv, ocv, 0, 0, 20], abs=1e-4)

    mbpoll("4:float", 0, "127.0.0.1", 3.581, 30, 10)
    mbpoll("4", 6, "127.0.0.1", 7)  # function 6
    assert mbpoll("4:float", 0, "-c", 3, "127.0.0.1") == pytest.approx([3.581, 30, 10])
    assert mbpoll("3:float", 4, "-c", 2, "127.0.0.1") == pytest.approx([-10, 1], abs=1e-4)
    assert mbpoll("3", 12, "-c", 2, "127.0.0.1") == [1, 0b100]  # current is wanted


async def test_on_the_clock_the_plant_runs_and_trips_without_a_node(rig):
    plant = await rig.plant(speed=100)
    async with AsyncModbusTcpClient("127.0.0.1", port=rig.plc_address.port) as client:

        async def tripped():
            heartbeat, status = (await client.read_input_registers(12, count=2)).registers
            return heartbeat >= 5 and status & 1

        await until(tripped)
        assert (await client.read_input_registers(14, count=1)).exception_code == 2
    assert await plant.stop() == 0


async def test_a_busy_port_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = await asyncio.to_thread(run, "vrb-sim", "serve", "--listen", address)
    assert_refused(result, address, "in use", "--listen")
