"""The link's and the machine's rows of the fault table in `docs/faults.md`."""

import asyncio
import json
import os
import random
import resource
import socket
import ssl
import sys
from contextlib import suppress

import psutil
import pytest
from asyncua import Client, ua

from node.config.settings import UnitSettings
from node.control.types import Mode, Orders, Reaction
from node.loop.sampling import SampleLoop
from node.process.snapshot import Quality, Snapshot
from node.runtime.addresses import parse_address
from node.storage.security.pki import Pki
from node.storage.security.users import Users
from node.storage.state.orders import OrdersFile, Standing
from plant_sim.scenarios.demand import Constant
from tests.rig import ROOT, Tags, assert_refused, is_gone, run, secure_client, until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")

# While the first path exists, each look at a file under the second, and each sync, hangs.
HANGING_DISK = """
import io, os, time
def hanging(call):
    def wrapped(path, *args, **options):
        while os.access(%r, os.F_OK) and (call.__name__ == "fsync" or str(path).startswith(%r)):
            time.sleep(0.05)
        return call(path, *args, **options)
    return wrapped
io.open = hanging(io.open)
for name in ("stat", "scandir", "open", "fsync"):
    setattr(os, name, hanging(getattr(os, name)))
"""


@pytest.mark.parametrize(
    "fault", ["link-lost", "link-silent", "link-late", "link-exception", "link-short", "plc-frozen"]
)
async def test_values_are_bad_within_three_samples_and_control_resumes_without_a_bump(
    rig, plc, table, fault
):
    settings = UnitSettings(plc=f"tcp://{rig.plc_address}", plc_timeout_s=0.5)
    async with rig.plant_here(plc):
        loop = SampleLoop(settings, table, Orders(), speed=1)
        for _ in range(20):
            assert Snapshot.of(await loop.sample()).readings["Current"].quality is Quality.GOOD

        plc.faults.add(fault)
        await loop.sample()  # a frozen PLC's last fresh scan
        for _ in range(3):
            snapshot = Snapshot.of(await loop.sample())
        assert snapshot.readings["Current"].quality is Quality.NO_LINK
        assert snapshot.alarms == ["PlcFrozen" if fault == "plc-frozen" else "LinkLost"]
        if fault in ("link-short", "plc-frozen"):  # the node still writes
            assert (plc.command.pump_v, plc.command.charge_limit_a) == pytest.approx((4.892, 0))

        plc.faults.clear()
        back = [Snapshot.of(await loop.sample()).readings for _ in range(3)]
        assert back[1]["State"].value != 5
        assert plc.command.pump_v >= 4.892 - 0.21 * (4.892 - 3.176)
        for _ in range(8):
            await loop.sample()
        assert plc.command.charge_limit_a == 30
        await loop.part()
        await until(lambda: len(asyncio.all_tasks()) <= 4)  # a late answer is still on its way


async def test_an_ignored_limit_stays_latched_until_an_operator_resets_it(rig, plc):
    async with rig.plant_here(plc):
        await rig.node()
        async with rig.tags() as tags:
            await tags.reaches("Reaction", Reaction.NONE)
            plc.faults, plc.demand = {"limits-ignored"}, Constant(45)
            await tags.reaches("LimitIgnoredAlarm", True)
            plc.faults, plc.demand = set(), Constant(2)
            gone_at = plc.samples
            await tags.reaches("Heartbeat", lambda count: count > gone_at + 40)
            assert (await tags.get("Reaction"), plc.current_a) == (Reaction.STOP_CURRENT, 0)
            assert await tags.write(("ResetAlarms", True)) == ["Good"]
            await tags.reaches("LimitIgnoredAlarm", False)
            await tags.reaches("ChargeCurrentLimit", 30)


@pytest.mark.slow
async def test_faults_are_injected_from_the_shell_and_a_slow_link_raises_overrun(rig):
    await rig.plant(speed="max")
    await rig.node(speed=5)

    async def fault(*args):
        return await asyncio.to_thread(
            run, "vrb-sim", "fault", *args, "--plc", f"tcp://{rig.plc_address}"
        )

    async with rig.tags() as tags:
        await fault("link-silent")
        await tags.reaches("LinkLostAlarm", True)
        assert "link-silent     ON" in (await fault()).stdout
        await fault("--clear")
        await fault("link-slow")
        await tags.reaches("OverrunAlarm", True)
        assert await tags.get("MissedSamples") >= 3
        assert await tags.status("Current") == "Good"
    assert_refused(await fault("pump-stal"), "did you mean 'pump-stall'?")


async def test_a_clock_step_raises_an_alarm_and_leaves_the_sampling_alone(rig, plc):
    (rig.folder / "sitecustomize.py").write_text(
        "import os, time\nreal = time.time\n"
        f"time.time = lambda: real() - 3600 * os.path.exists({str(rig.folder / 'step')!r})\n"
    )
    async with rig.plant_here(plc):
        node = await rig.node(env={"PYTHONPATH": str(rig.folder)})
        (rig.folder / "step").touch()
        await node.says("alarm ClockStep has cleared")
        assert plc.command.charge_limit_a == 30


