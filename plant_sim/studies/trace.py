"""Running a scenario and recording it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from node.control.controller import Controller
from node.control.types import Decision, Orders
from plant_sim.plc.program import Plc
from plant_sim.scenarios.scenario import Scenario


class Row(NamedTuple):
    """One sample: the plant's truth, then the controller's view and its command."""

    time_s: float
    current_a: float
    soc_percent: float
    outlet_soc_percent: float
    conversion: float
    flow_l_per_min: float
    setpoint: float
    estimated_conversion: float
    estimated_pump_gain: float
    flow_command_l_per_min: float
    pump_v: float
    charge_limit_a: float
    discharge_limit_a: float
    state: float
    outside_box: float
    within_reach: float  # the pump has the flow that the setpoint needs


Trace = NDArray[np.void]  # a structured array with the fields of Row
_FIELDS = np.dtype([(name, float) for name in Row._fields])


def simulate(
    scenario: Scenario, controller: Controller, orders: Callable[[float], Orders] | None = None
) -> Trace:
    """`orders` gives the operator's wishes by time. Without it: Auto, at the scenario's setpoint."""
    plc, rows = scenario.build(), []
    now, charging = Orders(setpoint=scenario.setpoint), True
    while not scenario.is_over(plc):
        now = orders(plc.time_s) if orders else now
        decision = controller.step(plc.measurement, now)
        plc.command = decision.command
        charging = plc.current_a > 0 if plc.current_a else charging
        rows.append(row_of(plc, charging, now, decision))
        plc.answer(decision.command)
    return as_trace(rows)


def as_trace(rows: list[Row]) -> Trace:
    return np.array(rows, dtype=_FIELDS)


def row_of(plc: Plc, charging: bool, orders: Orders, decision: Decision) -> Row:
    plant, command = plc.plant, decision.command
    return Row(
        plc.time_s,
        plc.current_a,
        100 * plant.inlet_soc,
        100 * plant.outlet_soc,
        plant.conversion(charging),
        60 * plant.flow_l_per_s,
        orders.setpoint,
        math.nan if decision.conversion is None else decision.conversion,
        decision.estimate.pump_gain if decision.estimate else math.nan,
        60 * decision.flow_command_l_per_s,
        command.pump_v,
        command.charge_limit_a,
        command.discharge_limit_a,
        decision.state,
        decision.outside_box,
        plant.can_hold(orders.setpoint, plc.current_a),
    )
