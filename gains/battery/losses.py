"""The controller's model of what flow costs and what it buys, for balanced electrolyte.

A cell's voltage is the OCV of the electrolyte at the electrode's surface, plus an ohmic
drop. The surface's SOC leads the stack's by I/(F·k_m·A·c̄), with k_m growing as the flow to the 0.4.
"""

import math

from gains.battery.model import Model, clamp
from gains.battery.ocv import FARADAY
from gains.battery.parameters import Losses

MASS_TRANSFER_EXPONENT = 0.4
STARVED = 1e-3  # the least headroom at the surface for which Nernst's equation is used
STARVED_V_PER_SOC = 1.0


class LossModel:
    def __init__(self, model: Model, losses: Losses) -> None:
        self.model: Model = model
        stack, electrolyte = model.battery.stack, model.battery.electrolyte
        area_cm2 = stack.electrode_length_cm * stack.electrode_height_cm
        duct_m2 = stack.cells * stack.electrode_height_cm * stack.electrode_thickness_cm * 1e-4
        k_m = losses.mass_transfer_m_per_s * (1e-3 / duct_m2) ** MASS_TRANSFER_EXPONENT
        # These two are at 1 L/s.
        self._transfer_a: float = (
            FARADAY
            * k_m
            * losses.active_area_ratio
            * area_cm2
            * 0.1
            * electrolyte.vanadium_mol_per_l
        )
        pascals = losses.viscosity_mpa_s * losses.hydraulic_resistance_per_m3 * 1e-6
        self._pumps_w = 2 * pascals * 1e-3 / losses.pump_efficiency
        self.ohms: float = losses.area_resistance_ohm_cm2 / area_cm2
        self._usual_c: float = electrolyte.temperature_c
        self._cells: int = stack.cells

    def pumps_w(self, flow: float) -> float:
        return self._pumps_w * flow * flow

    def transfer_a(self, flow: float) -> float:
        """F·k_m·A·c̄: the limiting current, for each unit of headroom in the stack."""
        return self._transfer_a * math.pow(max(flow, 1e-9), MASS_TRANSFER_EXPONENT)

    def flow_for_transfer(self, transfer_a: float) -> float:
        return math.pow(transfer_a / self._transfer_a, 1 / MASS_TRANSFER_EXPONENT)

    def stack_v(self, outlet_soc: float, flow: float, current_a: float) -> float:
        """Past the limiting current it goes on rising, so that flow always buys something."""
        surface = outlet_soc + current_a / self.transfer_a(flow)
        kept, ocv = clamp(surface, STARVED, 1 - STARVED), self.model.ocv
        cell_v = ocv.volts(kept, self._usual_c) + self.ohms * current_a
        if surface != kept:
            cell_v += STARVED_V_PER_SOC * (surface - kept)
        return self._cells * cell_v
