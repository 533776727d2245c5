"""Logs of a simulated battery, and the rough file that a data sheet would give for it."""

from functools import cache

import tomlkit

from gains.battery.parameters import PRESETS, load_battery
from gains.tabular.spreadsheet import write_csv
from plant_sim.physics.plant import Plant
from plant_sim.scenarios.recipe import logged
from plant_sim.studies.cycle import described


@cache
def recipe_rows(preset, flaws, hours, seed=0, flow_meter=False):
    plant = Plant(load_battery(preset), 1.0, 0.25, flaws, seed, flow_meter)
    return list(logged(plant, round(3600 * hours)))


def write_log(path, rows, without=()):
    kept = [i for i, name in enumerate(rows[0]) if name not in without]
    with path.open("w") as file:
        write_csv(file, ([row[i] for i in kept] for row in rows))
    return path


def write_rough(path, preset, flaws=None, pump=1.0, tank=1.0, losses=1.0):
    """With the plant's OCV table if its `flaws` are given. Each loss errs towards the same flow."""
    document = tomlkit.parse(PRESETS[preset].read_text())
    if flaws:
        known = described(load_battery(preset), flaws, 1).electrolyte
        document["electrolyte"]["ocv_table"] = [[soc, round(v, 5)] for soc, v in known.ocv_table]
        document["electrolyte"]["ocv_mv_per_k"] = known.ocv_mv_per_k
    document["pump"]["slope_v_per_l_per_min"] /= pump
    document["electrolyte"]["tank_volume_l"] *= tank
    for key in document["losses"]:
        document["losses"][key] *= 2 - losses if key == "pump_efficiency" else losses
    path.write_text(tomlkit.dumps(document))
    return path
