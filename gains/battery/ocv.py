"""One cell's open-circuit voltage against SOC and temperature.

    E(s, T) = E₅₀ + α·(T − T₀) + (2RT/F)·φ(z)        z = ln(s/(1 − s))

By Nernst's equation φ(z) = z. A battery's table replaces φ, and Nernst's slope continues it.
"""

import math

from gains.battery.curves import Polyline, smoothed
from gains.battery.parameters import Electrolyte

FARADAY = 96485.0  # C/mol
GAS_CONSTANT = 8.314  # J/(mol·K)
TABLE_END = 0.005  # a table's 0 and 100 % are taken this far inside, where z is finite


def nernst_slope_v(temperature_c: float) -> float:
    """2RT/F: the volts for each unit of z."""
    return 2 * GAS_CONSTANT * (temperature_c + 273.15) / FARADAY


def log_odds(soc: float) -> float:
    return math.log(soc / (1 - soc))


class OcvCurve:
    def __init__(self, electrolyte: Electrolyte) -> None:
        self.middle_v = electrolyte.formal_potential_v  # E₅₀
        self._usual_c = electrolyte.temperature_c
        self._v_per_k = (electrolyte.ocv_mv_per_k or 0.0) / 1000
        self._shape: Polyline | None = None
        if electrolyte.ocv_table:
            slope_v = nernst_slope_v(self._usual_c)
            rows = {
                log_odds(min(max(percent / 100, TABLE_END), 1 - TABLE_END)): volts
                for percent, volts in electrolyte.ocv_table
            }
            points = smoothed(list(rows.items()))
            (z0, v0), (z1, v1) = points[0], points[-1]
            points = [(z0 - 1, v0 - slope_v), *points, (z1 + 1, v1 + slope_v)]
            self.middle_v = Polyline(points).y(0.0)
            self._shape = Polyline((z, (volts - self.middle_v) / slope_v) for z, volts in points)

    def volts(self, soc: float, celsius: float) -> float:
        z = log_odds(soc)
        phi = self._shape.y(z) if self._shape else z
        return self._middle_v(celsius) + nernst_slope_v(celsius) * phi

    def soc(self, volts: float, celsius: float) -> float:
        """`eq:SOCx`, √x/(1 + √x), which unlike `eq:cs` is regular at 50 %. NaN gives NaN."""
        phi = (volts - self._middle_v(celsius)) / nernst_slope_v(celsius)
        return 0.5 + 0.5 * math.tanh((self._shape.x(phi) if self._shape else phi) / 2)

    def volts_per_soc(self, soc: float, celsius: float) -> float:
        steepness = 1.0
        if shape := self._shape:
            z = log_odds(soc)
            steepness = (shape.y(z + 0.05) - shape.y(z - 0.05)) / 0.1
        return steepness * nernst_slope_v(celsius) / (soc * (1 - soc))

    def _middle_v(self, celsius: float) -> float:
        return self.middle_v + self._v_per_k * (celsius - self._usual_c)
