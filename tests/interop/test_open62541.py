"""A client that shares no code with the server. `make test-interop` installs it and runs these."""

import asyncio
import json
import os
import struct
import sys
from contextlib import asynccontextmanager, closing, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import pytest

from node.process.signals import RECORDED, SIGNALS
from node.storage.history.database import History, history_path
from node.storage.security.certificates import Identity
from node.storage.security.pki import Pki
from node.storage.security.users import Users
from tests.node.opcua.wire import IDS, Cable
from tests.rig import ENVIRONMENT, ROOT, rig_in, until

pytestmark = pytest.mark.interop

O6 = os.environ.get("O6_FOLDER", str(ROOT / ".venv/o6"))
START = datetime(2026, 3, 1, tzinfo=UTC)


def at(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


class ClientError(Exception):
    pass


class Scada:
    """The methods of the class of this name in `open62541_client`, in a process of its own."""

    def __init__(self, process):
        self._process = process

    def __getattr__(self, name):
        return partial(self._ask, name)

    async def _ask(self, *call, **options):
        self._process.stdin.write(json.dumps([call[0], call[1:], options]).encode() + b"\n")
        await self._process.stdout.readuntil(b"answer: ")  # after whatever the import has printed
        answer = json.loads(await self._process.stdout.readline())
        if "error" in answer:
            raise ClientError(answer["error"])
        return answer["result"]

    async def shows(self, alarm=None, **values):
        async def is_so():
            shown = await self.shown()
            return values.items() <= shown["values"].items() and alarm in [None, *shown["alarms"]]

        await until(is_so, pause_s=0.1)


@asynccontextmanager
async def open62541():
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        Path(__file__).with_name("open62541_client.py"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=ENVIRONMENT | {"PYTHONPATH": O6},
        limit=2**20,
    )
    try:
        yield Scada(process)
    finally:
        process.kill()
        await process.communicate()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with rig_in(tmp_path_factory.mktemp("open62541")) as rig:
        rig.state_dir.mkdir(mode=0o700)
        Users(rig.state_dir).add("olive", "operator", "correct horse")
        zero = START.timestamp()
        rows = [("VRB1", zero + i, True, False, *[float(i)] * len(RECORDED)) for i in range(6000)]
        with closing(History(history_path(rig.state_dir), writable=True)) as history:
            history.append(rows, [], keep=None)
        asyncio.run(rig.node(speed=2))
        yield rig


@pytest.mark.parametrize(
    "policy", ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
)
async def test_it_logs_in_and_writes_under_each_policy(rig, tmp_path, policy):
    (identity := Identity.create("scada")).save(tmp_path)
    async with open62541() as scada:
        await scada.connect(
            rig.endpoint,
            policy,
            certificate=str(tmp_path / "certificate.der"),
            privateKey=str(tmp_path / "key.pem"),
            trustList=[str(Pki(rig.state_dir).folder / "own/certificate.der")],
            applicationUri=identity.uri,
            username="olive",
            password="correct horse",
        )
        assert await scada.write("Mode", 2) == "GOOD"
        await scada.disconnect()
    last = json.loads((rig.state_dir / "audit.jsonl").read_text().splitlines()[-1])
    assert (last["user"], last["name"]) == ("olive", "Mode")


async def test_it_browses_and_reads_the_history(rig):
    async with open62541() as scada:
        await scada.connect(rig.endpoint)
        assert set(await scada.browse("")) > set(SIGNALS)
        assert await scada.read("Nameplate.Design") == "robust"
        assert await scada.raw("Flow", at(0.5), at(5500.5)) == list(range(5502))
        assert await scada.at_times("Flow", at(7.25), at(3)) == [7.25, 3]
        for name, expected in {
            "Interpolative": [0, 1000], "Average": [499.5, 1499.5], "TimeAverage": [500, 1500],
            "Minimum": [0, 1000], "Maximum": [999, 1999], "Count": [1000, 1000],
        }.items():  # fmt: skip
            function = f"i={getattr(IDS, f'AggregateFunction_{name}')}"
            found = await scada.aggregate("Flow", function, at(0), at(2000), 1e6)
            assert found == pytest.approx(expected), name


@pytest.mark.parametrize(
    ("half_open", "fault", "alarm"),
    [(False, "current-nan", "CurrentFailed"), (True, "local-control", "LocalControl")],
    ids=["closed", "half open"],
)
async def test_it_gets_the_value_and_the_alarm_of_an_outage(rig, plc, half_open, fault, alarm):
    async with (
        rig.plant_here(plc),
        rig.tags() as tags,
        Cable(rig.endpoint).laid() as cable,
        open62541() as scada,
    ):
        await tags.write(("ConversionSetpoint", 0.14))
        await scada.connect(cable.url)
        await scada.subscribe("ConversionSetpoint")
        await scada.shows(ConversionSetpoint=0.14)

        if half_open:
            cable.dead = True
        else:
            cable.cut()
        await tags.write(("ConversionSetpoint", 0.11))
        await until(lambda: not half_open or struct.pack("<d", 0.11) in cable.swallowed)
        plc.faults.add(fault)
        await tags.reaches(f"{alarm}Alarm", True)
        cable.reconnect()

        async def is_back():
            with suppress(ClientError):
                return await scada.reconnect()

        await until(is_back, pause_s=0.5)
        await scada.shows([alarm, True, False, False], ConversionSetpoint=0.11)

        assert await scada.refresh() == "GOOD"
        await scada.shows([alarm, True, False, False])
        assert await scada.say("Acknowledge", alarm, "seen") == "GOOD"
        await scada.shows([alarm, True, True, False])
        assert await scada.say("AddComment", alarm, "a loose wire") == "GOOD"
        assert await scada.shelve(alarm, 60_000) == "GOOD"
        await scada.shows([alarm, True, True, True])
