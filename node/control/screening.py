"""The first look at a measurement: values that no working sensor gives become NaN."""

import math
from collections.abc import Sequence

from gains.model import Model
from node.control.types import Measurement

OCV_SPAN_V = 0.45  # either side of the formal potential: SOC from about 0.01 to 99.99 %
OVERLOAD = 3.0  # times the rated current or full flow
TEMPERATURE_RANGE_C = (-30.0, 90.0)


def plausible_ranges(model: Model) -> dict[str, tuple[float, float]]:
    """For the six readings of `Measurement`, in their order."""
    ocv = (model.formal_v - OCV_SPAN_V, model.formal_v + OCV_SPAN_V)
    cells = model.battery.stack.cells
    amps = OVERLOAD * model.battery.limits.current_a
    return {
        "inlet_ocv_v": ocv,
        "outlet_ocv_v": ocv,
        "current_a": (-amps, amps),
        "flow_l_per_s": (-0.1 * model.max_flow, OVERLOAD * model.max_flow),
        "temperature_c": TEMPERATURE_RANGE_C,
        "stack_v": (0.5 * cells, 2.5 * cells),
    }


def screened(sample: Measurement, ranges: Sequence[tuple[float, float]]) -> Measurement:
    for index, value in enumerate(sample[:6]):
        low, high = ranges[index]
        if value < low or value > high:
            sample = without(sample, index)
    return sample


def without(sample: Measurement, index: int) -> Measurement:
    return Measurement._make((*sample[:index], math.nan, *sample[index + 1 :]))
