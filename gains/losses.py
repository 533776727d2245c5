"""The controller's model of what flow costs and what it buys, for balanced electrolyte.

A cell's voltage is the Nernst voltage of the electrolyte at the electrode's surface, plus an ohmic
drop. The surface's SOC leads the stack's by I/(F·k_m·A·c̄), with k_m growing as the flow to the 0.4.
"""

import math

from gains.battery import Losses
from gains.model import FARADAY, SOC_CEILING, SOC_FLOOR, Model, clamp, nernst_slope_v

MASS_TRANSFER_EXPONENT = 0.4


class LossModel:
    def __init__(self, model: Model, losses: Losses) -> None:
        self.model = model
        stack, electrolyte = model.battery.stack, model.battery.electrolyte
        area_cm2 = stack.electrode_length_cm * stack.electrode_height_cm
        duct_m2 = stack.cells * stack.electrode_height_cm * stack.electrode_thickness_cm * 1e-4
        k_m = losses.mass_transfer_m_per_s * (1e-3 / duct_m2) ** MASS_TRANSFER_EXPONENT
        # These two are at 1 L/s.
        self._transfer_a = (
            FARADAY
            * k_m
            * losses.active_area_ratio
            * area_cm2
            * 0.1
            * electrolyte.vanadium_mol_per_l
        )
        pascals = losses.viscosity_mpa_s * losses.hydraulic_resistance_per_m3 * 1e-6
        self._pumps_w = 2 * pascals * 1e-3 / losses.pump_efficiency
        self._ohms = losses.area_resistance_ohm_cm2 / area_cm2
        self._slope_v = nernst_slope_v(electrolyte.temperature_c)
        self._cells = stack.cells

    def pumps_w(self, flow: float) -> float:
        return self._pumps_w * flow * flow

    def stack_v(self, outlet_soc: float, flow: float, current_a: float) -> float:
        transfer_a = self._transfer_a * math.pow(max(flow, 1e-9), MASS_TRANSFER_EXPONENT)
        surface = clamp(outlet_soc + current_a / transfer_a, SOC_FLOOR, SOC_CEILING)
        nernst_v = self.model.formal_v + self._slope_v * math.log(surface / (1 - surface))
        return self._cells * (nernst_v + self._ohms * current_a)
