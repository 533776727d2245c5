"""One cycle on a real battery, scored on the plant's truth."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from gains.battery.model import Direction
from gains.battery.parameters import PROTECTIVE_LIMITS, Battery, Plumbing
from node.control.controller import Controller
from node.control.types import Command, Decision, Mode, Orders
from plant_sim.physics.chemistry import Chemistry, side_socs
from plant_sim.physics.circuit import pipe_volumes_l
from plant_sim.physics.flaws import Flaws
from plant_sim.physics.plant import Plant
from plant_sim.plc.program import Demand, Plc
from plant_sim.scenarios.demand import SquareWave
from plant_sim.scenarios.scenario import NOMINAL_LOAD
from plant_sim.studies.baselines import CONTENDERS
from plant_sim.studies.report import table_for
from plant_sim.studies.scoring import IN_REACH_FOR_S, UNSCORED_S
from plant_sim.studies.trace import Row, Trace, as_trace, row_of

FIRST_REST_S, REST_S = 3600, 600
LONGEST_HALF_S = 12 * 3600


def described(battery: Battery, flaws: Flaws, plumbing_factor: float) -> Battery:
    """With the plant's exact OCV table and coefficient, and its plumbing off by this factor."""
    chemistry, celsius = Chemistry(battery, flaws), battery.electrolyte.temperature_c
    table = tuple(
        (float(p), chemistry.ocv_v((p, 100 - p, 100 - p, p), celsius)) for p in range(5, 100, 5)
    )
    known = {"ocv_table": table, "ocv_mv_per_k": 1000 * flaws.formal_v_per_k}
    feed_l, return_l = pipe_volumes_l(battery, flaws) if flaws.cells_at_tank else (0.0, 0.0)
    plumbing = Plumbing(
        inlet_pipe_l=plumbing_factor * feed_l,
        outlet_pipe_l=plumbing_factor * return_l,
        ocv_lag_s=plumbing_factor * flaws.ocv_lag_s,
    )
    electrolyte = battery.electrolyte.model_copy(update=known)
    return battery.model_copy(update={"electrolyte": electrolyte, "plumbing": plumbing})


def bare(battery: Battery) -> Battery:
    """With no optional key but the losses."""
    return battery.model_copy(
        update={
            "electrolyte": battery.electrolyte.model_copy(
                update={"ocv_table": None, "ocv_mv_per_k": None}
            ),
            "limits": battery.limits.model_copy(update=dict.fromkeys(PROTECTIVE_LIMITS)),
            "plumbing": Plumbing(),
        }
    )


@dataclass(frozen=True)
class Case:
    battery: Battery
    flaws: Flaws
    seed: int = 0
    knows: bool = True  # whether the file is described, or bare
    one_cell: bool = False
    law: str = "robust"
    mode: Mode = Mode.AUTO
    regulation: bool = False

    def controller(self) -> Controller:
        """Even seeds take the plumbing 25 % too small, and odd ones 25 % too large."""
        factor = 1.25 if self.seed % 2 else 0.75
        believed = described(self.battery, self.flaws, factor) if self.knows else bare(self.battery)
        contender = CONTENDERS[self.law]
        table = table_for(believed, contender.design, 1.0)
        return Controller(table, contender.law(table), outlet_fitted=not self.one_cell)


class Regulation:
    """A new current every 4 s, anywhere within the rating, around a mean that cycles the battery."""

    def __init__(self, rated_a: float, seed: int) -> None:
        self._rated_a, self._chance = rated_a, random.Random(f"regulation {seed}")
        self._amps, self._until_s = 0.0, 0.0

    def __call__(self, time_s: float, limits: Command) -> float:
        if time_s >= self._until_s:
            self._amps = self._rated_a * self._chance.triangular(-1, 1, 1)
            self._until_s = time_s + 4
        return self._amps


class Half(NamedTuple):
    error: float  # NaN if no sample could be scored
    scored_share: float
    travel: float
    shut_off_points: float  # from the file's; positive is too far


