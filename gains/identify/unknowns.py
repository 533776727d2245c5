"""What the fit solves for, and what is believed of each before the log is seen.

Most never reach the battery file. They stand for what a real battery has and the node's model lacks,
so that this is not taken for pipe or pump, and so that the uncertainties allow for it.
"""

import math
from typing import NamedTuple

from gains.battery.model import Model
from gains.tabular.log import Log

USUAL_RESISTANCE, USUAL_AREA_RATIO = 2.0, 5.0  # for a file with no losses
VOLUMES = 6  # stirred, along the stack


class Unknown(NamedTuple):
    guess: float
    prior_sigma: float  # one standard deviation; with none, it stays at its guess
    low: float = -2.0
    high: float = 2.0


def unknowns(model: Model, log: Log) -> dict[str, Unknown]:
    """A name that ends in `_ln` is the logarithm of a factor on the battery file's value."""
    battery, stack_l = model.battery, model.stack_l
    plumbing, nernst = battery.plumbing, not battery.electrolyte.ocv_table
    inlet, outlet, volts, meter = map(log.has, ("inlet_ocv", "outlet_ocv", "stack_voltage", "flow"))
    most_l = min(2 * stack_l, model.tank_l / 6)

    def pipe(litres: float, stacks: float) -> Unknown:
        guess_l = min(max(litres, stack_l / 100), 0.9 * most_l)
        return Unknown(guess_l, inlet * stacks * stack_l, 0, most_l)

    return {
        "capacity_ln": Unknown(0, 0.5),
        "strength_ln": Unknown(0, meter * 0.3, -0.7, 0.7),  # the vanadium's concentration
        "stack_ln": Unknown(0, inlet * 0.15, -0.7, 0.7),
        "pump_ln": Unknown(0, (inlet or meter) * 0.7),
        "bend": Unknown(0, (inlet or meter) * 0.3, -0.8, 1.5),  # and a curl, on logarithmic scales
        "curl": Unknown(0, (inlet or meter) * 0.1, -0.4, 0.4),
        "flow_per_k": Unknown(0, inlet * 0.03, -0.06, 0.06),  # both by viscosity
        "flow_per_soc": Unknown(0, inlet * 0.25, -1, 1),
        "inlet_pipe_l": pipe(
            plumbing.inlet_pipe_l, 0.12
        ),  # it passes for less flow, so is held closer
        "outlet_pipe_l": pipe(plumbing.outlet_pipe_l, 0.5),
        "far_pipe_l": pipe(0, 0.5),  # from the outlet's cell round to the inlet's
        "ocv_lag_s": Unknown(max(plumbing.ocv_lag_s, 5), inlet * 60, 0.1, 600),
        "offset_v": Unknown(0, outlet * 0.01, -0.05, 0.05),
        "mixing": Unknown(0.5, inlet * 0.4, 1 / VOLUMES, 0.98),  # the first volume's share
        "slow_share": Unknown(inlet * 0.05, inlet * 0.2, 0, 0.6),  # of the tank
        "slow_ln": Unknown(math.log(900), inlet * 0.7, math.log(200), math.log(7200)),  # in s
        "bypass": Unknown(inlet * 0.02, inlet * 0.1, 0, 0.5),
        "leak": Unknown(0, 0.02, -0.2, 0.2),  # of the rating: shunts, and the sensor's zero
        "formal_v": Unknown(0, nernst * 0.05, -0.2, 0.2),
        "steepness_ln": Unknown(0, nernst * 0.1, -0.5, 0.5),  # of the OCV, against Nernst's
        "imbalance": Unknown(1e-4, 0.003, 0, 0.02),  # d², for sides at s + d and s − d
        "resistance_ln": Unknown(0, volts * 1.0, -3, 3),
        "area_ln": Unknown(0, volts * 1.5, -3, 4),
        "stack_offset_v": Unknown(0, (volts and inlet) * 0.01, -0.1, 0.1),
    }
