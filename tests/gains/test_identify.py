"""`vrb-gains identify`, on logs of a plant that shares no code with its model."""

import random
import re
from dataclasses import replace

import pytest

from gains.battery.model import Model
from gains.battery.parameters import load_battery
from gains.cli import main
from gains.design.synthesis import design_table
from node.control.controller import Controller
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies import strategies
from plant_sim.studies.cycle import Case, run_cycle
from tests.logs import recipe_rows, write_log, write_rough

WORN = replace(PLANTS["noisy"], pump_factor=0.8, tank_factor=1.2, outlet_offset_v=0.002)


@pytest.fixture
def identify(tmp_path, capsys):
    """Returns the fitted battery and what was printed, or None and the error."""

    def run(rows, rough, *flags, without=()):
        log, output = write_log(tmp_path / "log.csv", rows, without), tmp_path / "fitted.toml"
        failed = main(["identify", str(log), "--battery", str(rough), "-o", str(output), *flags])
        said = capsys.readouterr()
        assert output.exists() != bool(failed)
        return (None, said.err) if failed else (load_battery(output), said.out)

    return run


def printed(text, name):
    return tuple(map(float, re.search(rf"{name}.* (\S+)  ± (\S+?)[ ;\n]", text).groups()))


def test_a_log_with_gaps_uneven_steps_and_bad_values_gives_the_truth(identify, tmp_path):
    header, *rows = recipe_rows("pilot", WORN, 2)
    chance = random.Random(0)
    rows = [list(r) for r in rows if chance.random() < 0.7 and not 3000 < r[0] < 3400]
    for row in chance.sample(rows, 150):
        row[chance.randrange(1, len(row))] = chance.choice(["", "Bad", "NaN", 9999])
    fitted, said = identify([header, *rows[::-1]], "pilot")
    ours, sheet = Model(fitted), Model(load_battery("pilot"))
    assert ours.tank_l == pytest.approx(1.2 * sheet.tank_l, rel=0.03)
    for end in ("min_flow", "max_flow"):
        assert getattr(ours, end) == pytest.approx(0.8 * getattr(sheet, end), rel=0.05)
    assert ours.formal_v == pytest.approx(sheet.formal_v, abs=0.003)
    assert fitted.losses.area_resistance_ohm_cm2 == pytest.approx(2.1, rel=0.03)
    offset_mv, doubt_mv = printed(said, "offset")
    assert abs(offset_mv - 2) < 2 * doubt_mv < 0.6
    comments = re.findall("#.*", write_rough(tmp_path / "rough.toml", "pilot").read_text())
    assert re.findall("#.*", (tmp_path / "fitted.toml").read_text()) == comments
    assert (tmp_path / "fitted.png").read_bytes().startswith(b"\x89PNG")


def test_a_rest_determines_only_the_offset_and_says_what_to_run(identify, battery):
    header, *rows = recipe_rows("pilot", WORN, 2)
    rest = [(3 * time_s, *values) for time_s, *values in rows[:1150]]
    fitted, said = identify([header, *rest], "pilot", without=["pump_power"])
    assert fitted == battery
    assert printed(said, "offset")[0] == pytest.approx(2, abs=0.6)
    for cure in ("over 30 points of SOC", "half the rated current", "--pump-watts"):
        assert cure in said


def test_a_stacks_voltage_alone_determines_only_its_resistance(identify, tmp_path):
    rough = write_rough(tmp_path / "rough.toml", "pilot", losses=1.3)
    rows = recipe_rows("pilot", WORN, 2)
    fitted, said = identify(rows, rough, without=["inlet_ocv", "outlet_ocv"])
    assert fitted.losses.area_resistance_ohm_cm2 == pytest.approx(2.1, rel=0.15)
    assert fitted.electrolyte == load_battery(rough).electrolyte
    assert "log an OCV cell" in said


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inlet_ocv": "outlet_ocv", "outlet_ocv": "inlet_ocv"}, "swapped"),
        ({"current": "amps"}, "--current-column"),
        ({"pump_voltage": "pump (Hz)"}, "is in Hz and the battery file's pump in V"),
        ({"inlet_ocv": "inlet_ocv (mV)"}, "mostly outside"),
        ({"time": "time (ms)"}, "too short"),
        ({"time": "time (h)"}, "a row only every"),
        ({"temperature": "current 2"}, "which of"),
    ],
)
def test_a_log_that_cannot_be_right_is_refused_with_its_cure(identify, change, words):
    header, *rows = recipe_rows("pilot", WORN, 2)
    _, said = identify([[change.get(name, name) for name in header], *rows[:3000]], "pilot")
    assert words in said


def test_the_wrong_sign_is_named_and_the_rough_file_is_never_overwritten(
    identify, tmp_path, capsys
):
    rows = recipe_rows("pilot", WORN, 2)[:3000]
    assert "the SOC falls" in identify(rows, "pilot", "--discharge-positive")[1]
    rough = str(write_rough(tmp_path / "rough.toml", "pilot"))
    assert main(["identify", str(tmp_path / "log.csv"), "--battery", rough, "-o", rough]) == 2
    assert "another --output" in capsys.readouterr().err


@pytest.mark.slow
def test_six_hours_on_harsh_give_a_file_that_meets_the_targets(identify, tmp_path, monkeypatch):
    harsh = PLANTS["harsh"]
    rough = write_rough(tmp_path / "rough.toml", "5kw", harsh, pump=0.75, tank=1.25)
    fitted, said = identify(recipe_rows("5kw", harsh, 6), rough)
    for name, truth in (("outlet_pipe_l", 4.5), ("ocv_lag_s", 20)):
        value, doubt = printed(said, name)
        assert abs(value - truth) < 2 * doubt < truth / 2
    monkeypatch.setattr(Case, "controller", lambda _: Controller(design_table(fitted, "robust", 1)))
    outcome = run_cycle(Case(load_battery("5kw"), harsh))
    assert outcome.safe, outcome
    for half in outcome.halves:
        assert half.error <= 0.025
        assert half.travel <= 20
        assert abs(half.shut_off_points) <= 5


@pytest.mark.slow
def test_fitted_losses_bring_economy_back_to_the_optimum(identify, tmp_path):
    rough = write_rough(tmp_path / "rough.toml", "5kw", losses=1.3)
    fitted, _ = identify(recipe_rows("5kw", PLANTS["noisy"], 4), rough)
    (trip,) = strategies.trips(load_battery("5kw"))
    optimum = strategies.offline_optimum(trip).outcome.efficiency
    assert strategies.economy(trip, fitted).outcome.efficiency >= optimum - 0.0015
