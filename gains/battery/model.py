"""The controller's model of a battery: two well-mixed volumes of balanced electrolyte.

With s₁ the state of charge in the tank (the stack's inlet) and s₂ that in the stack (its outlet):

    ds₁/dt = Q·(s₂ − s₁)/V_t
    ds₂/dt = Q·(s₁ − s₂)/V_s + I/(q·V_s) − self-discharge

where q = F·c̄/M is the charge that takes one litre from empty to full. From here inward, states of
charge are fractions, flows are L/s and currents are A, positive on charge.
"""

import math
from enum import IntEnum

from gains.battery.curves import Polyline
from gains.battery.ocv import FARADAY, OcvCurve
from gains.battery.parameters import Battery

MIN_SETPOINT, MAX_SETPOINT = 0.02, 0.30
SOC_FLOOR = 1e-4  # keeps logarithms and quotients finite
SOC_CEILING = 1 - SOC_FLOOR


class Direction(IntEnum):
    """The sign of the current."""

    CHARGE = 1
    DISCHARGE = -1


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def headroom(soc: float, direction: Direction) -> float:
    """h: the share of the electrolyte that is left to convert."""
    return 1 - soc if direction > 0 else soc


def conversion(inlet: float, outlet: float, direction: Direction) -> float:
    """X, the conversion per pass. It is negative just after a reversal."""
    return direction * (outlet - inlet) / headroom(inlet, direction)


def outlet_for(inlet: float, target: float, direction: Direction) -> float:
    """The outlet SOC at which the conversion per pass is `target`."""
    return inlet + direction * target * headroom(inlet, direction)


class Model:
    """The constants of the equations above, for one battery."""

    def __init__(self, battery: Battery) -> None:
        stack, electrolyte, pump = battery.stack, battery.electrolyte, battery.pump
        self.battery = battery
        area_cm2 = stack.electrode_length_cm * stack.electrode_height_cm
        self.stack_l = stack.cells * area_cm2 * stack.electrode_thickness_cm / 1000
        self.tank_l = electrolyte.tank_volume_l
        self.ocv = OcvCurve(electrolyte)
        self.formal_v = self.ocv.middle_v
        self.coulombs_per_l = FARADAY * electrolyte.vanadium_mol_per_l / stack.cells
        self.capacity_c = self.coulombs_per_l * (self.stack_l + self.tank_l)  # from empty to full
        k2, k3, k4, k5 = (k / stack.electrode_thickness_cm for k in stack.crossover_cm_per_s)
        self._leak_when_full, self._leak_when_empty = 3 * (k2 + k5) / 2, (k3 + k4) / 2
        self._pump = Polyline((volts, l_per_min / 60) for volts, l_per_min in pump.points())
        self.min_flow, self.max_flow = self._pump.y(pump.min_v), self._pump.y(pump.max_v)
        self.mid_flow = (self.min_flow + self.max_flow) / 2
        self.cells = stack.cells
        self.rated_a = battery.limits.current_a
        limits = battery.limits
        self.cell_limits_v = limits.cell_min_v or -math.inf, limits.cell_max_v or math.inf
        self._coldest_c = (
            -math.inf if limits.temperature_min_c is None else limits.temperature_min_c
        )
        self._hottest_c = math.inf if limits.temperature_max_c is None else limits.temperature_max_c

    def inside_k(self, celsius: float) -> float:
        """How far this is from the nearer limit on temperature; negative beyond it."""
        return min(celsius - self._coldest_c, self._hottest_c - celsius)

    def pump_voltage(self, flow: float) -> float:
        pump = self.battery.pump
        if flow <= self.min_flow or flow >= self.max_flow:
            return pump.min_v if flow <= self.min_flow else pump.max_v
        return clamp(self._pump.x(flow), pump.min_v, pump.max_v)

    def pump_flow(self, volts: float) -> float:
        return clamp(self._pump.y(volts), 0.0, self.max_flow)

    def soc(self, ocv_v: float, celsius: float) -> float:
        return clamp(self.ocv.soc(ocv_v, celsius), SOC_FLOOR, SOC_CEILING)

    def sensing_delay_s(self) -> float:
        """The longest that a change at the stack's outlet takes to show in its OCV."""
        plumbing = self.battery.plumbing
        return plumbing.outlet_pipe_l / self.min_flow + plumbing.ocv_lag_s

    def self_discharge(self, soc: float) -> float:
        """How fast crossover lowers the SOC that the outlet's OCV shows, in 1/s."""
        return self._leak_when_full * soc + self._leak_when_empty * (1 - soc)

    def mixed_soc(self, inlet: float, outlet: float, tank_factor: float = 1.0) -> float:
        """The SOC that tank and stack would reach together."""
        tank_l = self.tank_l * tank_factor
        return (inlet * tank_l + outlet * self.stack_l) / (tank_l + self.stack_l)

    def steady_conversion(self, amps: float, flow: float, room: float) -> float:
        """The lower root of X·Q·g(X) = I/(q·V_s·h), or 1 where the stack runs dry."""
        ratio = self.stack_l / self.tank_l
        load = min(1.0, amps / (self.coulombs_per_l * flow * room))
        return min(1.0, 2 * load / (1 + ratio + math.sqrt((1 + ratio) ** 2 - 4 * ratio * load)))

    def exchange_per_l(self, x: float, tank_factor: float = 1.0) -> float:
        """g in dX/dt = |I|/(q·V_s·h) − X·Q·g."""
        return 1 / self.stack_l + (1 - x if x < 1 else 0.0) / (self.tank_l * tank_factor)


def lag_factors(sample_time_s: float, lag_s: float) -> tuple[float, float]:
    """The share of a first-order lag's error that is left after a sample, and its mean over it."""
    if lag_s == 0:
        return 0.0, 0.0
    gone = -math.expm1(-sample_time_s / lag_s)
    return 1 - gone, gone * lag_s / sample_time_s
