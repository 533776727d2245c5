import asyncio
import threading
import time
from types import SimpleNamespace

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from node.front.access import ServedUsers
from node.station import logins
from node.station.logins import Logins
from node.storage.security.users import Account, Users
from node.web import guard
from tests.rig import until

PASSWORD = "correct horse"


@pytest.fixture
def hashed(monkeypatch):
    """The passwords that were tried against a hash, which here costs nothing."""
    tried = []
    monkeypatch.setattr(Account, "_hash", lambda _, text: tried.append(text) or text.encode().hex())
    return tried


@pytest.fixture
def users(tmp_path, hashed):
    Users(tmp_path).add("olive", "operator", PASSWORD)
    hashed.clear()
    return Users(tmp_path)


async def test_a_stale_password_is_one_guess_however_often_it_comes(users, hashed, monkeypatch):
    monkeypatch.setattr(logins, "FIRST_PENALTY_S", 0.01)
    failures = []
    gate = Logins(users, False, failures.append)
    async with asyncio.timeout(60):
        for _ in range(3):
            tries = ["stale horse"] * 30 + [PASSWORD]
            *stale, right = await asyncio.gather(*(gate.log_in("olive", p, "", "a") for p in tries))
            assert right
            assert not any(stale)
    assert (hashed.count("stale horse"), len(failures)) == (1, 90)
    users.add("olive", "operator", "stale horse")
    assert await gate.log_in("olive", "stale horse", "", "a")


async def test_a_login_to_the_page_lasts_while_it_is_used(users, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(guard, "time", clock)
    door, now = guard.Guard(Logins(users, False, [].append), [], 0), time.monotonic()
    response = await door.log_in(make_mocked_request("POST", "/"), "olive", PASSWORD)
    (cookie,) = response.cookies.values()
    request = make_mocked_request("GET", "/", {"Cookie": f"{cookie.key}={cookie.value}"})
    for _ in range(3):
        now += 11.9 * 3600
        assert door.who(request).name == "olive"
    now += 12.1 * 3600
    with pytest.raises(web.HTTPUnauthorized):
        door.who(request)


async def test_an_operator_still_gets_in_while_the_disk_hangs(users, tmp_path, monkeypatch):
    served, repaired, came_back = ServedUsers(tmp_path), threading.Event(), []
    await until(served.refresh)
    gate = Logins(served, False, [].append)
    assert await gate.log_in("olive", PASSWORD, "", "a")
    with monkeypatch.context() as patch:
        patch.setattr(Users, "accounts", lambda _: came_back.append(repaired.wait(20)))
        who = await gate.log_in("olive", PASSWORD, "", "a")
        current = gate.is_current(who)
    assert (current, came_back) == (True, [])
    repaired.set()
