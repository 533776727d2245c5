"""Real processes on free ports, for the tests and the benchmarks."""

import asyncio
import atexit
import inspect
import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties

from node.runtime.addresses import Address
from node.runtime.tasks import until_first_ends
from node.storage.security.certificates import Identity
from plant_sim.plc.port import listening
from plant_sim.plc.server import PlcServer
from plant_sim.studies.scoring import holdable_samples, score
from tests.forking import Forked, run_forked

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("VRB_")}
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would compile the project anew
ENVIRONMENT["SSL_CERT_FILE"] = (
    os.devnull
)  # aiohttp's import parses all the public authorities twice

_BLOCK = 1000


def _claim_ports():
    """A block of ports for this process alone, which it holds by listening on the first.

    They lie below those that the system hands to clients, since such a port could be handed out again
    before its server has started, and above 10080, the highest that browsers refuse to open.
    """
    for first in range(11_000, 32_000, _BLOCK):
        with suppress(OSError):
            atexit.register(socket.create_server(("127.0.0.1", first)).close)
            return range(first + 1, first + _BLOCK)
    raise OSError("no free block of ports")


_PORTS = itertools.cycle(_claim_ports())


def free_port(in_a_row=1):
    """The first of so many free ports."""
    for _ in range(_BLOCK):
        first, *_ = itertools.islice(_PORTS, in_a_row)
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + in_a_row):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise OSError("no free ports")


async def until(condition, timeout_s=60, pause_s=0.02):
    """Wait until `condition`, which may be async, gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while True:
        result = condition()
        if result := (await result if inspect.isawaitable(result) else result):
            return result
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {condition}"
        await asyncio.sleep(pause_s)


def _can_fork(command, env, options):
    """Other source, and any other way of starting a process, needs a fresh interpreter."""
    is_usual = "PYTHONPATH" not in (env or ()) and options.keys() <= {"input", "cwd"}
    return command.startswith("vrb-") and is_usual


def run(command, *args, env=None, **options):
    if _can_fork(command, env, options):
        return run_forked([command, *map(str, args)], ENVIRONMENT | (env or {}), 600, **options)
    return subprocess.run(
        [BIN / command, *map(str, args)],
        capture_output=True,
        text=True,
        timeout=600,
        env=ENVIRONMENT | (env or {}),
        **options,
    )


def changed_source(folder, insertions):
    """The environment in which a copy of `node` runs, with lines inserted.

    `insertions` gives, for each file, the new lines by the text that they go before.
    """
    copy = shutil.copytree(ROOT / "node", folder / "source/node")
    for name, added in insertions.items():
        text = (copy / name).read_text()
        for mark, lines in added.items():
            assert text.count(mark) == 1
            text = text.replace(mark, lines + mark)
        (copy / name).write_text(text)
    return {"PYTHONPATH": f"{copy.parent}:{ROOT}"}


def assert_refused(result, *words):
    """One line, a non-zero exit, and these words in it."""
    assert result.returncode != 0
    (line,) = result.stderr.splitlines()
    for word in words:
        assert word in line


class Process:
    """With `fresh`, the command starts as a user's does, and is not forked."""

    def __init__(self, log_path, command, *args, fresh=False, env=None, **options):
        self.log_path, args = log_path, map(str, args)
        forked, env = not fresh and _can_fork(command, env, options), ENVIRONMENT | (env or {})
        with log_path.open("w") as log:
            if forked:
                process = Forked([command, *args], log_path, log_path, env, **options)
            else:
                process = subprocess.Popen(
                    [BIN / command, *args], stdout=log, stderr=log, env=env, **options
                )
        self.pid, self.send_signal = process.pid, process.send_signal
        self.poll, self.wait = process.poll, process.wait

    def kill(self):
        self.send_signal(signal.SIGKILL)

    @property
    def log(self):
        return self.log_path.read_text()

    def children(self):
        return psutil.Process(self.pid).children(recursive=True)

    async def says(self, text, times=1):
        def said():
            alive = self.poll() is None
            found = self.log.count(text) >= times
            assert found or alive, self.log
            return found

        await until(said)

    async def stop(self):
        """Without blocking the event loop, which may be serving this process's PLC."""
        self.send_signal(signal.SIGTERM)
        await until(lambda: self.poll() is not None)
        return self.poll()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@cache
def _identity(name):
    return Identity.create(name)


