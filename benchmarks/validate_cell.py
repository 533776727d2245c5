"""The plant's voltage model against PNNL's measured cell.

    python -m benchmarks.validate_cell cell_cycling.csv [PLOT.png]

The file has the columns time_s, cycle, current_A and voltage_V of Bin-2-2-5V-N115-0_05NbW-02152013-3.xlsx
in github.com/pnnl/EZBattery. Five parameters are fitted on two currents and predict the other two.
"""

import sys
from multiprocessing import Pool

import numpy as np
from scipy.optimize import least_squares

from gains.battery.parameters import Battery, load_battery
from gains.figures import new_figure
from gains.files import merged
from plant_sim.physics.electrolyte import Electrolyte
from plant_sim.physics.losses import terminal_voltage

CYCLES = {0.25: 53, 0.38: 58, 0.5: 63, 0.75: 3}
FLOW_L_PER_S = 0.020 / 60
CUT_OFF_V = {1: 1.6, -1: 0.8}
SHARES = np.linspace(0.05, 0.95, 19)  # of each half-cycle, where voltages are compared
# Formal potential, area resistance, active area ratio, and factors on crossover and on capacity.
START, LOW, HIGH = (1.42, 1.8, 5, 1, 0.95), (1.3, 0.5, 1, 0.1, 0.7), (1.5, 5, 200, 5, 1.1)


def cell(formal_v, resistance, area_ratio, crossover, capacity):
    pilot = load_battery().model_dump()
    stack = {
        "cells": 1,
        "electrode_length_cm": 5,
        "electrode_height_cm": 2,
        "electrode_thickness_cm": 0.4,
    }
    stack["crossover_cm_per_s"] = [crossover * k for k in pilot["stack"]["crossover_cm_per_s"]]
    electrolyte = {
        "tank_volume_l": 0.041,
        "vanadium_mol_per_l": 2 * capacity,
        "formal_potential_v": formal_v,
    }
    losses = {"area_resistance_ohm_cm2": resistance, "active_area_ratio": area_ratio}
    return Battery.model_validate(
        merged(pilot, {"stack": stack, "electrolyte": electrolyte, "losses": losses})
    )


def simulate(parameters, amps):
    """(Ah, V) of a charge and a discharge, after a discharge to the cut-off."""
    battery = cell(*map(float, parameters))
    electrolyte, step_s, halves = Electrolyte(battery, 0.2), 15 / amps, []
    electrolyte.max_exchange = 0.4
    for sign in (-1, 1, -1):
        volts = [terminal_voltage(battery, battery.losses, electrolyte, FLOW_L_PER_S, sign * amps)]
        while len(volts) < 2 or (sign * (CUT_OFF_V[sign] - volts[-1]) > 0 and len(volts) < 2000):
            before = electrolyte.stack.copy(), electrolyte.tank.copy()
            electrolyte.advance(FLOW_L_PER_S, sign * amps, step_s)
            volts.append(
                terminal_voltage(battery, battery.losses, electrolyte, FLOW_L_PER_S, sign * amps)
            )
        part = float(np.clip((CUT_OFF_V[sign] - volts[-2]) / (volts[-1] - volts[-2]), 1e-6, 1))
        electrolyte.stack, electrolyte.tank = before
        electrolyte.advance(FLOW_L_PER_S, sign * amps, part * step_s)
        charge = np.append(np.arange(len(volts) - 1), len(volts) - 2 + part) * amps * step_s / 3600
        halves.append((charge, np.array([*volts[:-1], CUT_OFF_V[sign]])))
    return halves[1:]


def measured(data, amps):
    rows = data[data["cycle"] == CYCLES[amps]]
    halves = [rows[sign * rows["current_A"] > 0.1] for sign in (1, -1)]
    true_amps = float(np.median(halves[0]["current_A"]))
    return true_amps, [
        ((h["time_s"] - h["time_s"][0]) * true_amps / 3600, h["voltage_V"]) for h in halves
    ]


def efficiency(halves):
    taken, given = (np.trapezoid(volts, charge) for charge, volts in halves)
    return 100 * given / taken


def features(halves):
    """Voltages along both halves, the capacity and the charge lost; 0.1 Ah weighs as 50 mV does."""
    volts = [np.interp(SHARES * charge[-1], charge, v) for charge, v in halves]
    taken, given = (charge[-1] for charge, _ in halves)
    return np.concatenate([*volts, [0.5 * taken, 2 * (taken - given)]])


def fit(cycles):
    def errors(parameters):
        return np.concatenate(
            [features(simulate(parameters, amps)) - features(halves) for amps, halves in cycles]
        )

    return least_squares(
        errors, START, bounds=(LOW, HIGH), x_scale=START, diff_step=3e-3, max_nfev=20
    ).x


def main(path, plot=None):
    data = np.genfromtxt(path, delimiter=",", names=True)
    cycles = {amps: measured(data, amps) for amps in CYCLES}
    choices = (0.25, 0.75), (0.38, 0.5)
    with Pool() as pool:
        fits = pool.map(fit, [[cycles[amps] for amps in choice] for choice in choices])
    figure, (panels,) = new_figure("PNNL's cell: measured (solid) and modelled (dashed)", 1, 2)
    for choice, parameters, axes in zip(choices, fits, panels, strict=True):
        title = f"Fitted on {choice[0]} and {choice[1]} A"
        print(title, "(E0, resistance, area ratio, crossover, capacity):", np.round(parameters, 3))
        for index, (label, (amps, halves)) in enumerate(cycles.items()):
            model = simulate(parameters, amps)
            rms_mv = 1000 * np.sqrt(np.mean((features(model) - features(halves))[:-2] ** 2))
            print(
                f"  {label:4} A {'fitted' if label in choice else 'predicted':9}  efficiency "
                f"{efficiency(model):.1f} % against {efficiency(halves):.1f} %, "
                f"voltage {rms_mv:.0f} mV RMS"
            )
            for curves, style in ((halves, "-"), (model, "--")):
                for half, (charge, volts) in enumerate(curves):
                    name = f"{label} A" if (half, style) == (0, "-") else None
                    axes.plot(charge, volts, style, color=f"C{index}", linewidth=1, label=name)
        axes.set(title=title, xlabel="Charge passed, Ah", ylabel="Cell voltage, V")
    panels[0].legend(frameon=False)
    figure.set_figheight(4)
    if plot:
        figure.savefig(plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
