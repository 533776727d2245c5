import asyncio
import os
import pty
import re
import shlex
import signal
import socket
import subprocess

import pytest

from node.runtime.addresses import parse_address
from plant_sim.commands.injection import switch_faults
from tests.rig import BIN, ENVIRONMENT, is_gone, run, until


def places(rig):
    """Demos that run side by side would race for the default ports."""
    return "--endpoint", rig.endpoint, "--web", rig.web


@pytest.mark.slow
def test_it_runs_a_cycle_in_plain_text_and_stops(rig):
    result = run(
        "vrb-sim",
        "demo",
        "--speed",
        "500",
        "--cycles",
        "1",
        "--soc",
        "10",
        *places(rig),
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    assert " Discharging " in result.stdout
    assert re.search(r"Finished 1 cycle after 2\.[0-4] h", result.stdout)


async def test_the_line_to_paste_works_and_ctrl_c_leaves_nothing(rig):
    plc = f"tcp://{rig.plc_address}"
    demo = rig.start("vrb-sim", "demo", *places(rig), "--plc", plc, env={"VRB_MODE": "off"})
    await demo.says("Auto ")
    await demo.says(f"Operator page:   {rig.web}\n")
    assert not any(switch_faults(rig.plc_address, [], on=True).values())
    (line,) = re.findall(r".*write ConversionSetpoint.*", demo.log)
    await asyncio.to_thread(subprocess.run, shlex.split(line), check=True, env=ENVIRONMENT)
    await demo.says("X_s 0.070")

    family = demo.children()
    assert len(family) == 2
    demo.send_signal(signal.SIGINT)
    await until(lambda: demo.poll() is not None)
    assert demo.poll() == 0
    assert all(map(is_gone, family))


async def test_the_node_does_not_outlive_a_killed_demo(rig):
    demo = rig.start("vrb-sim", "demo", *places(rig), env={"TMPDIR": str(rig.folder)})
    await demo.says("OPC UA endpoint")
    family = demo.children()
    demo.kill()
    await until(lambda: all(map(is_gone, family)))


def test_a_terminal_gets_the_live_panel(rig):
    ours, theirs = pty.openpty()
    command = [BIN / "vrb-sim", "demo", *places(rig)]
    with subprocess.Popen(command, stdout=theirs, env=ENVIRONMENT | {"TERM": "xterm"}) as demo:
        os.close(theirs)  # so that the read fails if the demo ends
        try:
            screen = b""
            while screen.count(b"State of charge") < 2:
                screen += os.read(ours, 4096)
        finally:
            demo.terminate()
    os.close(ours)
    assert b"\x1b[2K" in screen


def test_a_busy_endpoint_is_an_error(rig):
    with socket.create_server(parse_address(rig.endpoint, "opc.tcp")):
        result = run("vrb-sim", "demo", *places(rig))
    assert result.returncode == 2
    assert result.stderr.startswith("vrb-sim: error: cannot listen")


async def test_a_csv_file_drives_the_loop(rig):
    (path := rig.folder / "pv.csv").write_text(
        "when,watts\n2022-03-18 12:00,2500\n2022-03-18 12:01,-1000\n"
    )
    await rig.plant("--current", path, "--scale", "0.004")
    await rig.node()
    async with rig.tags() as tags:
        await tags.reaches("Current", 10)
        await tags.reaches("Current", -4)
