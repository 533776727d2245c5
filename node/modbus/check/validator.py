"""Whether a signal reads as it should, under the user's map or under a guess at a better one."""

import math
from collections.abc import Iterable
from itertools import groupby
from statistics import median

from gains.battery.model import Model
from node.modbus.check.survey import Survey
from node.modbus.registers import RegisterMap
from node.points.plc import INPUTS, OPTIONAL, SENSORS

TINY = 1e-7  # a float that is read the wrong way round is mostly huge, or smaller than this
AT_REST, LOADED = 0.02, 0.15  # of the rated current
STALLED = 0.25  # of the least flow
LEAST_GAP_V = 0.003  # two cells in the same electrolyte can differ by less
FAULT_CODES = ((0x7FFF,), (0x8000,))
ROUNDS_A_SAMPLE = 3
HOTTEST_C = 60.0  # no vanadium electrolyte is kept so; a room's temperature in °F is more


def rounds_until_frozen(layout: RegisterMap) -> int:
    return (layout.frozen_after_samples + 1) * ROUNDS_A_SAMPLE


class Validator:
    def __init__(self, model: Model, survey: Survey) -> None:
        self.model, self.survey = model, survey
        self._plausible = {name: sensor.plausible(model) for name, sensor in SENSORS.items()}
        self._plausible["temperature"] = self._plausible["temperature"][0], HOTTEST_C
        cells, ocv = model.cells, (model.formal_v - 0.25, model.formal_v + 0.25)
        self._usual = self._plausible | {  # of the size, either way
            "inlet_ocv": ocv,
            "outlet_ocv": ocv,
            "current": (0.003 * model.rated_a, 1.5 * model.rated_a),
            "flow": (0.3 * 60 * model.min_flow, 1.5 * 60 * model.max_flow),
            "temperature": (5.0, 49.9),
            "stack_voltage": (0.9 * cells, 1.9 * cells),
        }

    def is_plausible(self, name: str, value: float) -> bool:
        if math.isnan(value):
            return name in OPTIONAL
        low, high = self._plausible.get(name, (-math.inf, math.inf))
        return low <= value <= high and not 0 < abs(value) < TINY

    async def is_good(self, layout: RegisterMap, name: str) -> bool:
        """There is nothing to say against it."""
        values = await self.survey.values(layout, name)
        if name == "plc_heartbeat":
            stands = [len(list(same)) for _, same in groupby(values)]
            return len(stands) > 1 and max(stands) <= rounds_until_frozen(layout)
        plausible = bool(values) and all(self.is_plausible(name, value) for value in values)
        return plausible and not await self.objection(layout, name)

    async def objection(self, layout: RegisterMap, name: str) -> str | None:
        """Against a reading that could be true, were it not for the others."""
        model, values = self.model, await self.survey.values(layout, name)
        if not values or not math.isfinite(most := max(map(abs, values))):
            return None
        if name == "temperature" and most == 0:
            return "as an empty register does"
        if name == "flow" and most < STALLED * 60 * model.min_flow:
            loaded = abs(await self.level(layout, "current")) > LOADED * model.rated_a
            return "though current flows: the pump may have stalled" if loaded else None
        if name == "current":
            by_voltage = await self.current_by_voltage(layout)
            gap_v = await self.level(layout, "outlet_ocv") - await self.level(layout, "inlet_ocv")
            both_agree = gap_v * math.copysign(1, by_voltage) > LEAST_GAP_V
            if both_agree and abs(by_voltage) > max(5 * most, 2 * LOADED * model.rated_a):
                return f"though the OCVs and the stack's voltage show some {abs(by_voltage):.0f} A"
        return None

    async def may_be_drained(self, layout: RegisterMap, name: str) -> bool:
        """A stack that has stood without flow discharges itself, which is no fault of its sensors."""
        if name not in ("outlet_ocv", "stack_voltage"):
            return False
        values = await self.survey.values(layout, name)
        return (
            bool(values)
            and all(TINY < abs(value) < self._plausible[name][0] for value in values)
            and abs(await self.level(layout, "current")) < AT_REST * self.model.rated_a
            and not await self.level(layout, "flow") > STALLED * 60 * self.model.min_flow
        )

    async def is_telling(self, layout: RegisterMap, name: str) -> bool:
        """It speaks for a guess. A 0 or a NaN would be read under many a wrong map too."""
        if not await self.is_good(layout, name):
            return False
        values, point = await self.survey.values(layout, name), getattr(layout, name)
        if name == "status":
            known = sum({1 << bit for bit in layout.status_bits.values()})
            return all(value and not int(value) & ~known for value in values)
        low, high = self._usual.get(name, (0, math.inf))
        return name == "plc_heartbeat" or all(
            low <= abs(value) <= high and abs(abs(value) - abs(point.offset)) > TINY
            for value in values
        )

    def fault_code(self, layout: RegisterMap, name: str) -> int | None:
        codes = [w[0] for w in self.survey.words_of(layout, name) if tuple(w) in FAULT_CODES]
        return codes[0] if codes else None

    async def good(self, layout: RegisterMap, names: Iterable[str] = INPUTS) -> set[str]:
        return {n for n in names if layout.is_fitted(n) and await self.is_good(layout, n)}

    async def telling(self, layout: RegisterMap, names: Iterable[str]) -> set[str]:
        return {n for n in names if layout.is_fitted(n) and await self.is_telling(layout, n)}

    async def level(self, layout: RegisterMap, name: str) -> float:
        """NaN unless it is good."""
        if not await self.good(layout, [name]):
            return math.nan
        return median(await self.survey.values(layout, name))

    async def current_by_voltage(self, layout: RegisterMap) -> float:
        """Roughly, from what the stack's voltage has beyond its OCV. NaN if that is not known."""
        stack, losses = self.model.battery.stack, self.model.battery.losses
        ocv_v = await self.level(layout, "outlet_ocv")
        ocv_v = await self.level(layout, "inlet_ocv") if math.isnan(ocv_v) else ocv_v
        extra_v = await self.level(layout, "stack_voltage") / stack.cells - ocv_v
        area_cm2 = stack.electrode_length_cm * stack.electrode_height_cm
        return extra_v * area_cm2 / losses.area_resistance_ohm_cm2 if losses else math.nan


def shown(name: str, value: float) -> str:
    if math.isnan(value):
        return "not fitted" if name in OPTIONAL else "NaN"
    if math.isinf(value):
        return "not valid"
    return f"{value:.6g} {SENSORS[name].unit.symbol if name in SENSORS else ''}".strip()
