"""The plant's instruments."""

import math
import random

from gains.battery.parameters import Battery
from node.points.measurement import Measurement
from plant_sim.physics.electrolyte import Electrolyte
from plant_sim.physics.flaws import Flaws


class Sensors:
    """A battery file's own plumbing is used where the flaws have none."""

    def __init__(self, battery: Battery, flaws: Flaws, seed: int, flow_meter: bool) -> None:
        self._flaws = flaws
        self._at_tank = flaws.cells_at_tank or not flaws.pipes
        self._lag_s = flaws.ocv_lag_s or battery.plumbing.ocv_lag_s
        self._offset_a = flaws.current_offset_share * battery.limits.current_a
        self._flow_meter = flow_meter
        self._gauss = random.Random(f"noise {seed}").gauss
        self._lagged_v: tuple[float, float] | None = None
        self._age_s = 0.0

    def advance(self, electrolyte: Electrolyte, seconds: float) -> None:
        self._age_s += seconds
        if self._lag_s:
            inlet_v, outlet_v = now = self._ocvs_v(electrolyte)
            left = math.exp(-seconds / self._lag_s)
            was_inlet_v, was_outlet_v = self._lagged_v or now
            self._lagged_v = (
                inlet_v + left * (was_inlet_v - inlet_v),
                outlet_v + left * (was_outlet_v - outlet_v),
            )

    def read(
        self, electrolyte: Electrolyte, current_a: float, flow_l_per_s: float, stack_v: float
    ) -> Measurement:
        flaws, gauss = self._flaws, self._gauss
        inlet_v, outlet_v = self._lagged_v or self._ocvs_v(electrolyte)
        outlet_v += flaws.outlet_offset_v + flaws.outlet_drift_v_per_day * self._age_s / 86_400
        return Measurement(
            inlet_ocv_v=self._converted(inlet_v),
            outlet_ocv_v=self._converted(outlet_v),
            current_a=gauss(flaws.current_gain * current_a + self._offset_a, flaws.current_noise_a),
            flow_l_per_s=flow_l_per_s * gauss(1, flaws.flow_noise)
            if self._flow_meter
            else math.nan,
            temperature_c=electrolyte.temperature_c,
            stack_v=stack_v,
        )

    def _ocvs_v(self, electrolyte: Electrolyte) -> tuple[float, float]:
        if self._at_tank:
            return electrolyte.ocv_v(electrolyte.suction), electrolyte.ocv_v(electrolyte.returning)
        return electrolyte.ocv_v(electrolyte.inlet), electrolyte.ocv_v(electrolyte.stack)

    def _converted(self, volts: float) -> float:
        noisy_v, step_v = self._gauss(volts, self._flaws.ocv_noise_v), self._flaws.ocv_step_v
        return step_v * round(noisy_v / step_v) if step_v else noisy_v