@linux_only
async def test_on_a_full_disk_control_goes_on_only_off_is_accepted_and_nothing_is_lost(rig, plc):
    async with rig.plant_here(plc):
        (front,) = (await rig.node()).children()
        async with rig.tags() as tags:
            assert await tags.write(("ConversionSetpoint", 0.2)) == ["Good"]
            front.rlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
            await tags.reaches("StorageFailedAlarm", True)
            assert await tags.write(("ConversionSetpoint", 0.1)) == ["BadResourceUnavailable"]
            assert (await tags.get("ConversionSetpoint"), plc.current_a) == (0.2, 2)
            assert await tags.write(("Mode", 0)) == ["Uncertain"]
            await tags.reaches("PumpVoltage", 0)

            front.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            await tags.reaches("StorageFailedAlarm", False)
    stored = json.loads((rig.state_dir / "VRB1.orders.json").read_text())
    assert (stored["mode"], stored["conversion_setpoint"]) == (0, 0.2)
    assert len((rig.state_dir / "audit.jsonl").read_text().splitlines()) == 3


@linux_only
async def test_a_first_start_on_a_full_disk_controls_and_serves_https_and_keeps_off(rig, plc):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    async def serves():
        with suppress(OSError), socket.create_connection(page):
            return True

    rig.web = rig.web.replace("http:", "https:")
    page = parse_address(rig.web, "https")
    async with rig.plant_here(plc):
        node = rig.start_node(preexec_fn=fill_the_disk)
        await until(serves)
        shown = await asyncio.to_thread(ssl.get_server_certificate, page)
        async with rig.tags() as tags:
            await tags.reaches("StorageFailedAlarm", True)
            await until(lambda: plc.current_a == 2)
            assert await tags.write(("Mode", 0)) == ["Uncertain"]
            assert orders_file(rig).read().orders.mode is Mode.OFF

            for process in (psutil.Process(node.pid), *node.children()):
                process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            await tags.reaches("StorageFailedAlarm", False)
    assert Pki(rig.state_dir).own().certificate_der == ssl.PEM_cert_to_DER_cert(shown)


async def test_off_is_obeyed_and_clients_are_served_while_the_disk_hangs(rig, plc):
    hang = rig.folder / "hang"
    (rig.folder / "sitecustomize.py").write_text(HANGING_DISK % (str(hang), str(rig.state_dir)))
    rig.state_dir.mkdir(exist_ok=True)
    Users(rig.state_dir).add("olive", "operator", "correct horse")
    async with rig.plant_here(plc):
        path = os.pathsep.join([str(rig.folder), str(ROOT)])
        node = await rig.node(insecure=False, env={"PYTHONPATH": path})
        identity = Pki(rig.state_dir).shell()
        hang.touch()
        async with await secure_client(rig.endpoint, identity, "olive", "correct horse") as client:
            tags = await Tags.of(client)
            assert await tags.write(("Mode", 1)) == ["BadResourceUnavailable"]
            assert await tags.write(("Mode", 0)) == ["Uncertain"]
            await tags.reaches("PumpVoltage", 0)
            await tags.reaches("StorageFailedAlarm", True)
        assert await node.stop() == 0
    assert "restarting it" not in node.log


async def test_off_is_put_back_when_a_front_dies_between_storing_and_sending(rig):
    node = await rig.node()
    async with rig.tags() as tags:
        assert await tags.write(("Mode", 0)) == ["Good"]
    (front,) = node.children()
    orders_file(rig).write(Standing(Orders(Mode.AUTO)))
    front.kill()
    await node.says("restarting it")
    node.kill()
    assert orders_file(rig).read() == Standing(Orders(Mode.OFF))


def orders_file(rig):
    return OrdersFile(rig.state_dir, "VRB1", Orders())


async def test_systemds_watchdog_is_fed_at_once_and_ready_means_that_opc_ua_listens(rig):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0vrb-test-{rig.plc_address.port}")
        systemd.settimeout(60)
        rig.start_node(env={"NOTIFY_SOCKET": f"@{address[1:]}"})
        assert systemd.recv(100) == b"WATCHDOG=1"
        while (news := systemd.recv(100)) == b"WATCHDOG=1":
            pass
        assert news == b"READY=1\nWATCHDOG=1"
        socket.create_connection(parse_address(rig.endpoint, "opc.tcp")).close()


async def kill_while_writing(rig, kills, seed=0):
    """After each kill, the setpoint is the last one answered Good, or the one that was on its way."""
    chance, allowed = random.Random(seed), {0.14}
    for _ in range(kills + 1):
        node = await rig.node()
        (front,) = node.children()
        client = Client(rig.endpoint, timeout=10)
        await client.connect()
        tags = await Tags.of(client)
        answered = await tags.get("ConversionSetpoint")
        assert answered in allowed
        asyncio.get_running_loop().call_later(chance.uniform(0, 0.3), node.kill)
        with suppress(OSError, ua.UaError):
            while True:
                allowed = {answered, sent := chance.uniform(0.02, 0.3)}
                assert await tags.write(("ConversionSetpoint", sent)) == ["Good"]
                answered = sent
        await client.disconnect()
        await until(lambda front=front: is_gone(front))
    assert not list(rig.state_dir.glob("*.damaged-*"))


async def test_a_write_that_was_answered_good_survives_kill_9(rig):
    await kill_while_writing(rig, 5)


@pytest.mark.slow
@pytest.mark.timeout(1500)
@pytest.mark.parametrize("seed", range(1, 5))
async def test_it_survives_a_hundred_kills(rig, seed):
    await kill_while_writing(rig, 25, seed)
