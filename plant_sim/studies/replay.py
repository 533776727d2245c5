"""A log's current on the fitted battery, under the owner's pumping and under the node's.

Each way of pumping meets the same current, from the SOC that the log shows. Its loss is the energy
that went in, pumps included, less what the electrolyte has gained. The node's pump commands are found
once, on the battery as its file has it. They are then costed again on batteries that differ from it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gains.battery.model import Model
from gains.battery.parameters import Battery
from gains.design.polytope import Array
from gains.design.synthesis import check_feasible
from gains.errors import UserError
from gains.tabular.log import Log
from gains.tabular.timeline import duration
from node.control.controller import Controller
from node.control.types import Mode, Orders
from plant_sim.physics.flaws import PLANTS, Flaws
from plant_sim.physics.losses import pump_power_w
from plant_sim.physics.plant import Plant
from plant_sim.studies.batch import run_all
from plant_sim.studies.report import markdown, table_for
from plant_sim.studies.strategies import with_losses_scaled

LONGEST_S, SHORTEST_S, GAP_S = 6 * 3600, 900, 300  # of a piece; and what ends one
DOUBT = 0.3  # in the pumps' power and in the active area, each either way
OWNER = "The log's pumping"


class Piece(NamedTuple):
    soc: float
    step_s: float
    amps: Array
    pump: Array


class Cost(NamedTuple):
    lost_kwh: float
    pumps_kwh: float
    cycled_kwh: float  # the mean of what the electrolyte took and gave

    @property
    def efficiency(self) -> float:
        """Of a round trip with these losses, in percent."""
        return 100 * (2 * self.cycled_kwh - self.lost_kwh) / (2 * self.cycled_kwh + self.lost_kwh)


def replay(log: Log, battery: Battery, setpoint: float) -> str:
    pieces = list(_pieces(log, Model(battery)))
    if not pieces or not any(
        np.abs(p.amps).mean() > 0.02 * battery.limits.current_a for p in pieces
    ):
        raise UserError(f"{log.path} has no 15 minutes of current without a gap; give a longer log")
    ways = {OWNER: None, f"Auto, X_s = {setpoint:g}": Orders(setpoint=setpoint)}
    ways["Economy"] = Orders(Mode.ECONOMY)
    jobs = [(battery, piece, orders) for orders in ways.values() for piece in pieces]
    found = np.array(run_all("Replay", _run, jobs)).reshape(len(ways), len(pieces), -1).sum(axis=1)
    costs = [[Cost(*numbers) for numbers in row[1:].reshape(-1, 3).tolist()] for row in found]
    seconds = sum(len(piece.amps) * piece.step_s for piece in pieces)
    rows = (
        [
            name,
            *(f"{value:.3g}" for value in own[0][:2]),
            f"{own[0].efficiency:.1f}",
            _range([a.lost_kwh - b.lost_kwh for a, b in zip(costs[0], own, strict=True)], "+.3g"),
            _range(
                [b.efficiency - a.efficiency for a, b in zip(costs[0], own, strict=True)], "+.2f"
            ),
            f"{100 * row[0] / seconds:.1f}" if name != OWNER else "",
        ]
        for name, own, row in zip(ways, costs, found, strict=True)
    )
    header = ["Pumping", "Lost, kWh", "Of it pumps", "Efficiency, %", "Saved, kWh", "Gain, points"]
    table = markdown(f"A prediction for {duration(seconds)}", [*header, "Limited, %"], rows)
    return (
        f"{table}\nThe ranges are for pumps and an active area {DOUBT:.0%} off either way, and for "
        "plug flow in the stack.\n`Limited` is the time in which the node would have cut this "
        "current. Its pump never stops at rest here."
    )


def _range(values: Sequence[float], form: str) -> str:
    return (
        f"{values[0]:{form}} ({min(values):{form}} to {max(values):{form}})" if any(values) else ""
    )


def _pieces(log: Log, model: Model) -> Iterator[Piece]:
    """Each starts from a measured SOC, so that no error in the model grows over days."""
    if not log.has("inlet_ocv"):
        raise UserError(
            f"{log.path} has no inlet OCV to start from; name it with --inlet-ocv-column"
        )
    step_s, usual_c = _step_s(model), model.battery.electrolyte.temperature_c
    known = np.isfinite(sum(log.columns[name] for name in ("current", "pump", "inlet_ocv")))
    rows, first = np.flatnonzero(known), 0
    times = log.seconds[rows]
    for last in range(len(rows)):
        ends = last + 1 == len(rows) or times[last + 1] - times[last] > GAP_S
        if ends or times[last] - times[first] >= LONGEST_S:
            if times[last] - times[first] >= SHORTEST_S:
                moments = np.arange(times[first], times[last], step_s)
                held = rows[np.searchsorted(times, moments, "right") - 1]
                celsius = log.columns["temperature"][held[0]]
                volts = float(np.median(log.columns["inlet_ocv"][held[:3]]))
                soc = model.soc(volts, usual_c if math.isnan(celsius) else float(celsius))
                yield Piece(soc, step_s, log.columns["current"][held], log.columns["pump"][held])
            first = last + 1


def _step_s(model: Model) -> float:
    try:
        check_feasible(model, 10.0)
    except UserError:
        check_feasible(model, 1.0)
        return 1.0
    return 5.0


def _run(job: tuple[Battery, Piece, Orders | None]) -> list[float]:
    """The seconds in which the limits would cut the current, and then each battery's cost."""
    battery, piece, orders = job
    limited_s = 0.0
    if orders:
        plant = Plant(battery, piece.step_s, piece.soc)
        controller, commands = Controller(table_for(battery, "robust", piece.step_s)), []
        for amps in piece.amps.tolist():
            pump_v, charge_a, discharge_a = controller.step(plant.sense(amps), orders).command
            limited_s += piece.step_s * (not -discharge_a - 0.5 <= amps <= charge_a + 0.5)
            commands.append(pump_v)
            plant.advance(pump_v, amps)
        piece = piece._replace(pump=np.array(commands))
    others = [
        with_losses_scaled(battery, hydraulic_resistance_per_m3=f, active_area_ratio=f)
        for f in (1 - DOUBT, 1 + DOUBT)
    ]
    plug_flow = replace(PLANTS["clean"], stack_volumes=3)
    plants = [*((each, PLANTS["clean"]) for each in (battery, *others)), (battery, plug_flow)]
    return [limited_s, *(number for plant in plants for number in _cost(*plant, piece))]