class Rig:
    """Starts processes, and kills those that are left at the end.

    Set `fresh` where the start itself is tested or measured; see `Process`.
    """

    def __init__(self, folder, lends_keys=False, fresh=False):
        self.folder = folder
        self.lends_keys, self.fresh = lends_keys, fresh
        self.state_dir = folder / "state"
        self.plc_address = Address("127.0.0.1", free_port())
        self.endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
        self.web = f"http://127.0.0.1:{free_port()}"
        self._processes = []

    def start(self, *args, **options):
        log_path = self.folder / f"process-{len(self._processes)}.log"
        process = Process(log_path, *args, fresh=self.fresh, **options)
        self._processes.append(process)
        return process

    def node_flags(self):
        plc = f"tcp://{self.plc_address}"
        return (
            "--plc",
            plc,
            "--endpoint",
            self.endpoint,
            "--web",
            self.web,
            "--state-dir",
            self.state_dir,
        )

    def start_node(self, *flags, insecure=True, speed=20, **options):
        if self.lends_keys and insecure and not options and not {"--web", "--state-dir"} & {*flags}:
            self._lend_keys()
        flags = [*self.node_flags(), "--speed", speed, *flags, *["--insecure"] * insecure]
        return self.start("vrb-node", "run", *flags, **options)

    def _lend_keys(self):
        """Making two keys is a quarter of a first start, and a plain insecure node uses neither."""
        with suppress(FileExistsError):
            self.state_dir.mkdir(mode=0o700)
            for folder, name in (("own", "vrb-node"), ("shell", "vrb-node-shell")):
                _identity(name).save(self.state_dir / "pki" / folder)

    async def node(self, *flags, **options):
        process = self.start_node(*flags, **options)
        await process.says("OPC UA at")
        return process

    async def plant(self, *flags, speed="max"):
        process = self.start(
            "vrb-sim", "serve", "--listen", self.plc_address, "--speed", speed, *flags
        )
        await process.says("simulated PLC at")
        return process

    @asynccontextmanager
    async def plant_here(self, plc, period_s=0, after_tick=lambda: None, layout=None):
        """The simulated PLC in this process, where a test can see its true state."""
        server, stop = PlcServer(plc, period_s, after_tick, layout), asyncio.Event()
        async with listening(server, self.plc_address):
            task = asyncio.create_task(until_first_ends(server.run(), stop.wait()))
            try:
                yield server
            finally:
                stop.set()
                await task

    @asynccontextmanager
    async def tags(self, unit="VRB1"):
        async with Client(self.endpoint, timeout=30, watchdog_intervall=30) as client:
            yield await Tags.of(client, unit)

    async def shell(self, *args, password="", **options):
        """A `vrb-node` command on this rig's state folder, and on its endpoint if it takes one."""
        endpoint = ["--endpoint", self.endpoint] * (args[0] in ("read", "write"))
        flags = [*args, "--state-dir", self.state_dir, *endpoint]
        return await asyncio.to_thread(run, "vrb-node", *flags, input=password, **options)

    def config(self, text):
        (path := self.folder / "node.toml").write_text(text)
        return "--config", path

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        for process in self._processes:
            assert "Traceback" not in process.log, process.log


@contextmanager
def rig_in(folder, lends_keys=False, fresh=False):
    rig = Rig(folder, lends_keys, fresh)
    try:
        yield rig
    finally:
        rig.close()


async def secure_client(endpoint, identity, user=None, password=None):
    client = Client(endpoint, timeout=30, watchdog_intervall=30)
    client.application_uri = identity.uri
    files = CertProperties(identity.certificate_der, "der"), CertProperties(identity.key_pem, "pem")
    await client.set_security(SecurityPolicyBasic256Sha256, *files)
    if user:
        client.set_user(user)
        client.set_password(password)
    return client


class Collector(list):
    """A subscription's handler that keeps what it is told."""

    def event_notification(self, event):
        self.append(event)

    def datachange_notification(self, node, value, data):
        self.append(data.monitored_item.Value)


class Tags:
    """A unit through asyncua's plain client, which shares no code with the node's own."""

    def __init__(self, client, namespace, unit):
        self.client, self.namespace, self.unit = client, namespace, unit

    @classmethod
    async def of(cls, client, unit="VRB1"):
        return cls(client, await client.get_namespace_index("urn:vrb-node"), unit)

    def node(self, name):
        return self.client.get_node(f"ns={self.namespace};s={self.unit}.{name}")

    async def data(self, name):
        return await self.node(name).read_data_value(raise_on_bad_status=False)

    async def get(self, name):
        return (await self.data(name)).Value.Value

    async def status(self, name):
        return (await self.data(name)).StatusCode.name

    async def write(self, *items):
        """Each item is (name, value). Returns the names of the status codes."""
        values = [
            ua.WriteValue(
                self.node(name).nodeid,
                ua.AttributeIds.Value,
                Value=value if isinstance(value, ua.DataValue) else ua.DataValue(value),
            )
            for name, value in items
        ]
        return [code.name for code in await self.client.uaclient.write(ua.WriteParameters(values))]

    async def reaches(self, name, wanted):
        """`wanted` is a value, a status code's name or a test of the value."""

        async def reached():
            data = await self.data(name)
            if isinstance(wanted, str):
                return data.StatusCode.name == wanted
            with suppress(TypeError):
                return wanted(data.Value.Value) if callable(wanted) else data.Value.Value == wanted

        await until(reached)


async def score_through_sockets(rig, scenario, design):
    """The real node against the Modbus server, scored on the plant's truth and its registers."""
    plc, pump = scenario.build(), scenario.battery.pump
    conversions, flows = [0.0], []

    def record():
        flows.append((plc.command.pump_v - pump.offset_v) / pump.slope_v_per_l_per_min)
        conversions.append(plc.plant.conversion(plc.demand_a > 0))
        if scenario.is_over(plc) and not scores:
            scores.append(score(scenario, holdable, conversions[:-1], flows))

    holdable, scores = holdable_samples(scenario), []
    async with rig.plant_here(plc, after_tick=record):
        node = rig.start_node("--design", design, speed="max")
        await until(lambda: scores, 200)
        await node.stop()
    return scores[0]
