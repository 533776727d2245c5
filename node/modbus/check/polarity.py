"""Under load, three things show which way the current flows, and they must agree.

On charge the current is positive, the outlet's OCV is above the inlet's, and the stack's voltage is
above its cells' OCV. Only the OCVs lag: after a reversal they contradict the others for a while, so
a contradiction is watched until it would have begun to fade.
"""

import math
from itertools import pairwise
from statistics import fmean, stdev

from node.modbus.blocks import read_blocks
from node.modbus.check.findings import Problem, changed
from node.modbus.check.guesses import exchange
from node.modbus.check.validator import LEAST_GAP_V, LOADED, Validator
from node.modbus.registers import RegisterMap

BY_VOLTAGE = (0.5, 3.0)  # times the current: what the stack's voltage must suggest, to be heeded
LEAST_EXTRA_V = 0.02  # for each cell, where its resistance is not known
STEP_S, LONGEST_WATCH_S = 1.0, 30.0
_OCVS = ("inlet_ocv", "outlet_ocv")


async def check_polarity(validator: Validator, layout: RegisterMap) -> Problem | None:
    amps = await validator.level(layout, "current")
    if not abs(amps) >= LOADED * validator.model.rated_a:
        return None
    sign = math.copysign(1, amps)
    inlet_v, outlet_v = [await validator.level(layout, name) for name in _OCVS]
    gap_v = sign * (outlet_v - inlet_v)
    by_voltage = await _by_voltage(validator, layout, amps)
    against = gap_v < -LEAST_GAP_V and not await _fades(validator, layout, amps)

    other = "discharge" if layout.positive_current == "charge" else "charge"
    turn, swap = {"positive_current": other}, exchange(layout, *_OCVS).changes
    turn_words = f'the current\'s sign is wrong: set positive_current = "{other}"'
    swap_words = "the OCVs are swapped: exchange inlet_ocv and outlet_ocv"
    said = f"the current reads {amps:.3g} A, a {'charge' if amps > 0 else 'discharge'},"
    if against and by_voltage > 0:
        return Problem(f"{said} as the stack's voltage confirms, so {swap_words}", swap)
    if against and not by_voltage:
        return Problem(
            f"{said} but the OCVs say the opposite. If it is one, {swap_words}; if not, {turn_words}"
        )
    if by_voltage >= 0:
        return None
    denied = f"{said} but the stack's voltage denies it, so {turn_words}"
    if gap_v > LEAST_GAP_V and not await _fades(validator, changed(layout, turn), -amps):
        return Problem(f"{denied}; and {swap_words}", {**turn, **swap})
    return Problem(denied, turn)


async def _by_voltage(validator: Validator, layout: RegisterMap, amps: float) -> int:
    """1 if the stack's voltage agrees with the current, -1 if it disagrees, and 0 if it cannot say."""
    ocvs = [v for name in _OCVS if not math.isnan(v := await validator.level(layout, name))]
    cell_v = await validator.level(layout, "stack_voltage") / validator.model.cells
    if not ocvs or not (cell_v > max(ocvs) + LEAST_EXTRA_V or cell_v < min(ocvs) - LEAST_EXTRA_V):
        return 0
    if (cell_v > max(ocvs)) == (amps > 0):
        return 1
    ratio = abs(await validator.current_by_voltage(layout) / amps)
    return 0 if ratio < BY_VOLTAGE[0] or ratio > BY_VOLTAGE[1] else -1


async def _fades(validator: Validator, layout: RegisterMap, amps: float) -> bool:
    """Whether the OCVs are coming round to the current, or the current does not hold still."""
    model, survey, sign = validator.model, validator.survey, math.copysign(1, amps)
    celsius = model.battery.electrolyte.temperature_c
    soc_per_v = (model.soc(model.formal_v + 1e-3, celsius) - 0.5) / 1e-3  # the most, at 50 %
    least_v_per_s = abs(amps) / (model.coulombs_per_l * model.stack_l) / soc_per_v
    points = layout.points(_OCVS).values()
    step_v = max(abs(point.scale) * (point.type != "float32") for point in points)
    await survey.pause(min(model.sensing_delay_s(), LONGEST_WATCH_S))
    gaps_v: list[float] = []
    while True:
        await survey.look(read_blocks(layout))
        now = {name: (await survey.values(layout, name))[-1] for name in (*_OCVS, "current")}
        if not sign * now["current"] > abs(amps) / 2:
            return True
        gaps_v.append(sign * (now["outlet_ocv"] - now["inlet_ocv"]))
        if (half := len(gaps_v) // 2) >= 3:
            risen_v = fmean(gaps_v[-half:]) - fmean(gaps_v[:half])
            due_v = least_v_per_s * (len(gaps_v) - half) * STEP_S
            noise_v = stdev(b - a for a, b in pairwise(gaps_v))
            blur_v = 3 * noise_v / math.sqrt(half) + step_v
            if due_v / 2 > blur_v or len(gaps_v) * STEP_S >= LONGEST_WATCH_S:
                return risen_v > due_v / 2 or fmean(gaps_v[-half:]) > -LEAST_GAP_V
        await survey.pause(STEP_S)
