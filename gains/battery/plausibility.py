"""Values that a battery file allows, but that are likely only in another unit."""

from collections.abc import Iterator

from gains.battery.model import Model
from gains.battery.parameters import Battery


def plausibility_warnings(battery: Battery) -> Iterator[str]:
    """A line for each. The ranges run from a laboratory's cell to a container's stack."""
    stack, electrolyte, losses = battery.stack, battery.electrolyte, battery.losses
    model, area_cm2 = Model(battery), stack.electrode_length_cm * stack.electrode_height_cm
    hours = model.coulombs_per_l * model.tank_l / model.rated_a / 3600
    flow_factor = model.coulombs_per_l * model.max_flow / model.rated_a
    # What it is, its value, its usual range, and the mistake that would put it below and above.
    checks = [
        ("stack.electrode_thickness_cm", stack.electrode_thickness_cm, 0.015, 1.5, "m", "mm"),
        ("stack.electrode_length_cm", stack.electrode_length_cm, 1.5, 150, "m", "mm"),
        ("stack.electrode_height_cm", stack.electrode_height_cm, 1.5, 150, "m", "mm"),
        ("stack.crossover_cm_per_s", max(stack.crossover_cm_per_s) or 1e-6, 5e-8, 5e-5, "m/s", "cm/min"),
        ("electrolyte.temperature_c", electrolyte.temperature_c, -20, 55, "", "°F"),
        ("electrolyte.ocv_mv_per_k", abs(electrolyte.ocv_mv_per_k or 1), 0.01, 3, "V/K", ""),
        ("limits.current_a, in A/cm²,", model.rated_a / area_cm2, 0.002, 1, "kA", "mA"),
        ("electrolyte.tank_volume_l, in hours at the rating,", hours, 0.05, 100, "m³", "mL"),
        ("the pump's most, over what the rating converts,", flow_factor, 1.5, 300, "L/s", "L/h"),
    ]  # fmt: skip
    if losses:
        checks += [
            ("losses.area_resistance_ohm_cm2", losses.area_resistance_ohm_cm2, 0.1, 15, "Ω", "mΩ"),
            ("losses.viscosity_mpa_s", losses.viscosity_mpa_s, 1, 30, "poise", "millipoise"),
        ]
    for what, value, low, high, below, above in checks:
        if not low <= value <= high:
            yield (
                f"Warning: {what} is {value:.3g}, where {low:g} to {high:g} is usual. "
                f"Was it given in {below if value < low else above}?"
            )
