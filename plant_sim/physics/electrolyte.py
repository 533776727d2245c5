"""The eight concentrations of `eq:concentrations`: V²⁺, V³⁺, V⁴⁺ and V⁵⁺ in the stack and the tanks.

Pumping and reacting take turns (Strang splitting). Pumping is solved exactly, and every reaction is
a row of coefficients that sum to zero, so vanadium is conserved to rounding. A reaction stops when
one of its reactants runs out, where the paper's equations would make a concentration negative.
"""

import math
from collections.abc import Sequence

from gains.battery.parameters import Battery
from plant_sim.physics.chemistry import FARADAY, Chemistry
from plant_sim.physics.flaws import PLANTS, Flaws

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

    def __init__(self, battery: Battery, soc: float, flaws: Flaws = PLANTS["clean"]) -> None:
        stack, electrolyte = battery.stack, battery.electrolyte
        self._cell_l = (
            stack.electrode_length_cm * stack.electrode_height_cm * stack.electrode_thickness_cm
        ) / 1000
        self.stack_l = stack.cells * self._cell_l
        self.tank_l = electrolyte.tank_volume_l * flaws.tank_factor
        self._crossing_per_s = [k / stack.electrode_thickness_cm for k in stack.crossover_cm_per_s]
        self._shunt_a = flaws.shunt_share * battery.limits.current_a
        self.chemistry = Chemistry(battery, flaws)
        self.temperature_c = electrolyte.temperature_c + flaws.warmer_k
        total = electrolyte.vanadium_mol_per_l * flaws.concentration_factor
        crossed, oxidised = flaws.imbalance, flaws.oxidation_state - 3.5
        shares = (
            soc + crossed / 2 - oxidised,
            1 - soc - 1.5 * crossed + oxidised,
            1 - soc + 1.5 * crossed - oxidised,
            soc - crossed / 2 + oxidised,
        )
        self.tank = [max(total * share, TRACE_MOL_PER_L) for share in shares]
        self.stack = self.tank.copy()
        self.side_reaction_c = 0.0  # charge that found no reactant: on charge, this is gassing

    @property
    def inlet(self) -> list[float]:
        """What enters the stack."""
        return self.tank

    @property
    def returning(self) -> list[float]:
        """What enters the tank."""
        return self.stack

    @property
    def suction(self) -> list[float]:
        """What leaves the tank."""
        return self.tank

    def soc(self, concentrations: Sequence[float]) -> float:
        return state_of_charge(concentrations)

    @property
    def tank_soc(self) -> float:
        return self.soc(self.tank)

    def volumes(self) -> list[tuple[float, list[float]]]:
        """All the electrolyte, as litres of each side and their concentrations."""
        return [(self.stack_l, self.stack), (self.tank_l, self.tank)]

    @property
    def mixed_soc(self) -> float:
        """The SOC that stack and tank would reach together."""
        volumes = self.volumes()
        return self.soc([sum(litres * c[i] for litres, c in volumes) for i in range(4)])

    def ocv_v(self, concentrations: Sequence[float]) -> float:
        return self.chemistry.ocv_v(concentrations, self.temperature_c)

    def advance(self, flow_l_per_s: float, current_a: float, seconds: float) -> None:
        steps = max(1, math.ceil(flow_l_per_s * seconds / self.stack_l / self.max_exchange))
        step_s = seconds / steps
        for _ in range(steps):
            self._pump(flow_l_per_s * step_s / 2)
            self.stack = self._reacted(self.stack, current_a, step_s)
            self._pump(flow_l_per_s * step_s / 2)

    def _pump(self, litres: float) -> None:
        volume = self.stack_l + self.tank_l
        mixed = -math.expm1(-litres * volume / (self.stack_l * self.tank_l))
        for i in range(4):
            moved = mixed * (self.stack[i] - self.tank[i]) / volume
            self.stack[i] -= moved * self.tank_l
            self.tank[i] += moved * self.stack_l

    def _reacted(
        self, before: list[float], current_a: float, seconds: float, share: float = 1.0
    ) -> list[float]:
        """The concentrations in this share of the stack, after the current and the crossover."""
        coulombs_per_molar = FARADAY * self._cell_l
        c2, c3, c4, c5 = before
        half = (current_a - self._shunt_a) * seconds / coulombs_per_molar / 2
        k2, k3, k4, k5 = self._crossing_per_s
        x2, x3 = k2 * (c2 + half) * seconds, k3 * (c3 - half) * seconds
        x4, x5 = k4 * (c4 - half) * seconds, k5 * (c5 + half) * seconds
        after = [  # the rows of CHARGING and CROSSING, all at once
            c2 + 2 * half - x2 - x4 - 2 * x5,
            c3 - 2 * half - x3 + 2 * x4 + 3 * x5,
            c4 - 2 * half + 3 * x2 + 2 * x3 - x4,
            c5 + 2 * half - 2 * x2 - x3 - x5,
        ]
        if min(after) > TRACE_MOL_PER_L and min(x2, x3, x4, x5) >= 0:
            return after

        after, wanted = before.copy(), abs(current_a) * seconds / coulombs_per_molar
        converted = _run(after, CHARGING if current_a > 0 else DISCHARGING, wanted)
        self.side_reaction_c += share * (wanted - converted) * coulombs_per_molar
        _run(after, DISCHARGING, self._shunt_a * seconds / coulombs_per_molar)
        for coefficients, k, c in zip(CROSSING, self._crossing_per_s, before, strict=True):
            _run(after, coefficients, k * c * seconds)
        return after


def _run(concentrations: list[float], coefficients: tuple[int, ...], extent: float) -> float:
    """Run a reaction as far as its reactants allow, and return how far that is."""
    for c, n in zip(concentrations, coefficients, strict=True):
        if n < 0 and c + n * extent < TRACE_MOL_PER_L:
            extent = max(0.0, (c - TRACE_MOL_PER_L) / -n)
    for i, n in enumerate(coefficients):
        concentrations[i] += n * extent
    return extent
