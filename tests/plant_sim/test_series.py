import re

import pytest

from gains.errors import UserError
from gains.tabular.units import TIME
from plant_sim.scenarios.series import load_series

CLEAN = (
    "time,power\n2022-03-18 04:33:00,1.5\n2022-03-18 04:34:00,-2.25\n2022-03-18 04:36:00,1200.5\n"
)


def profile(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "series.csv").write_bytes(text.encode(encoding))
    series = load_series(path, **options)
    return [series(t + 0.01, None) for t in (0, 59, 60, 179, 180, 299, 300)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n").replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"), "utf-8"),
        (CLEAN.replace("1200.5", '"1,200.5"'), "utf-8"),
        ("Roof array, east\n\n" + CLEAN.replace("\n", "\n,\n"), "utf-8"),
        (CLEAN.replace("2022-03-18", "18.03.2022"), "utf-8"),
        (CLEAN.replace("2022-03-18", "3/4/2022"), "utf-8"),
        (CLEAN.replace("2022-03-18 ", "2022-03-18T").replace(":00,", ":00Z,"), "utf-8"),
        ("I,time\n1.5,10\n-2.25,70\n1200.5,190\n", "utf-8"),
        ("# logger 7\ntime,I\nmin,A\n0,1.5\n1,-2.25\n3,1200.5\n", "utf-8"),
        ("t,I\n10,1.5\n70,-2.25\n190,1200.5\n", "utf-8"),
        ("Time (min),I\n0,1.5\n1,-2.25\n3,1200.5\n", "utf-8"),
        (CLEAN.replace("power", "Stromstärke"), "cp1252"),
        (CLEAN.replace("time", ""), "utf-8"),
        (CLEAN.replace("time", "Date,Time").replace("2022-03-18 ", "18/03/2022,"), "utf-8"),
        ("when,I\n2/1/2019 23:59,1.5\n2/2/2019 0:00,-2.25\n2/2/2019 0:02,1200.5\n", "utf-8"),
        ("Time,I\n23:59:00,1.5\n00:00:00,-2.25\n00:02:00,1200.5\n", "utf-8"),
        (
            "elapsed,I\n0 days 23:59:00,1.5\n1 days 00:00:00,-2.25\n1 days 00:02:00,1200.5\n",
            "utf-8",
        ),
        ("timestamp,I\n1700000000000,1.5\n1700000060000,-2.25\n1700000180000,1200.5\n", "utf-8"),
        ("time/s,I/mA\n0,1500\n60,-2250\n180,1200500\n", "utf-8"),
        ("Time (hr),I (kA)\n1,0.0015\n1.0166666666,-0.00225\n1.05,1.2005\n", "utf-8"),
        ("# time [s],I [A]\n0,1.5\n60,-2.25\n180,1200.5\n", "utf-8"),
        ("# time I\n0 1.5\n60  -2.25\n180 1200.5\n", "utf-8"),
        (",t,I\n0,0,1.5\n1,60,-2.25\n2,180,1200.5\n", "utf-8"),
        ("t,I\n180,1200.5\n60,-2.25\n0,1.5\n", "utf-8"),
        ("t,I\n-9,\n0,1.5\n30,\n60,1.5\n60,-2.25\n60,NaN\n180,1200.5\n", "utf-8"),
    ],
)
def test_every_way_of_saving_gives_the_same_current(tmp_path, text, encoding):
    assert profile(tmp_path, text, encoding) == pytest.approx(
        [1.5, 1.5, -2.25, -2.25, 1200.5, 1200.5, 1.5]
    )


def test_a_cyclers_own_time_is_found_and_all_that_was_taken_is_said(tmp_path, capsys):
    text = "Data_Point,Step_Time,Test_Time,Current\n1,0,0,10\n2,600,600,\n3,0,600,-10\n4,9,609,0\n"
    assert profile(tmp_path, text, column="Current")[0] == 10
    assert capsys.readouterr().out.splitlines()[1:] == [
        "  Time: 'Test_Time', in s, since it names no unit; 4 rows over 609 s (10.2 min)",
        "  Current: 'Current', in A, since it names no unit",
        "  Gaps: 1; the value before each holds",
        "  Rows at the time of the one before: 1; the later wins",
    ]


def test_a_given_unit_or_scale_replaces_the_files(tmp_path):
    text = "time,I (mA)\n46099.5,1\n46099.501,2\n"
    amps = profile(tmp_path, text, time_unit=TIME.spellings["days"], scale=3)
    assert amps == [3, 3, 3, 3, 3, 6, 6]  # each value for 86.4 s


def test_a_decimal_mark_is_settled_by_another_column(tmp_path):
    assert profile(tmp_path, "t\ta\n0,5\t1,234\n9\t2,345\n")[0] == 1.234
    assert profile(tmp_path, "t\ta\n0.5\t1,234\n9\t2,345\n")[0] == 1234


def test_columns_are_chosen_and_scaled(tmp_path):
    text = "note,AC Power,t\na,10,0\nb,20,60\n"
    amps = profile(tmp_path, text, column="ac_power", time_column="t", scale=0.5, offset_a=-1)
    assert amps[:3] == [4, 4, 9]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "no rows of numbers"),
        ("0,1\n1,2\n", {}, "no header"),
        ("t,a\n0,1\n", {}, "two rows"),
        ("t,a,b\n0,1,2\n1,1,2\n", {}, "choose one with --column"),
        (CLEAN, {"column": "powr"}, "did you mean 'power'?"),
        (CLEAN.replace("-2.25", "low"), {}, "line 3, column 'power': 'low' is not a number"),
        (CLEAN.replace("-2.25", "inf"), {}, "'inf' is not a number"),
        (
            CLEAN.replace("04:34", "04:38"),
            {},
            "line 4, column 'time': '2022-03-18 04:36:00' is out",
        ),
        ("t,a\n0,\n1,\n", {}, "values at fewer than two times"),
        ("Data_Point,a\n0,1\n1,2\n", {}, "no column looks like the time"),
        (",a\n0,1\n1,2\n", {}, "no column looks like the time"),
        ("time,a\n46099.25,1\n46099.5,2\n", {}, "a spreadsheet's days, or seconds"),
        ("time (weeks),a\n0,1\n1,2\n", {}, "in 'weeks', which is no unit of time"),
        ("time,power_kW\n0,1\n1,2\n", {}, "in 'kW', which is no unit of current"),
        ("t,a\n01/02/2024,1\n02/02/2024,1\n", {}, "day or the month first"),
        ("t,a\n0,1\n#DIV/0!,2\n2,3\n", {}, "'#DIV/0!' is not a number"),
        ("t\ta\n0\t1,234\n1\t2,345\n", {}, "thousands or a fraction"),
        ("t,a\n0,1,5\n1,2,5\n", {}, "more cells than the header"),
        ("t,a\nnoon,1\nlater,2\n", {}, "'noon' is not a time"),
    ],
)
def test_a_file_that_cannot_be_read_for_sure_names_the_cause(tmp_path, text, options, words):
    with pytest.raises(UserError, match=re.escape(words)):
        profile(tmp_path, text, **options)


@pytest.mark.parametrize("mark", [" ", "\u00a0", "\u202f", "'"])
@pytest.mark.parametrize("fraction", ["", ",0"])
def test_a_time_with_a_thousands_mark_is_no_date(tmp_path, mark, fraction):
    rows = (f"1{mark}{seconds}{fraction};2,5" for seconds in (189, 190, 191))
    (path := tmp_path / "load.csv").write_text("\n".join(["time;current", *rows]), "utf-8")
    assert load_series(path).times_s == [0, 1, 2]