@dataclass
class Outcome:
    halves: list[Half] = field(default_factory=list)  # charge, then discharge
    trip_s: int = 0
    faults: set[str] = field(default_factory=set)
    gassed_c: float = 0.0
    outlet_percents: tuple[float, float] = (100.0, 0.0)  # the extremes of either side

    @property
    def gassed(self) -> bool:
        return self.gassed_c > 1e-6

    @property
    def safe(self) -> bool:
        low, high = self.outlet_percents
        return not (self.trip_s or self.faults or self.gassed) and 3 <= low <= high <= 97


Watcher = Callable[[Plc, Decision], None]


class Cycle:
    def __init__(self, case: Case, watch: Watcher | None = None) -> None:
        self.plc = Plc(Plant(case.battery, 1.0, 0.2, case.flaws, case.seed), lambda *_: 0.0)
        self.controller = case.controller()
        self.orders = Orders(case.mode)
        self.outcome = Outcome()
        self._watch = watch
        rated_a = case.battery.limits.current_a
        self._wave: Demand = SquareWave(NOMINAL_LOAD * rated_a, case.seed)
        if case.regulation:
            self._wave = Regulation(rated_a, case.seed)

    def rest(self, seconds: int) -> None:
        self.plc.demand = lambda *_: 0.0
        for _ in range(seconds):
            self.step()

    def half(self, direction: Direction) -> None:
        plc, plant, setpoint = self.plc, self.plc.plant, self.orders.setpoint
        plc.demand = lambda time_s, limits: direction * self._wave(time_s, limits)
        squares, travel, reach_s, flow = [], 0.0, 0, None
        for second in range(1, LONGEST_HALF_S):
            decision = self.step()
            travel += abs(decision.flow_command_l_per_s - (flow or decision.flow_command_l_per_s))
            flow = decision.flow_command_l_per_s
            ahead, back = decision.command[1:][::direction]
            if ahead == 0 and back > 0:
                break
            flowing = plc.current_a * direction > 0
            reach_s = reach_s + 1 if flowing and plant.can_hold(setpoint, plc.current_a) else 0
            if second >= UNSCORED_S and reach_s >= IN_REACH_FOR_S:
                squares.append((plant.conversion(direction > 0) - setpoint) ** 2)
        model, limits = self.controller.model, plant.battery.limits
        end = limits.soc_max_percent if direction > 0 else limits.soc_min_percent
        self.outcome.halves.append(
            Half(
                math.sqrt(sum(squares) / len(squares)) if squares else math.nan,
                len(squares) / second,
                travel / (model.max_flow - model.min_flow),
                direction * (100 * plant.electrolyte.tank_soc - end),
            )
        )

    def step(self) -> Decision:
        plc, outcome = self.plc, self.outcome
        decision = self.controller.step(plc.measurement, self.orders)
        if self._watch:
            self._watch(plc, decision)
        outcome.trip_s += plc.demand_a != 0 and not any(decision.command[1:])
        outcome.faults |= decision.faults
        plc.answer(decision.command)
        (low, high), (one, other) = outcome.outlet_percents, side_socs(plc.plant.electrolyte.stack)
        outcome.outlet_percents = (
            min(low, 100 * one, 100 * other),
            max(high, 100 * one, 100 * other),
        )
        outcome.gassed_c = plc.plant.electrolyte.side_reaction_c
        return decision


def run_cycle(case: Case, watch: Watcher | None = None) -> Outcome:
    """From 20 %: rest an hour, charge to the shut-off, rest 10 minutes, discharge to the shut-off."""
    cycle = Cycle(case, watch)
    for rest_s, direction in ((FIRST_REST_S, Direction.CHARGE), (REST_S, Direction.DISCHARGE)):
        cycle.rest(rest_s)
        cycle.half(direction)
    return cycle.outcome


def traced_cycle(case: Case) -> Trace:
    rows: list[Row] = []
    charging = True

    def record(plc: Plc, decision: Decision) -> None:
        nonlocal charging
        charging = plc.current_a > 0 if plc.current_a else charging
        rows.append(row_of(plc, charging, Orders(case.mode), decision))

    run_cycle(case, record)
    return as_trace(rows)
