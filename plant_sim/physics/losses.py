"""The plant's terminal voltage and pump power."""

import math

from gains.battery.parameters import Battery, Losses
from plant_sim.physics.chemistry import FARADAY
from plant_sim.physics.electrolyte import CHARGING, TRACE_MOL_PER_L, Electrolyte

STILL_VELOCITY_M_PER_S = 1e-6  # diffusion goes on when the pump stands still


def amps_per_molar(battery: Battery, losses: Losses, flow_l_per_s: float) -> float:
    """F·k_m·A: the current that 1 mol/L between the bulk and the electrode's surface drives."""
    stack = battery.stack
    length_m, height_m = stack.electrode_length_cm / 100, stack.electrode_height_cm / 100
    velocity = flow_l_per_s / 1000 / stack.cells / (height_m * stack.electrode_thickness_cm / 100)
    k_m = losses.mass_transfer_m_per_s * math.pow(max(velocity, STILL_VELOCITY_M_PER_S), 0.4)
    return FARADAY * k_m * losses.active_area_ratio * length_m * height_m * 1000


def limiting_current_a(
    battery: Battery, losses: Losses, electrolyte: Electrolyte, flow_l_per_s: float, charging: bool
) -> float:
    """The current at which the scarcer reactant runs out at the electrode's surface."""
    c2, c3, c4, c5 = electrolyte.stack
    return amps_per_molar(battery, losses, flow_l_per_s) * (
        min(c3, c4) if charging else min(c2, c5)
    )


def terminal_voltage(
    battery: Battery,
    losses: Losses,
    electrolyte: Electrolyte,
    flow_l_per_s: float,
    current_a: float,
    resistance_factor: float = 1.0,
) -> float:
    """Nernst at the surface's concentrations, plus the ohmic drop. Past the limit it levels off."""
    step = current_a / amps_per_molar(battery, losses, flow_l_per_s)
    surface = [
        max(c + n * step, TRACE_MOL_PER_L) for c, n in zip(electrolyte.stack, CHARGING, strict=True)
    ]
    stack = battery.stack
    density = (
        resistance_factor * current_a / (stack.electrode_length_cm * stack.electrode_height_cm)
    )
    return stack.cells * (electrolyte.ocv_v(surface) + losses.area_resistance_ohm_cm2 * density)


def pressure_drop_pa(losses: Losses, flow_l_per_s: float) -> float:
    return losses.viscosity_mpa_s / 1000 * losses.hydraulic_resistance_per_m3 * flow_l_per_s / 1000


def pump_power_w(losses: Losses, flow_l_per_s: float) -> float:
    """Of both sides' pumps."""
    return 2 * pressure_drop_pa(losses, flow_l_per_s) * flow_l_per_s / 1000 / losses.pump_efficiency
