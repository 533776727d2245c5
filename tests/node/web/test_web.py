"""The web server without a browser: its guards, health, metrics, and several units."""

import json
import socket
import ssl
from contextlib import closing
from http.client import HTTPSConnection

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request
from prometheus_client.parser import text_string_to_metric_families

from gains.errors import UserError
from node.config.settings import load_settings
from node.station.logins import Logins
from node.storage.security.pki import Pki
from node.storage.security.users import Users
from node.web.guard import Guard
from tests.rig import assert_refused, free_port, run, until

PASSWORD = "correct horse"
OFF = {"name": "Mode", "value": 0}


@pytest.fixture
async def http():
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
        yield session


async def status(request):
    async with request as response:
        return response.status


async def test_the_page_has_the_same_users_validation_and_audit(rig, http):
    await rig.node(insecure=False)
    for name, role in (("olive", "operator"), ("victor", "viewer")):
        Users(rig.state_dir).add(name, role, PASSWORD)
    unit = f"{rig.web}/api/units/VRB1"

    async def log_in(name, password=PASSWORD):
        return await status(
            http.post(f"{rig.web}/api/login", json={"name": name, "password": password})
        )

    assert await status(http.get(unit)) == await status(http.post(f"{unit}/write", json=OFF)) == 401
    assert await log_in("olive", "wrong") == 401
    assert await log_in("victor") == await status(http.get(unit)) == 200
    assert await status(http.post(f"{unit}/write", json=OFF)) == 403
    await log_in("olive")
    for value, code in ((0.9, 409), ("0.1", 409), (None, 409), (10**400, 409), (0.1, 200)):
        assert (
            await status(
                http.post(f"{unit}/write", json={"name": "ConversionSetpoint", "value": value})
            )
            == code
        )
    assert await status(http.post(f"{unit}/write", json=[])) == 400
    assert await status(http.get(f"{unit}/trend?seconds=1;DROP")) == 400

    audit = [json.loads(line) for line in (rig.state_dir / "audit.jsonl").read_text().splitlines()]
    assert [entry["result"] for entry in audit[1:4]] == [
        "BadUserAccessDenied",
        "BadOutOfRange",
        "BadTypeMismatch",
    ]
    assert [audit[-1][key] for key in ("user", "source", "old", "new")] == [
        "olive",
        "http 127.0.0.1",
        0.14,
        0.1,
    ]
    Users(rig.state_dir).remove("olive")
    assert await status(http.get(unit)) == 401


