"""Both containers, built from this checkout and driven from outside. Run by `make test-compose`."""

import json
import os
import subprocess
from contextlib import contextmanager

import aiohttp
import pytest
from asyncua import Client
from asyncua.ua import uaerrors
from pymodbus.client import ModbusTcpClient

from node.storage.security.certificates import Identity, thumbprint
from tests.rig import ROOT, Tags, free_port, secure_client, until

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1500)]
IMAGE = f"vrb-node:test{os.getpid()}"


def docker(*args):
    return subprocess.check_output(["docker", *args], text=True).strip()


class Stack:
    def __init__(self, *files):
        self.project = f"vrbtest{os.getpid()}x{len(files)}"
        plugin = (
            subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        )
        self._command = ["docker", "compose"] if plugin else ["docker-compose"]
        self._command += ["-p", self.project, *(word for file in files for word in ("-f", file))]
        self._env = os.environ | {
            name: str(free_port()) for name in ("OPCUA_PORT", "MODBUS_PORT", "WEB_PORT")
        }
        self._env["IMAGE"] = IMAGE
        self.modbus_port = int(self._env["MODBUS_PORT"])
        self.web = f"http://127.0.0.1:{self._env['WEB_PORT']}"
        self.endpoint = f"opc.tcp://127.0.0.1:{self._env['OPCUA_PORT']}"

    def compose(self, *args, **options):
        return subprocess.check_output(
            [*self._command, *args], cwd=ROOT, env=self._env, text=True, **options
        )

    def inspect(self, service):
        return json.loads(docker("inspect", self.compose("ps", "-a", "-q", service).strip()))[0]

    async def healthy(self):
        for service in ("plant", "node"):
            await until(
                lambda s=service: self.inspect(s)["State"]["Health"]["Status"] == "healthy", 180
            )


@contextmanager
def started(*files):
    stack = Stack(*files)
    try:
        stack.compose("up", "--detach")
        yield stack
    finally:
        print(stack.compose("logs", "--no-color"))
        stack.compose("down", "--volumes")


@pytest.fixture(scope="module")
def image():
    Stack("docker-compose.yml").compose("build")
    yield
    docker("image", "rm", f"{IMAGE}-plant", f"{IMAGE}-node")


@pytest.fixture(scope="module")
def stack(image):
    with started("docker-compose.yml") as stack:
        yield stack


async def test_both_are_healthy_unprivileged_and_on_loopback(stack):
    await stack.healthy()
    for service in ("plant", "node"):
        container = stack.inspect(service)
        assert docker("exec", container["Id"], "id", "-u") != "0"
        bindings = container["HostConfig"]["PortBindings"].values()
        assert {entry["HostIp"] for binding in bindings for entry in binding} == {"127.0.0.1"}


async def test_the_advertised_endpoint_is_the_one_that_works_from_outside(stack):
    await stack.healthy()
    offers = await Client(stack.endpoint).connect_and_get_server_endpoints()
    assert {offer.EndpointUrl for offer in offers} == {stack.endpoint}
    async with aiohttp.request("GET", f"{stack.web}/readyz") as response:
        assert response.status == 200


async def test_the_pump_follows_a_setpoint_that_outlasts_the_container(stack):
    await stack.healthy()
    async with Client(stack.endpoint) as client:
        tags = await Tags.of(client)
        await tags.reaches("State", 2)
        assert await tags.write(("ConversionSetpoint", 0.02)) == ["Good"]
        await tags.reaches("Flow", lambda flow: flow > 1.7)
        assert await tags.write(("ConversionSetpoint", 0.3)) == ["Good"]
        await tags.reaches("Flow", lambda flow: flow < 0.8)

    stack.compose("rm", "--stop", "--force", "node")
    stack.compose("up", "--detach", "node")
    await stack.healthy()
    async with Client(stack.endpoint) as client:
        assert await (await Tags.of(client)).get("ConversionSetpoint") == 0.3


async def test_control_resumes_after_the_network_is_cut_and_after_the_plant_is_killed(stack):
    await stack.healthy()
    plant, network = stack.inspect("plant")["Id"], f"{stack.project}_default"
    async with Client(stack.endpoint, timeout=30, watchdog_intervall=30) as client:
        tags = await Tags.of(client)
        for damage, repair in (
            (
                ("network", "disconnect", network, plant),
                ("network", "connect", "--alias", "plant", network, plant),
            ),
            (("kill", plant), ("start", plant)),
        ):
            docker(*damage)
            await tags.reaches("LinkLostAlarm", True)
            assert await tags.status("Current") == "BadNoCommunication"
            docker(*repair)
            await tags.reaches("State", 2)
            assert not await tags.get("LinkLostAlarm")


async def test_the_plcs_watchdog_takes_over_while_the_node_is_killed(stack):
    def tripped():
        with ModbusTcpClient("127.0.0.1", port=stack.modbus_port) as plc:
            registers = plc.read_input_registers(0, count=14).registers
        return registers[13] & 1 and registers[4:6] == [0, 0]

    await stack.healthy()
    node = stack.inspect("node")["Id"]
    docker("kill", node)
    await until(tripped)
    docker("start", node)
    await until(lambda: not tripped())


async def test_the_secured_set_up_takes_a_trusted_operator_only(image):
    with started("docker-compose.yml", "docker-compose.secure.yml") as stack:
        await stack.healthy()
        identity, node = Identity.create("scada"), ("exec", "-T", "node", "vrb-node")
        with pytest.raises(uaerrors.BadCertificateUntrusted):
            await (await secure_client(stack.endpoint, identity)).connect()
        stack.compose(*node, "trust", "add", thumbprint(identity.certificate_der))
        stack.compose(*node, "user", "add", "olive", "--role", "operator", input="correct horse\n")
        for login, code in (((), "BadUserAccessDenied"), (("olive", "correct horse"), "Good")):
            async with await secure_client(stack.endpoint, identity, *login) as client:
                assert await (await Tags.of(client)).write(("Mode", 1)) == [code]
