"""The orders that a unit starts with, whatever became of the settings and the state folder."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from gains.errors import UserError
from node.config.settings import Settings
from node.control.types import Mode, Orders
from node.loop.start_orders import StartOrders
from node.storage.state.lock import FolderLock
from node.storage.state.orders import OrdersFile, Standing
from tests.rig import ROOT


@pytest.fixture
def start(tmp_path):
    def start(**ports):
        """Each unit's mode, or "settings" or "unknown"."""
        units = [{"unit": name, "plc": f"tcp://127.0.0.1:{port}"} for name, port in ports.items()]
        start_orders = StartOrders(Settings.model_validate({"state_dir": tmp_path, "units": units}))
        start_orders.note()
        assert all(
            each.orders.mode is Mode.OFF for each in start_orders.found if each and not each.known
        )
        return [
            "settings" if not each else each.orders.mode if each.known else "unknown"
            for each in start_orders.found
        ]

    return start


@pytest.fixture
def order(tmp_path):
    return lambda unit, mode: OrdersFile(tmp_path, unit, Orders()).write(Standing(Orders(mode)))


@pytest.mark.parametrize(
    ("units", "modes"),
    [
        ({"A": 1, "B": 2, "New": 3}, [Mode.OFF, Mode.AUTO, "settings"]),
        ({"A": 3, "B": 2}, [Mode.OFF, Mode.AUTO]),
        ({"C": 1, "B": 2}, ["unknown", Mode.AUTO]),
        ({"a": 1, "B": 2}, ["unknown", Mode.AUTO]),
        ({"C": 3, "B": 2}, ["unknown", Mode.AUTO]),
        ({"C": 1, "B": 2, "New": 3}, ["unknown", Mode.AUTO, "settings"]),
        ({"B": 1, "A": 2}, ["unknown", "unknown"]),
    ],
    ids=["added", "moved", "renamed", "case", "renamed and moved", "renamed and added", "swapped"],
)
def test_changed_settings(start, order, units, modes):
    assert start(A=1, B=2) == ["settings"] * 2
    order("A", Mode.OFF)
    order("B", Mode.AUTO)
    assert start(**units) == start(**units) == modes


def test_an_old_name_brings_back_no_old_orders_and_troubles_no_new_unit(start, order):
    start(A=1)
    order("A", Mode.AUTO)
    assert start(B=1) == ["unknown"]
    order("B", Mode.OFF)
    assert start(B=1, New=2) == [Mode.OFF, "settings"]
    assert start(A=1, New=2) == ["unknown", "settings"]


@pytest.mark.parametrize("damage", [b"", b"\xff\0", b"{}", b"[" * 100_000], ids=len)
def test_damaged_orders_mean_off_until_a_mode_is_written(start, order, tmp_path, damage):
    (tmp_path / "A.orders.json").write_bytes(damage)
    assert start(A=1) == start(A=1) == ["unknown"]
    next(tmp_path.glob("*.damaged-*")).unlink()
    assert start(A=1) == ["unknown"]
    order("A", Mode.AUTO)
    assert start(A=1) == [Mode.AUTO]


@pytest.mark.parametrize(
    ("units", "modes"),
    [({"East": 1, "New": 2}, [Mode.MANUAL, "settings"]), ({"West": 1}, ["unknown"])],
)
def test_a_released_state_folder(start, tmp_path, units, modes):
    shutil.copytree(ROOT / "tests/stored/format-1/state", tmp_path, dirs_exist_ok=True)
    assert start(**units) == start(**units) == modes


def test_a_read_only_disk_neither_ends_the_start_nor_lets_a_second_node_in(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    (tmp_path / "VRB1.orders.json").write_text("damaged")
    for name in ("mkdir", "rename", "touch"):
        monkeypatch.setattr(Path, name, refuse)
    real = os.open
    monkeypatch.setattr(os, "open", lambda p, f, *m: (refuse if f & os.O_CREAT else real)(p, f, *m))

    assert StartOrders(Settings(state_dir=tmp_path)).found == [Standing(Orders(Mode.OFF), False)]
    with FolderLock(tmp_path / "not yet") as lock:
        lock.take()
        assert not lock.held
    with FolderLock(tmp_path) as lock, FolderLock(tmp_path) as second:
        lock.take()
        with pytest.raises(UserError, match="another node"):
            second.take()