def _cost(battery: Battery, flaws: Flaws, piece: Piece) -> Cost:
    plant = Plant(battery, piece.step_s, piece.soc, flaws)
    electrolyte, model = plant.electrolyte, Model(battery)
    electrolyte.max_exchange = 0.1
    assert battery.losses is not None
    stack_j = pumps_j = cycled_j = 0.0
    for amps, pump_v in zip(piece.amps.tolist(), piece.pump.tolist(), strict=True):
        plant.advance(pump_v, amps)
        stack_j += piece.step_s * amps * plant.stack_v(amps)
        pumps_j += piece.step_s * pump_power_w(battery.losses, plant.flow_l_per_s)
        cycled_j += piece.step_s * abs(amps) * battery.stack.cells * model.formal_v / 2
    socs = np.linspace(piece.soc, electrolyte.mixed_soc, 41)
    volts = [
        electrolyte.ocv_v((s, 1 - s, 1 - s, s)) for s in np.clip(socs, 1e-3, 1 - 1e-3).tolist()
    ]
    coulombs = model.coulombs_per_l * (model.tank_l + model.stack_l)
    gained_j = battery.stack.cells * coulombs * float(np.trapezoid(volts, socs))
    return Cost((stack_j + pumps_j - gained_j) / 3.6e6, pumps_j / 3.6e6, cycled_j / 3.6e6)
