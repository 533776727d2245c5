"""What the plant's electrolyte does with its concentrations and temperature: its OCV and viscosity.

The proton and Donnan terms are Fink's (2019) and the viscosities Hoffmann's (2018), both as in SimSES.
"""

import math
from collections.abc import Sequence

import numpy as np

from gains.battery.parameters import Battery
from plant_sim.physics.flaws import Flaws

FARADAY = 96485.0  # C/mol
GAS_CONSTANT = 8.314  # J/(mol·K)
VISCOSITIES_MPA_S = (4.18, 3.79)  # of the negative and the positive side, at 25 °C and 50 %


def side_socs(concentrations: Sequence[float]) -> tuple[float, float]:
    """Of the negative and the positive side."""
    c2, c3, c4, c5 = concentrations
    return c2 / (c2 + c3), c5 / (c4 + c5)


def _thermal_v(celsius: float) -> float:
    return GAS_CONSTANT * (celsius + 273.15) / FARADAY


class Chemistry:
    """A battery file's own OCV table and coefficient are the truth, and replace those flaws."""

    def __init__(self, battery: Battery, flaws: Flaws) -> None:
        described = battery.electrolyte
        self._usual_c = described.temperature_c
        self._formal_v = described.formal_potential_v + flaws.formal_shift_v
        self._donnan = flaws.donnan
        mv_per_k = described.ocv_mv_per_k
        self._v_per_k = flaws.formal_v_per_k if mv_per_k is None else mv_per_k / 1000
        self._excess = None  # of the table over Nernst's term, in RT/F, against that term
        if described.ocv_table:
            percents, volts = np.array(described.ocv_table).T
            socs = np.clip(percents / 100, 0.005, 0.995)
            nernst = 2 * np.log(socs / (1 - socs))
            self._formal_v, self._donnan = float(np.interp(0, nernst, volts)), 0.0
            self._excess = nernst, (volts - self._formal_v) / _thermal_v(self._usual_c) - nernst

    def ocv_v(self, concentrations: Sequence[float], celsius: float) -> float:
        """`eq:OCVs`, and what a real cell adds to it."""
        c2, c3, c4, c5 = concentrations
        terms = math.log(c2 * c5 / (c3 * c4))
        if self._excess:
            terms += float(np.interp(terms, *self._excess))
        elif self._donnan:
            negative, positive = side_socs(concentrations)
            protons = ((3.4 + 1.6 * positive) / 4.2) ** 2 * (1.8 + 1.6 * negative) / 2.6
            terms += self._donnan * math.log(protons)
        formal_v = self._formal_v + self._v_per_k * (celsius - self._usual_c)
        return formal_v + _thermal_v(celsius) * terms

    def fluidities(self, concentrations: Sequence[float], celsius: float) -> tuple[float, float]:
        """Each side's 1/viscosity, against the two sides' mean at 50 % and the file's temperature."""
        negative, positive = side_socs(concentrations)
        thick, thin = VISCOSITIES_MPA_S
        warmed = math.exp(0.0285 * (celsius - self._usual_c)) * (thick + thin) / 2
        return warmed / thick / (1.125 - negative / 4), warmed / thin / (1.125 - positive / 4)