async def test_another_origin_can_neither_write_nor_read(rig, http):
    await rig.node()
    write, port = f"{rig.web}/api/units/VRB1/write", rig.web.rsplit(":", 1)[1]
    for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
        assert await status(http.post(write, json=OFF, headers={"Origin": origin})) == 403
    as_a_plain_form = http.post(write, data=json.dumps(OFF))
    assert await status(as_a_plain_form) == 403
    rebound = {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"}
    assert await status(http.post(write, json=OFF, headers=rebound)) == 421
    assert await status(http.get(f"{rig.web}/api/units", headers=rebound)) == 421
    assert not (rig.state_dir / "VRB1.orders.json").exists()
    assert await status(http.post(write, json=OFF, headers={"Origin": rig.web})) == 200


async def test_tls_with_the_nodes_certificate(rig):
    await rig.node("--web", rig.web.replace("http:", "https:"))
    context = ssl.create_default_context(cadata=Pki(rig.state_dir).own().certificate_der)
    # aiohttp's client may still be closing its TLS connection when the test's loop ends.
    with closing(HTTPSConnection(rig.web.removeprefix("http://"), context=context)) as connection:
        connection.request("GET", "/")
        assert b"<title>vrb-node" in connection.getresponse().read()


def test_passwords_never_leave_the_machine_in_the_clear(rig):
    assert_refused(
        run("vrb-node", "run", *rig.node_flags(), "--web", "http://0.0.0.0:8480"), "use https://"
    )


async def test_metrics_need_a_login_from_another_machine(tmp_path):
    Users(tmp_path).add("prometheus", "viewer", PASSWORD)
    guard = Guard(Logins(Users(tmp_path), False, [].append), [], 0)

    def request(**headers):
        return make_mocked_request("GET", "/metrics", headers).clone(remote="elsewhere")

    with pytest.raises(web.HTTPUnauthorized):
        await guard.check_scraper(request())
    await guard.check_scraper(request(Authorization="Basic cHJvbWV0aGV1czpjb3JyZWN0IGhvcnNl"))


async def test_a_silent_plc_delays_no_other_unit_and_each_has_its_own_state(rig, plc, http):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        config = rig.config(
            f"""log_format = "json"
            conversion_setpoint = 0.1
            [[units]]
            unit = "Dead"
            plc = "tcp://127.0.0.1:{silent.getsockname()[1]}"
            plc_timeout_s = 30
            battery = "5kw"
            [[units]]
            unit = "Live"
            """
        )
        async with rig.plant_here(plc):
            node = await rig.node(*config)
            async with rig.tags("Live") as live, rig.tags("Dead") as dead:
                await live.reaches("Heartbeat", lambda count: count > 50)
                assert (await dead.get("Heartbeat") or 0) < 3  # still inside its first long wait
                assert await dead.get("Nameplate.RatedCurrent") == 100
                await dead.write(("Mode", 0))
                assert [await live.get(name) for name in ("Mode", "ConversionSetpoint")] == [2, 0.1]

            assert await status(http.get(f"{rig.web}/readyz")) == 200
            async with http.get(f"{rig.web}/metrics") as response:
                families = {
                    f.name: f for f in text_string_to_metric_families(await response.text())
                }
            assert [(s.labels, s.value) for s in families["vrb_current_ampere"].samples] == [
                ({"unit": "Live"}, 2)
            ]
            assert families["vrb_missed_samples"].type == "counter"

    async def not_ready():
        return await status(http.get(f"{rig.web}/readyz")) == 503

    await until(not_ready)
    assert await status(http.get(f"{rig.web}/healthz")) == 200
    assert {json.loads(line)["level"] for line in node.log.splitlines()} == {"INFO", "WARNING"}


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ('{unit = "A"}, {unit = "a", plc = "tcp://127.0.0.1:1"}', "two units are called"),
        ('{unit = "Bay 1"}', "units.0.unit is 'Bay 1', but it should be a letter"),
        ('{unit = "A"}, {unit = "B"}', "A and B both use"),
        ('{unit = "A", plk = 1}', "unknown key 'units.0.plk', did you mean 'plc'"),
    ],
)
def test_units_that_clash_are_refused(rig, units, words):
    with pytest.raises(UserError, match=words):
        load_settings(rig.config(f"units = [{units}]")[1], {})


async def test_the_simulator_serves_many(rig):
    port = free_port(in_a_row=2)
    await rig.plant("--listen", f"127.0.0.1:{port}", "--units", "2")
    units = ", ".join(f'{{unit = "U{i}", plc = "tcp://127.0.0.1:{port + i}"}}' for i in range(2))
    await rig.node(*rig.config(f"units = [{units}]"))
    currents = set()
    for unit in ("U0", "U1"):
        async with rig.tags(unit) as tags:
            await tags.reaches("State", 2)
            await tags.reaches("ChargeCurrentLimit", 30)
            currents.add(await tags.get("Current"))
    assert len(currents) == 2


async def test_a_trend_downloads_with_its_units_and_past_actions_stay_text(rig):
    await rig.plant("--current", "constant", "--amps", "3")
    await rig.node()
    unit = f"{rig.web}/api/units/VRB1"
    async with aiohttp.ClientSession() as http:
        await http.post(f"{unit}/write", json={"name": "Mode", "value": "<b>=1</b>"})

        async def fetched(path, words):
            text = await (await http.get(f"{unit}/{path}")).text()
            return words in text and text

        header, *_, last = (
            await until(lambda: fetched("trend.csv?seconds=60", ",3.0,"))
        ).splitlines()
        assert dict(zip(header.split(","), last.split(","), strict=True))["Current (A)"] == "3.0"
        assert json.loads(await until(lambda: fetched("events", "<b>=1</b>")))[0]["kind"] == "write"
