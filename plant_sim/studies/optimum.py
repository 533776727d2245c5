"""The best flow schedule, by dynamic programming with the whole current known in advance.

The current all but fixes the SOC of the mixed electrolyte, which leaves one state: the gap between
the stack's SOC and the tank's. The schedule that comes out is scored on the plant like any other.
"""

import numpy as np

from gains.battery.model import Model
from gains.battery.ocv import FARADAY, nernst_slope_v
from plant_sim.physics.losses import amps_per_molar, pump_power_w
from plant_sim.studies.round_trip import Outcome, Policy, Trip, by_flow

STEP_S = 10
GAPS, FLOWS = 241, 41
FORBIDDEN_J = 1e9  # for each unit of SOC beyond a bound


def best_schedule(trip: Trip, rehearsal: Outcome) -> Policy:
    """`rehearsal` is a good run at 1 s, which gives the current, the SOC and the efficiency to beat."""
    battery, losses, model = trip.battery, trip.losses, Model(trip.battery)
    steps = [step for step in rehearsal.steps if step.time_s % STEP_S == 0]
    flows = np.geomspace(model.min_flow, model.max_flow, FLOWS)
    tank_share = model.tank_l / (model.tank_l + model.stack_l)
    washout = flows / (model.stack_l * tank_share)
    left = np.exp(-washout * STEP_S)
    total_molar = battery.electrolyte.vanadium_mol_per_l
    transfer_a = np.array([amps_per_molar(battery, losses, flow) for flow in flows]) * total_molar
    pumps_w = np.array([pump_power_w(losses, flow) for flow in flows])
    slope_v, cells = nernst_slope_v(battery.electrolyte.temperature_c), battery.stack.cells
    soc_j = FARADAY * total_molar * model.stack_l * battery.electrolyte.formal_potential_v
    low, high = (
        (battery.limits.outlet_min_percent + 0.3) / 100,
        (battery.limits.outlet_max_percent - 0.3) / 100,
    )

    def move(index: int, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next gap and the cost, for each flow. Maximising out − η·in maximises out/in."""
        _, amps, mixed, _ = steps[index]
        settled = (
            amps / model.coulombs_per_l / model.stack_l - model.self_discharge(mixed)
        ) / washout
        after = settled + (gap - settled) * left
        outlet = mixed + tank_share * (gap + after) / 2
        surface = outlet + amps / transfer_a
        kept = np.clip(surface, 1e-3, 1 - 1e-3)
        watts = cells * amps * slope_v * np.log(kept / (1 - kept)) + pumps_w
        leak_w = soc_j * (model.self_discharge(1) - model.self_discharge(0)) * (outlet - mixed)
        cost = STEP_S * (
            watts * (rehearsal.efficiency if amps > 0 else 1) + rehearsal.efficiency * leak_w
        )
        beyond = np.abs(outlet - np.clip(outlet, low, high)) + np.abs(surface - kept)
        return after, cost + FORBIDDEN_J * beyond

    most_a = max(abs(step.current_a) for step in steps)
    gaps = np.linspace(-1, 1, GAPS) * min(
        0.5, most_a * tank_share / model.coulombs_per_l / model.min_flow
    )
    to_go = np.zeros((len(steps) + 1, GAPS))
    for index in reversed(range(len(steps))):
        after, cost = move(index, gaps[:, None])
        to_go[index] = (cost + np.interp(after, gaps, to_go[index + 1])).min(axis=1)

    gap = np.zeros(1)
    schedule: dict[bool, list[float]] = {True: [], False: []}
    for index, step in enumerate(steps):
        after, cost = move(index, gap)
        best = int(np.argmin(cost + np.interp(after, gaps, to_go[index + 1])))
        gap = after[best : best + 1]
        schedule[step.current_a > 0].append(float(flows[best]))

    def flow(plant: object, amps: float, time_s: float) -> float:
        half = schedule[amps > 0]
        return half[min(int(time_s // STEP_S), len(half) - 1)]

    return by_flow(battery, flow)
