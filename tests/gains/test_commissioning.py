import math
import tomllib

import pytest

from gains.battery.ocv import OcvCurve
from gains.battery.parameters import Electrolyte, Pump
from gains.identify.calibration import fit_ocv, fit_pump_line
from plant_sim.physics.chemistry import Chemistry
from plant_sim.physics.flaws import PLANTS
from tests.rig import assert_refused, run


def fit(tmp_path, command, text, *flags):
    (path := tmp_path / "data.csv").write_text(text)
    return run("vrb-gains", command, path, *flags)


def pasted(result):
    return tomllib.loads(result.stdout.split("\n\n")[-1])


@pytest.mark.parametrize(
    ("title", "per_l_per_min"),
    [
        ("flow", 1),
        ("Flow (L/h)", 60),
        ("Q [mL/min]", 1000),
        ("flow_l_per_s", 1 / 60),
        ("flow (L/hr)", 60),
        ("flow (GPM)", 1 / 3.785411784),
        ("Q / m³ h-1", 0.06),
    ],
)
def test_the_pump_line_is_recovered_in_any_unit(tmp_path, title, per_l_per_min):
    rows = "".join(
        f"{v},{max(0, v - 1.743) / 1.838 * per_l_per_min}\n" for v in (1, 3.2, 3.8, 4.4, 4.9)
    )
    (path := tmp_path / "pump.csv").write_text(f"Pump voltage,{title}\n{rows}")
    said = fit_pump_line(path, None, None)
    assert tomllib.loads(said.split("\n\n")[-1]) == {
        "slope_v_per_l_per_min": 1.838,
        "offset_v": 1.743,
        "min_v": 3.2,
        "max_v": 4.9,
    }
    assert "Left out 1 row" in said


@pytest.mark.parametrize(
    ("title", "given", "unit"),
    [
        ("Frequency (Hz)", None, "Hz"),
        ("Speed [%]", None, "%"),
        ("reference_ma", None, "mA"),
        ("speed", "rpm", "rpm"),
    ],
)
def test_a_pump_is_fitted_in_its_own_unit(tmp_path, title, given, unit):
    (path := tmp_path / "pump.csv").write_text(f"{title},flow\n10,1\n14,2\n18,3\n")
    keys = tomllib.loads(fit_pump_line(path, None, None, given).split("\n\n")[-1])
    assert keys == {"slope_per_l_per_min": 4, "offset": 6, "min": 10, "max": 18, "unit": unit}
    assert Pump(**keys, lag_s=2.0).points() == ((6, 0), (18, 3))


def test_residuals_are_printed(tmp_path):
    result = fit(tmp_path, "fit-pump", "V,flow\n2,1\n3,2.3\n4,3\n")
    assert "+0.200" in result.stdout
    assert "0.141 L/min RMS" in result.stdout


def test_a_bent_pump_gets_a_curve_that_the_battery_file_takes(tmp_path):
    result = fit(tmp_path, "fit-pump", "V,flow\n2,1\n3,1.5\n3,1.7\n4,3\n5,6\n")
    pump = Pump.model_validate(pasted(result) | {"lag_s": 2.0})
    assert pump.points() == ((2, 1), (3, 1.6), (4, 3), (5, 6))


def test_the_temperature_coefficient_is_recovered(tmp_path, battery):
    chemistry = Chemistry(battery, PLANTS["field"])
    rows = "".join(
        f"{p},{chemistry.ocv_v((p, 100 - p, 100 - p, p), celsius):.5f},{celsius}\n"
        for celsius in (15, 35)
        for p in range(10, 100, 10)
    )
    found = pasted(fit(tmp_path, "fit-ocv", f"soc,ocv,Temperature (°C)\n{rows}"))
    assert found["ocv_mv_per_k"] == pytest.approx(-1.26, abs=0.01)
    curve = OcvCurve(Electrolyte.model_validate(battery.electrolyte.model_dump() | found))
    assert curve.soc(chemistry.ocv_v((85, 15, 15, 85), 40), 40) == pytest.approx(0.85, abs=1e-3)


@pytest.mark.parametrize("steepness", [1, 1.3])
def test_the_formal_potential_and_the_table_are_recovered(tmp_path, steepness):
    def millivolts(soc):
        return 1385 + steepness * 51.383 * math.log(soc / (100 - soc))

    rows = "".join(f"{soc},{millivolts(soc):.4f}\n" for soc in (1, 20, 50, 80))
    result = fit(tmp_path, "fit-ocv", f"SOC (%),OCV (mV)\n{rows}", "--celsius", "25")
    table = [[soc, round(millivolts(soc) / 1000, 4)] for soc in (1, 20, 50, 80)]
    assert pasted(result) == {"formal_potential_v": 1.385, "temperature_c": 25, "ocv_table": table}


@pytest.mark.parametrize(
    ("command", "text", "words"),
    [
        ("fit-pump", "a,b\n1,2\n2,3\n3,4\n", "--voltage-column"),
        ("fit-pump", "volts,flow\n1,2\n2,3\n", "fewer than three"),
        ("fit-pump", "volts,flow\n1,4\n2,3\n3,2\n", "does not rise"),
        ("fit-pump", "volts,flow (kg/h)\n1,4\n2,5\n3,6\n", "'kg/h', which is no unit of flow"),
        ("fit-ocv", "soc,ocv\n20,52\n50,56\n80,59\n", "of one cell"),
    ],
)
def test_data_that_cannot_be_fitted_is_refused(tmp_path, command, text, words):
    assert_refused(fit(tmp_path, command, text), words)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("SOC (%);OCV (V)\n10;1,283\n50;1,396\n90;1,510\n", "utf-8"),
        ("soc\tocv\n10\t1,283\n50\t1,396\n90\t1,510\n", "utf-16"),
        ("soc,ocv\n10%,1.283\n30%,\n50%,1.396\n90%,1.510\n", "utf-8"),
        ("soc,ocv,T (°F)\r\n0.1,1.283,68\r\n0.5,1.396,68\r\n0.9,1.510,68\r\n", "cp1252"),
    ],
)
def test_every_way_of_saving_an_ocv_table_gives_the_same_fit(tmp_path, text, encoding):
    (path := tmp_path / "ocv.csv").write_bytes(text.encode(encoding))
    keys = tomllib.loads(fit_ocv(path, None, None, None, 20).split("\n\n")[-1])
    assert keys["ocv_table"] == [[10, 1.283], [50, 1.396], [90, 1.51]]
    assert keys["temperature_c"] == 20
