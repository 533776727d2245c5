"""Orders on a disk that is full, or hangs."""

import asyncio
import errno
import os
import threading
from pathlib import Path

import pytest

from node.control.types import Mode, Orders
from node.station import orders as handlers
from node.station.orders import OrderHandler, Outcome
from node.storage.state import orders as storage
from node.storage.state.orders import OrdersFile, Standing
from tests.rig import until

RUNNING, OFF = Standing(Orders(Mode.AUTO, 0.2)), Standing(Orders(Mode.OFF, 0.2))


@pytest.fixture
def file(tmp_path):
    (file := OrdersFile(tmp_path, "A", Orders())).write(RUNNING)
    return file


@pytest.fixture
def sent():
    return []


@pytest.fixture
def handler(model, file, sent, monkeypatch):
    monkeypatch.setattr(handlers, "TIMEOUT_S", 60)
    return OrderHandler(model, RUNNING, file, sent.append)


@pytest.fixture
def answering(file, monkeypatch):
    """Each sync hangs until this is set."""
    answering = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: answering.wait())
    yield answering
    answering.set()


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


async def test_an_unchanged_write_leaves_the_file_alone(handler, file):
    before = file.path.stat()
    assert await handler.set("ConversionSetpoint", 0.2) == (0.2, Outcome.ACCEPTED)
    after = file.path.stat()
    assert (after.st_ino, after.st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@pytest.mark.parametrize("renames", [True, False])
async def test_off_reaches_a_full_disk(handler, file, monkeypatch, renames):
    with monkeypatch.context() as full:
        full.setattr(storage, "store", no_space)
        if not renames:
            full.setattr(Path, "replace", no_space)
        assert await handler.set("Mode", 0) == (2, Outcome.ACCEPTED_NOT_STORED)
        assert await handler.set("Mode", 2) == (0, Outcome.NOT_STORED)
        assert file.read() == OFF
    assert await handler.set("Mode", 2) == (0, Outcome.ACCEPTED)
    assert file.read() == RUNNING


async def test_a_new_front_stores_the_orders_in_force(model, file):
    await OrderHandler(model, OFF, file, print).check_stored()
    assert file.read() == OFF


async def test_the_settings_orders_are_not_stored_unasked(model, tmp_path):
    await OrderHandler(
        model, Standing(Orders()), OrdersFile(tmp_path, "B", Orders()), print
    ).check_stored()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("write", "outcome", "setpoint"),
    [(("Mode", 1), Outcome.OVERTAKEN, 0.2), (("ConversionSetpoint", 0.1), Outcome.ACCEPTED, 0.1)],
)
async def test_off_overtakes_a_write_that_waits_for_the_disk(
    handler, file, sent, answering, write, outcome, setpoint
):
    writes = asyncio.gather(handler.set(*write), handler.set("Mode", 0))
    await until(lambda: sent == [OFF], 10)
    answering.set()
    assert [result for _, result in await writes] == [outcome, Outcome.ACCEPTED]
    assert file.read() == sent[-1] == Standing(Orders(Mode.OFF, setpoint))


async def test_a_refused_write_that_reaches_the_disk_late_is_undone(
    handler, file, sent, answering, monkeypatch
):
    monkeypatch.setattr(handlers, "TIMEOUT_S", 0.01)
    written, write = [], file.write
    monkeypatch.setattr(file, "write", lambda standing: written.append(write(standing)))
    assert await handler.set("Mode", 1) == (2, Outcome.NOT_STORED)
    answering.set()
    await until(lambda: written and file.read() == RUNNING, 10)
    assert not sent
