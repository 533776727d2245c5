"""The ways of driving the pump that Economy is compared with, each tuned for the trip at hand."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize, minimize_scalar

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT, Model
from gains.battery.parameters import Battery, Losses
from node.control.types import Mode, Orders
from plant_sim.physics.plant import Plant
from plant_sim.scenarios.demand import Series, SquareWave
from plant_sim.scenarios.scenario import NOMINAL_LOAD
from plant_sim.studies.optimum import best_schedule
from plant_sim.studies.round_trip import Outcome, Policy, Trip, by_flow, by_node, round_trip

SEARCH_SAMPLE_S = 10.0
DAYLIGHT = 0.02  # of a series' peak; its trip starts there


class Result(NamedTuple):
    outcome: Outcome
    setting: str = ""


def trips(battery: Battery, series: Series | None = None) -> list[Trip]:
    """The paper's current, and a series scaled so that its peak is the rated current."""
    rated_a = battery.limits.current_a
    found = [Trip(battery, partial(SquareWave, NOMINAL_LOAD * rated_a, 0), "square wave")]
    if series and (peak := max(series.amps)) > 0:
        first = min(
            next(i for i, a in enumerate(series.amps) if a > DAYLIGHT * peak), len(series.amps) - 2
        )
        amps = [max(0.0, value) * rated_a / peak for value in series.amps[first:]]
        found.append(Trip(battery, partial(Series, series.times_s[first:], amps), "series"))
    return found


def _shortfall(outcome: Outcome) -> float:
    return -outcome.efficiency if outcome.safe else 1 + outcome.efficiency


def _best(cost: Callable[[float], float], low: float, high: float) -> float:
    """On a grid and then between its neighbours, since an unsafe range gives no slope to follow."""
    grid = np.geomspace(low, high, 6).tolist()
    costs = [cost(value) for value in grid]
    index = int(np.argmin(costs))
    bounds = grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)]
    found = minimize_scalar(
        cost, bounds=bounds, method="bounded", options={"xatol": 0.02 * grid[index]}
    )
    return float(found.x if found.fun < costs[index] else grid[index])


def _searched(trip: Trip, policy: Policy) -> float:
    return _shortfall(round_trip(trip, policy, SEARCH_SAMPLE_S))


def _headroom(plant: Plant, amps: float) -> float:
    return 1 - plant.inlet_soc if amps > 0 else plant.inlet_soc


def _constant(trip: Trip, flow: float) -> Policy:
    return by_flow(trip.battery, lambda *_: flow)


def full_flow(trip: Trip) -> Result:
    return Result(round_trip(trip, _constant(trip, Model(trip.battery).max_flow)))


def best_constant_flow(trip: Trip) -> Result:
    model = Model(trip.battery)
    flow = _best(lambda q: _searched(trip, _constant(trip, q)), model.min_flow, model.max_flow)
    return Result(round_trip(trip, _constant(trip, flow)), f"{60 * flow:.3g} L/min")


def two_stage(trip: Trip) -> Result:
    """A low flow, and a high one for the end of each half."""
    model = Model(trip.battery)

    def policy(knobs: Sequence[float] | np.ndarray) -> Policy:
        low, high, switch = (float(knob) for knob in knobs)
        return by_flow(
            trip.battery,
            lambda plant, amps, _: (
                model.max_flow * (low if _headroom(plant, amps) > switch else high)
            ),
        )

    def cost(knobs: Any) -> float:
        return _searched(trip, policy(knobs))

    least = model.min_flow / model.max_flow
    start = np.array([(1 + least) / 2 - 0.1, 0.9, 0.4])
    options: Any = {"maxfev": 70, "initial_simplex": np.vstack([start, start - 0.15 * np.eye(3)])}
    low, high, switch = best = minimize(
        cost,
        start,
        method="Nelder-Mead",
        bounds=Bounds([least, least, 0.1], [1, 1, 0.9]),
        options=options,
    ).x
    flows = f"{60 * model.max_flow * low:.3g}, then {60 * model.max_flow * high:.3g} L/min"
    return Result(round_trip(trip, policy(best)), f"{flows} with {switch:.0%} to go")


def best_flow_factor(trip: Trip) -> Result:
    """A multiple of the flow that just supplies the reaction."""
    per_litre = Model(trip.battery).coulombs_per_l

    def policy(factor: float) -> Policy:
        return by_flow(
            trip.battery,
            lambda plant, amps, _: factor * abs(amps) / (per_litre * _headroom(plant, amps)),
        )

    factor = _best(lambda f: _searched(trip, policy(f)), 2, 60)
    return Result(round_trip(trip, policy(factor)), f"{factor:.3g}")


def fixed_setpoint(trip: Trip, setpoint: float = 0.14) -> Result:
    return Result(round_trip(trip, by_node(trip.battery, Orders(setpoint=setpoint))))


def best_fixed_setpoint(trip: Trip) -> Result:
    setpoint = _best(
        lambda x: _shortfall(fixed_setpoint(trip, x).outcome), MIN_SETPOINT, MAX_SETPOINT
    )
    return Result(fixed_setpoint(trip, setpoint).outcome, f"{setpoint:.3f}")


def economy(trip: Trip, believed: Battery | None = None) -> Result:
    return Result(round_trip(trip, by_node(believed or trip.battery, Orders(Mode.ECONOMY))))


def offline_optimum(trip: Trip) -> Result:
    return Result(round_trip(trip, best_schedule(trip, economy(trip).outcome)))


def with_losses_scaled(battery: Battery, **factors: float) -> Battery:
    assert battery.losses is not None
    scaled = {key: getattr(battery.losses, key) * factor for key, factor in factors.items()}
    return battery.model_copy(update={"losses": battery.losses.model_copy(update=scaled)})


def _worst_misinformed(trip: Trip, errors: Iterable[dict[str, float]]) -> Result:
    results = (economy(trip, with_losses_scaled(trip.battery, **factors)) for factors in errors)
    return max(results, key=lambda result: _shortfall(result.outcome))


def economy_one_wrong(trip: Trip) -> Result:
    """The other parameters act through the same two products, or not on the flow at all."""
    keys = ("active_area_ratio", "pump_efficiency")
    return _worst_misinformed(trip, ({key: factor} for key in keys for factor in (0.7, 1.3)))


def economy_all_wrong(trip: Trip) -> Result:
    """With every error pushing the flow the same way."""
    return _worst_misinformed(
        trip,
        (dict.fromkeys(Losses.model_fields, f) | {"pump_efficiency": 2 - f} for f in (0.7, 1.3)),
    )


STRATEGIES: dict[str, Callable[[Trip], Result]] = {
    "Full flow": full_flow,
    "Best constant flow": best_constant_flow,
    "Two-stage pumping": two_stage,
    "Best constant flow factor": best_flow_factor,
    "X_s = 0.14": fixed_setpoint,
    "Best fixed X_s": best_fixed_setpoint,
    "Economy": economy,
    "Economy, one loss 30 % wrong": economy_one_wrong,
    "Economy, all six 30 % wrong": economy_all_wrong,
    "Offline optimum": offline_optimum,
}


def run_strategy(job: tuple[Trip, str]) -> Result:
    trip, name = job
    return STRATEGIES[name](trip)


def percent(result: Result) -> str:
    return f"{100 * result.outcome.efficiency:.2f}{'' if result.outcome.safe else ' (unsafe)'}"
