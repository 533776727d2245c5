"""The eight concentrations of `eq:concentrations`: V²⁺, V³⁺, V⁴⁺ and V⁵⁺ in the stack and the tanks.

Pumping and reacting take turns (Strang splitting). Pumping is solved exactly, and every reaction is
a row of coefficients that sum to zero, so vanadium is conserved to rounding. A reaction stops when
one of its reactants runs out, where the paper's equations would make a concentration negative.
"""

import math
from collections.abc import Sequence

from gains.battery import Battery

FARADAY = 96485.0  # C/mol
GAS_CONSTANT = 8.314  # J/(mol·K)
TRACE_MOL_PER_L = 1e-6  # what is left of a reactant that has run out

CHARGING = (1, -1, -1, 1)
DISCHARGING = (-1, 1, 1, -1)
# One ion of each kind crosses the membrane and reacts on the other side.
CROSSING = ((-1, 0, 3, -2), (0, -1, 2, -1), (-1, 2, -1, 0), (-2, 3, 0, -1))


def state_of_charge(concentrations: Sequence[float]) -> float:
    """As a perfect OCV cell shows it (`eq:SOCx`)."""
    c2, c3, c4, c5 = concentrations
    charged, spent = math.sqrt(c2 * c5), math.sqrt(c3 * c4)
    return charged / (charged + spent)


class Electrolyte:
    max_exchange = 0.025  # stack volumes in one step

    def __init__(
        self,
        battery: Battery,
        soc: float,
        tank_factor: float = 1,
        concentration_factor: float = 1,
        imbalance: float = 0,
    ) -> None:
        """`imbalance` is the share of one side's vanadium that has crossed to the positive side."""
        stack, electrolyte = battery.stack, battery.electrolyte
        self._cell_l = (
            stack.electrode_length_cm * stack.electrode_height_cm * stack.electrode_thickness_cm
        ) / 1000
        self.stack_l = stack.cells * self._cell_l
        self.tank_l = electrolyte.tank_volume_l * tank_factor
        self._crossing_per_s = [k / stack.electrode_thickness_cm for k in stack.crossover_cm_per_s]
        self._formal_potential_v = electrolyte.formal_potential_v
        self.temperature_c = electrolyte.temperature_c
        total = electrolyte.vanadium_mol_per_l * concentration_factor
        shares = (
            soc + imbalance / 2,
            1 - soc - 1.5 * imbalance,
            1 - soc + 1.5 * imbalance,
            soc - imbalance / 2,
        )
        self.tank = [max(total * share, TRACE_MOL_PER_L) for share in shares]
        self.stack = self.tank.copy()
        self.side_reaction_c = 0.0  # charge that found no reactant: on charge, this is gassing

    @property
    def thermal_v(self) -> float:
        return GAS_CONSTANT * (self.temperature_c + 273.15) / FARADAY

    @property
    def mixed_soc(self) -> float:
        """The SOC that stack and tank would reach together."""
        pairs = zip(self.stack, self.tank, strict=True)
        return state_of_charge([s * self.stack_l + t * self.tank_l for s, t in pairs])

    def ocv_v(self, concentrations: Sequence[float]) -> float:
        """`eq:OCVs`."""
        c2, c3, c4, c5 = concentrations
        return self._formal_potential_v + self.thermal_v * math.log(c2 * c5 / (c3 * c4))

    def advance(self, flow_l_per_s: float, current_a: float, seconds: float) -> None:
        steps = max(1, math.ceil(flow_l_per_s * seconds / self.stack_l / self.max_exchange))
        step_s = seconds / steps
        for _ in range(steps):
            self._pump(flow_l_per_s * step_s / 2)
            self._react(current_a, step_s)
            self._pump(flow_l_per_s * step_s / 2)

    def _pump(self, litres: float) -> None:
        volume = self.stack_l + self.tank_l
        mixed = -math.expm1(-litres * volume / (self.stack_l * self.tank_l))
        for i in range(4):
            moved = mixed * (self.stack[i] - self.tank[i]) / volume
            self.stack[i] -= moved * self.tank_l
            self.tank[i] += moved * self.stack_l

    def _react(self, current_a: float, seconds: float) -> None:
        coulombs_per_molar = FARADAY * self._cell_l
        wanted = abs(current_a) * seconds / coulombs_per_molar
        reaction = CHARGING if current_a > 0 else DISCHARGING
        converted = self._run(reaction, wanted / 2)
        crossing = [k * c * seconds for k, c in zip(self._crossing_per_s, self.stack, strict=True)]
        for coefficients, extent in zip(CROSSING, crossing, strict=True):
            self._run(coefficients, extent)
        converted += self._run(reaction, wanted / 2)
        self.side_reaction_c += (wanted - converted) * coulombs_per_molar

    def _run(self, coefficients: tuple[int, ...], extent: float) -> float:
        """Run a reaction in the stack as far as its reactants allow, and return how far that is."""
        stack = self.stack
        for i, n in enumerate(coefficients):
            if n < 0 and stack[i] + n * extent < TRACE_MOL_PER_L:
                extent = max(0.0, (stack[i] - TRACE_MOL_PER_L) / -n)
        for i, n in enumerate(coefficients):
            stack[i] += n * extent
        return extent
