"""What the battery cannot do, and values that are likely in another unit."""

import pytest

from gains.battery.model import Direction, Model
from gains.battery.parameters import PRESETS, Battery, load_battery
from gains.battery.plausibility import plausibility_warnings
from gains.battery.reach import held_between, reach_table
from gains.files import merged
from plant_sim.physics.plant import Plant


def changed(battery, **tables):
    return Battery.model_validate(merged(battery.model_dump(), tables))


@pytest.mark.parametrize("way", Direction)
def test_at_the_edges_of_the_range_the_plant_needs_the_pumps_ends(way):
    battery = load_battery("5kw")
    edges = held_between(Model(battery), 0.14, 60, way)
    fullest = edges[way is Direction.CHARGE]
    for inward, held in ((2, True), (-2, False)):
        plant = Plant(battery, 1.0, (fullest - way * inward) / 100)
        assert plant.can_hold(0.14, way * 60) == held


def test_a_pump_too_weak_for_half_the_rating_gets_a_warning():
    battery = load_battery("5kw")
    weak = changed(battery, limits={"current_a": 500.0})
    assert "Warning" not in "".join(reach_table(Model(battery), 0.14))
    *_, last_row, warning = reach_table(Model(weak), 0.14)
    assert last_row.split()[2:] == ["nowhere", "nowhere", "0%", "maximum"]
    assert "half the rated current" in warning


@pytest.mark.parametrize(
    ("tables", "unit"),
    [
        ({"stack": {"electrode_thickness_cm": 5.7}}, "mm"),
        ({"stack": {"electrode_length_cm": 0.36}}, "m"),
        ({"electrolyte": {"tank_volume_l": 0.15}}, "m³"),
        ({"electrolyte": {"temperature_c": 77.0}}, "°F"),
        ({"electrolyte": {"ocv_mv_per_k": -0.00126}}, "V/K"),
        ({"pump": {"slope_v_per_l_per_min": 0.25 / 60}}, "L/h"),
        ({"losses": {"area_resistance_ohm_cm2": 0.04}}, "Ω"),
    ],
)
def test_a_value_in_another_unit_is_questioned(tables, unit):
    assert next(plausibility_warnings(changed(load_battery("5kw"), **tables))).endswith(
        f"in {unit}?"
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_is_questioned(preset):
    assert list(plausibility_warnings(load_battery(preset))) == []
