"""Battery files and gain tables, as users get them right and wrong."""

import json
import re
import shlex

import pytest

from gains.battery.parameters import PRESETS, load_battery
from gains.design.synthesis import design_table
from gains.design.table import load_table, save_table, select_table
from gains.errors import UserError
from tests.rig import assert_refused, run

PILOT = PRESETS["pilot"].read_text()


def battery_file(folder, **changes):
    text = PILOT
    for key, value in changes.items():
        text, count = re.subn(rf"(?m)^{key} = .*$", f"{key} = {value}", text)
        assert count == 1
    (path := folder / "mine.toml").write_text(text)
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_battery_file_saved_on_windows_is_the_same(tmp_path, battery, encoding):
    (path := tmp_path / "b.toml").write_text(PILOT, encoding, newline="\r\n")
    assert load_battery(path) == battery


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cells": 0}, "stack.cells is 0"),
        ({"cells": "true"}, "stack.cells is True"),
        ({"tank_volume_l": -1}, "electrolyte.tank_volume_l is -1"),
        ({"tank_volume_l": "nan"}, "finite"),
        ({"tank_volume_l": "3,88"}, "not valid TOML"),
        ({"formal_potential_v": 1400}, "formal_potential_v is 1400"),
        ({"temperature_c": 293.15}, "temperature_c is 293.15"),
        ({"min_v": 5.0}, "min_v (5) must be below max_v"),
        ({"offset_v": 4.0}, "must be above offset_v"),
        ({"soc_max_percent": 95}, "outlet_max_percent (92) must be at least 1 above"),
        ({"format": 2}, "upgrade vrb-node"),
        ({"lag_s": "2\nlag_z = 1"}, "unknown key 'pump.lag_z', did you mean 'lag_s'?"),
        ({"slope_v_per_l_per_min": 500}, "too weak"),
        ({"current_a": 0.1}, "too strong"),
        ({"crossover_cm_per_s": "[1e-3, 1e-3, 1e-3, 1e-3]"}, "stack.crossover_cm_per_s"),
        ({"electrode_thickness_cm": 0.003}, "use a --tau below"),
    ],
)
def test_impossible_batteries_are_refused_by_name(tmp_path, changes, words):
    with pytest.raises(UserError, match=re.escape(words)):
        design_table(load_battery(battery_file(tmp_path, **changes)), "robust", 1)


def test_a_table_survives_saving(table, tmp_path):
    save_table(table, tmp_path / "t.json")
    assert load_table(tmp_path / "t.json") == table


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data | {"format": 2}, "upgrade vrb-node"),
        (lambda data: data | {"design": "paper"}, "32 rows"),
        (lambda data: data | {"sample_time_s": float("nan")}, "sample_time_s"),
        (lambda data: [data], "not a gain table"),
    ],
)
def test_a_damaged_table_is_refused(table, tmp_path, damage, words):
    (path := tmp_path / "t.json").write_text(json.dumps(damage(table.model_dump())))
    with pytest.raises(UserError, match=words):
        load_table(path)


def test_a_table_for_something_else_is_refused_with_the_command_that_makes_the_right_one(
    table, tmp_path
):
    save_table(table, path := tmp_path / "t.json")
    other = battery_file(tmp_path, tank_volume_l=10.0)
    with pytest.raises(UserError, match=r"1 s, not 2 s.*vrb-gains design .*--tau 2"):
        select_table("pilot", None, 2, path)
    with pytest.raises(UserError, match=r"tank_volume_l = 3.88, not 10.0.*--battery .*mine.toml"):
        select_table(other, None, 1, path)
    with pytest.raises(UserError, match="robust design, not paper"):
        select_table("pilot", "paper", 1, path)
    with pytest.raises(UserError, match=r"no shipped robust table.*vrb-gains design"):
        select_table(other)


def test_design_does_not_overwrite_another_kind_of_file(tmp_path):
    path = battery_file(tmp_path)
    assert_refused(run("vrb-gains", "design", "--battery", path, "-o", path), "not a gain table")
    assert path.read_text() == PILOT


async def test_one_command_takes_an_own_battery_to_a_table_that_the_node_runs(tmp_path, rig):
    path = battery_file(
        tmp_path, cells=20, tank_volume_l=25.0, slope_v_per_l_per_min=0.6, lag_s=4, current_a=50
    )
    made = run("vrb-gains", "design", "--battery", path, "-o", tmp_path / "my gains.json")
    assert made.returncode == 0
    assert "PASSED" in made.stdout
    _, _, *flags = shlex.split(made.stdout.splitlines()[-1])

    await rig.plant("--battery", path, "--current", "constant", "--amps", "30", "--soc", "60")
    await rig.node(*flags, speed=50)
    async with rig.tags() as tags:
        await tags.reaches("Conversion", lambda x: abs(x - 0.14) < 0.001)
        assert await tags.get("DischargeCurrentLimit") == 50
