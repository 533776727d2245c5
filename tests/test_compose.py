"""Both containers, built from this checkout and driven from outside. Run by `make test-compose`."""

import json
import os
import subprocess

import pytest
from asyncua import Client

from node.addresses import free_port
from tests.rig import ROOT, Tags, until

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1500)]


def docker(*args):
    return subprocess.check_output(["docker", *args], text=True).strip()


class Stack:
    def __init__(self, *files):
        self.project = f"vrbtest{os.getpid()}"
        plugin = (
            subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
        )
        self._command = ["docker", "compose"] if plugin else ["docker-compose"]
        self._command += ["-p", self.project, *(word for file in files for word in ("-f", file))]
        self._env = os.environ | {name: str(free_port()) for name in ("OPCUA_PORT", "MODBUS_PORT")}
        self.endpoint = f"opc.tcp://127.0.0.1:{self._env['OPCUA_PORT']}"

    def compose(self, *args):
        return subprocess.check_output([*self._command, *args], cwd=ROOT, env=self._env, text=True)

    def inspect(self, service):
        return json.loads(docker("inspect", self.compose("ps", "-a", "-q", service).strip()))[0]

    async def healthy(self):
        for service in ("plant", "node"):
            await until(
                lambda s=service: self.inspect(s)["State"]["Health"]["Status"] == "healthy", 180
            )


@pytest.fixture(scope="module")
def stack():
    stack = Stack("docker-compose.yml")
    try:
        stack.compose("up", "--build", "--detach")
        yield stack
    finally:
        print(stack.compose("logs", "--no-color"))
        stack.compose("down", "--volumes", "--rmi", "local")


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
