"""One reading of the PLC, in the controller's units."""

import math
from typing import NamedTuple


class Measurement(NamedTuple):
    """NaN is no number. Infinity is a fault's code, or a module that gave no answer."""

    inlet_ocv_v: float
    outlet_ocv_v: float
    current_a: float
    flow_l_per_s: float = math.nan
    temperature_c: float = math.nan
    stack_v: float = math.nan
    heartbeat: int | None = None
    watchdog_tripped: bool = False
    local_control: bool = False
    current_wanted: bool = False
    pump_in_force: float = math.nan  # another's reference, which only a shadow reads
