"""What a release offered is still there. Anything may be added; nothing may go or change.

Each `tests/stored/release-*` holds a release's interface, as `tests/interface.py` recorded it, and the
files that it shipped, of which users keep copies. Add a folder for a new release, and never edit one.
"""

import asyncio
import json

import pytest

from node.config.settings import load_settings
from node.config.tables import checked_tables
from tests import interface
from tests.rig import ROOT, rig_in

STORED = ROOT / "tests/stored"


@pytest.fixture(params=sorted(STORED.glob("release-*")), ids=lambda folder: folder.name)
def release(request):
    return request.param


def assert_kept(release, part, current):
    released = json.loads((release / "interface.json").read_text("utf-8"))[part]
    assert released
    assert list(interface.broken(released, current)) == []


def test_commands_and_flags(release):
    assert_kept(release, "commands", interface.commands())


def test_settings_and_the_register_map(release):
    assert_kept(release, "settings", interface.settings())


@pytest.fixture(scope="module")
def running_node(tmp_path_factory):
    with rig_in(tmp_path_factory.mktemp("released"), lends_keys=True) as rig:
        return asyncio.run(interface.running_node(rig))


@pytest.fixture(scope="module")
def study_columns(tmp_path_factory):
    return interface.study_columns(tmp_path_factory.mktemp("study"))


def test_node_ids_routes_metrics_and_exports(release, running_node):
    assert_kept(release, "node", running_node)


def test_the_columns_of_a_simulated_run(release, study_columns):
    assert_kept(release, "study_columns", study_columns)


def test_the_example_settings_still_run(release):
    assert checked_tables(load_settings(release / "settings.example.toml", {}))


@pytest.mark.parametrize(
    "path",
    sorted(STORED.glob("release-*/tables/*.json")),
    ids=lambda path: f"{path.parent.parent.name}-{path.stem}",
)
def test_a_table_runs_with_its_battery_file_and_its_preset(path):
    """And without the table, each still finds a shipped one."""
    stored = json.loads(path.read_text("utf-8"))
    preset = stored["battery"]["name"]
    use = {key: stored[key] for key in ("design", "sample_time_s")}
    for battery in (preset, str(path.parent.parent / "batteries" / f"{preset}.toml")):
        (table,) = checked_tables(load_settings(None, use | {"battery": battery, "gains": path}))
        assert [list(row) for row in table.charge.gains] == stored["charge"]["gains"]
        assert checked_tables(load_settings(None, use | {"battery": battery}))


@pytest.mark.parametrize(
    ("current", "found"),
    [
        ({"a": {"b": 1, "new": 2}, "c": ["x", "new", "y"], "new": 3}, []),
        ({"a": {}, "c": ["x", "y"]}, ["/a/b is gone"]),
        ({"a": {"b": 2}, "c": ["x", "y"]}, ["/a/b was 1 and is 2"]),
        ({"a": {"b": 1}, "c": ["y"]}, ["/c was ['x', 'y'] and is ['y']"]),
        ({"a": {"b": 1}, "c": ["y", "x"]}, ["/c was ['x', 'y'] and is ['y', 'x']"]),
    ],
)
def test_only_additions_pass(current, found):
    assert list(interface.broken({"a": {"b": 1}, "c": ["x", "y"]}, current)) == found
