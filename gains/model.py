"""The controller's model of a battery: two well-mixed volumes of balanced electrolyte.

With s₁ the state of charge in the tank (the stack's inlet) and s₂ that in the stack (its outlet):

    ds₁/dt = Q·(s₂ − s₁)/V_t
    ds₂/dt = Q·(s₁ − s₂)/V_s + I/(q·V_s) − self-discharge

where q = F·c̄/M is the charge that takes one litre from empty to full. From here inward, states of
charge are fractions, flows are L/s and currents are A, positive on charge.
"""

import math
from enum import IntEnum

from gains.battery import Battery

FARADAY = 96485.0  # C/mol
GAS_CONSTANT = 8.314  # J/(mol·K)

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


def nernst_slope_v(temperature_c: float) -> float:
    """2RT/F: the volts for each unit of ln(s/(1 − s))."""
    return 2 * GAS_CONSTANT * (temperature_c + 273.15) / FARADAY


class Model:
    """The constants of the equations above, for one battery."""

    def __init__(self, battery: Battery) -> None:
        stack, electrolyte, pump = battery.stack, battery.electrolyte, battery.pump
        self.battery = battery
        area_cm2 = stack.electrode_length_cm * stack.electrode_height_cm
        self.stack_l = stack.cells * area_cm2 * stack.electrode_thickness_cm / 1000
        self.tank_l = electrolyte.tank_volume_l
        self.formal_v = electrolyte.formal_potential_v
        self.coulombs_per_l = FARADAY * electrolyte.vanadium_mol_per_l / stack.cells
        k2, k3, k4, k5 = (k / stack.electrode_thickness_cm for k in stack.crossover_cm_per_s)
        self._leak_when_full, self._leak_when_empty = 3 * (k2 + k5) / 2, (k3 + k4) / 2
        self._pump_line = pump.slope_v_per_l_per_min, pump.offset_v, pump.min_v, pump.max_v
        self.min_flow = (pump.min_v - pump.offset_v) / pump.slope_v_per_l_per_min / 60
        self.max_flow = (pump.max_v - pump.offset_v) / pump.slope_v_per_l_per_min / 60

    def pump_voltage(self, flow: float) -> float:
        slope, offset_v, min_v, max_v = self._pump_line
        return clamp(slope * flow * 60 + offset_v, min_v, max_v)

    def soc(self, ocv_v: float, slope_v: float) -> float:
        """`eq:SOCx`, √x/(1 + √x), which unlike `eq:cs` is regular at 50 %."""
        log_odds = (ocv_v - self.formal_v) / slope_v
        return clamp(0.5 + 0.5 * math.tanh(log_odds / 2), SOC_FLOOR, SOC_CEILING)

    def self_discharge(self, soc: float) -> float:
        """How fast crossover lowers the SOC that the outlet's OCV shows, in 1/s."""
        return self._leak_when_full * soc + self._leak_when_empty * (1 - soc)

    def mixed_soc(self, inlet: float, outlet: float, tank_factor: float = 1.0) -> float:
        """The SOC that tank and stack would reach together."""
        tank_l = self.tank_l * tank_factor
        return (inlet * tank_l + outlet * self.stack_l) / (tank_l + self.stack_l)

    def exchange_per_l(self, x: float, tank_factor: float = 1.0) -> float:
        """g in dX/dt = |I|/(q·V_s·h) − X·Q·g."""
        return 1 / self.stack_l + (1 - x if x < 1 else 0.0) / (self.tank_l * tank_factor)


def lag_factors(sample_time_s: float, lag_s: float) -> tuple[float, float]:
    """The share of a first-order lag's error that is left after a sample, and its mean over it."""
    if lag_s == 0:
        return 0.0, 0.0
    gone = -math.expm1(-sample_time_s / lag_s)
    return 1 - gone, gone * lag_s / sample_time_s
