"""The monitors that compare one quantity with its bounds."""

import math

from gains.battery.model import Model
from node.control.debounce import ABSENT, CANNOT_TELL, Verdict, verdict
from node.control.estimation.observation import THICKENS_PER_K, Observation

TEMPERATURE_HYSTERESIS_K = 1.0
VOLTAGE_ALARM_V = 0.02  # beyond a cell's limit
DEEP_BELOW = 0.015  # of SOC, under the lower shut-off
WEAK_BELOW, STRONG_ABOVE = 0.65, 0.7  # the pump's gain
WEAK_SEEN = (0.2, 0.8)  # the SOC; nearer the ends, an error in the OCV curve passes for it
IMBALANCED_ABOVE, BALANCED_BELOW = 0.085, 0.06


def temperature(model: Model, celsius: float | None) -> Verdict:
    if celsius is None:
        return CANNOT_TELL
    inside_k = model.inside_k(celsius)
    return verdict(inside_k <= 0, inside_k > TEMPERATURE_HYSTERESIS_K)


def cell_voltage(model: Model, stack_v: float | None, flowing: bool) -> Verdict:
    """A stack that stands still drains itself, so its voltage may then be low."""
    if stack_v is None:
        return CANNOT_TELL
    cell_v, (low_v, high_v) = stack_v / model.cells, model.cell_limits_v
    beyond_v = max(cell_v - high_v, low_v - cell_v)
    if cell_v < low_v and not flowing:
        return CANNOT_TELL
    return verdict(beyond_v > VOLTAGE_ALARM_V, beyond_v <= 0)


def deep_discharge(model: Model, seen: Observation) -> Verdict:
    if not seen.resting:
        return ABSENT
    if (estimate := seen.estimate) is None:
        return CANNOT_TELL
    soc = model.mixed_soc(estimate.inlet_soc, estimate.outlet_soc, estimate.tank_factor)
    below = model.battery.limits.soc_min_percent / 100 - soc
    return verdict(below > DEEP_BELOW, below <= 0)


def weak_pump(model: Model, seen: Observation) -> Verdict:
    """What cold takes from the flow is not the pump's fault."""
    if (estimate := seen.estimate) is None or seen.restless:
        return CANNOT_TELL
    colder_k = max(model.battery.electrolyte.temperature_c - seen.celsius, 0.0)
    # A low gain beside a high concentration may be neither.
    gain = estimate.pump_gain * max(1.0, estimate.concentration_factor)
    gain *= math.exp(THICKENS_PER_K * colder_k)
    shows = WEAK_SEEN[0] < estimate.inlet_soc < WEAK_SEEN[1]
    return verdict(shows and gain < WEAK_BELOW, gain > STRONG_ABOVE)


def imbalance(seen: Observation) -> Verdict:
    found = seen.learnt.imbalance if seen.learnt else 0.0
    return verdict(found > IMBALANCED_ABOVE, found < BALANCED_BELOW)
