"""The electrolyte's real way round, where the paper has two stirred volumes.

    tank ─▶ suction ─▶ feed pipe ─▶ stirred volumes in series ─▶ return pipe ─▶ tank
     ⇅         ▲                                                      │
    slow part  └───────────────────────── bypass ─────────────────────┘

Each step sends one parcel of each side all the way round, so vanadium is conserved to rounding.
"""

import math
from collections import deque
from collections.abc import Sequence

from gains.battery.parameters import Battery
from plant_sim.physics.electrolyte import Electrolyte
from plant_sim.physics.flaws import Flaws

SLOW_EXCHANGE_S = 1200.0
STILL_L = 1e-9  # a smaller parcel is not moved
SIDES = (0, 2)  # where each side's two concentrations begin

Pair = tuple[float, float]


def pipe_volumes_l(battery: Battery, flaws: Flaws) -> tuple[float, float]:
    """Feed and return: 0.16 L each for the pilot rig's stack, and 5.4 and 4.5 L for the 5 kW one's."""
    stack, plumbing = battery.stack, battery.plumbing
    if not flaws.pipes:
        return plumbing.inlet_pipe_l, plumbing.outlet_pipe_l
    area_cm2 = stack.electrode_length_cm * stack.electrode_height_cm
    stack_l = stack.cells * area_cm2 * stack.electrode_thickness_cm / 1000
    size = math.log(stack_l / 1.62) / math.log(34.56 / 1.62)
    most_l = battery.electrolyte.tank_volume_l / 10
    feed_l, return_l = (min(0.16 * (large / 0.16) ** size, most_l) for large in (5.4, 4.5))
    return flaws.pipes * feed_l, flaws.pipes * return_l


class Pipe:
    """Plug flow, for one side."""

    def __init__(self, litres: float, content: Sequence[float]) -> None:
        self.parcels = deque([(litres, content[0], content[1])])

    def push(self, litres: float, a: float, b: float) -> Pair:
        """Returns the mean of what comes out at the other end."""
        parcels = self.parcels
        parcels.append((litres, a, b))
        left, a_mol, b_mol = litres, 0.0, 0.0
        while left > 0 and parcels:
            held, a, b = parcels.popleft()
            if held > left:
                parcels.appendleft((held - left, a, b))
                held = left
            left, a_mol, b_mol = left - held, a_mol + held * a, b_mol + held * b
        return a_mol / litres, b_mol / litres


class Circuit(Electrolyte):
    """`stack` is the last of the stack's volumes, which is what leaves it."""

    max_exchange = 0.05

    def __init__(self, battery: Battery, soc: float, flaws: Flaws) -> None:
        super().__init__(battery, soc, flaws)
        start = self.tank
        feed_l, return_l = pipe_volumes_l(battery, flaws)
        self._feeds = [Pipe(feed_l, start[side:]) for side in SIDES]
        self._returns = [Pipe(return_l, start[side:]) for side in SIDES]
        self._slow_l = (self.tank_l - feed_l - return_l) * flaws.slow_tank_share
        self._stirred_l = self.tank_l - feed_l - return_l - self._slow_l
        self._slow = start.copy()
        self._series = [start.copy() for _ in range(flaws.stack_volumes)]
        self.stack = self._series[-1]
        self._inlet, self._returning = start.copy(), start.copy()
        self._bypass = flaws.bypass_share
        self.side_shares = (1.0, 1.0)  # of the mean flow

    @property
    def inlet(self) -> list[float]:
        return self._inlet

    @property
    def returning(self) -> list[float]:
        return self._returning

    @property
    def suction(self) -> list[float]:
        return [t + self._bypass * (r - t) for t, r in zip(self.tank, self._returning, strict=True)]

    def soc(self, concentrations: Sequence[float]) -> float:
        """Over both sides together."""
        return (concentrations[0] + concentrations[3]) / sum(concentrations)

    @property
    def tank_soc(self) -> float:
        pairs = zip(self.tank, self._slow, strict=True)
        return self.soc([t * self._stirred_l + s * self._slow_l for t, s in pairs])

    def volumes(self) -> list[tuple[float, list[float]]]:
        found = [(self.stack_l / len(self._series), c) for c in self._series]
        for negative, positive in (self._feeds, self._returns):
            found += [(litres, [a, b, 0.0, 0.0]) for litres, a, b in negative.parcels]
            found += [(litres, [0.0, 0.0, a, b]) for litres, a, b in positive.parcels]
        return [*found, (self._stirred_l, self.tank), (self._slow_l, self._slow)]

    def advance(self, flow_l_per_s: float, current_a: float, seconds: float) -> None:
        smallest_l = min(self.stack_l, self._stirred_l)
        steps = max(1, math.ceil(flow_l_per_s * seconds / smallest_l / self.max_exchange))
        step_s, share = seconds / steps, 1 / len(self._series)
        for _ in range(steps):
            reacted = [self._reacted(c, current_a, step_s, share) for c in self._series]
            if flow_l_per_s * step_s > STILL_L:
                suction = self.suction
                for index, side_share in enumerate(self.side_shares):
                    self._circulate(index, side_share * flow_l_per_s * step_s, suction, reacted)
            self._series, self.stack = reacted, reacted[-1]
            self._exchange(step_s)

    def _circulate(
        self, index: int, litres: float, suction: list[float], reacted: list[list[float]]
    ) -> None:
        """Flush `reacted`. Each volume is solved exactly, with the reaction spread over the step."""
        i, j = SIDES[index], SIDES[index] + 1
        self._inlet[i : j + 1] = a, b = self._feeds[index].push(litres, suction[i], suction[j])
        z = litres * len(reacted) / self.stack_l
        old = -math.expm1(-z) / z  # the outflow's shares of the old content and of the reaction
        new = (1 - old) / z if z > 1e-6 else 0.5
        for before, after in zip(self._series, reacted, strict=True):
            out_a = a + old * (before[i] - a) + new * (after[i] - before[i])
            out_b = b + old * (before[j] - b) + new * (after[j] - before[j])
            after[i] += z * (a - out_a)
            after[j] += z * (b - out_b)
            a, b = out_a, out_b
        self._returning[i : j + 1] = a, b = self._returns[index].push(litres, a, b)
        self.tank[i] += litres * (a - suction[i]) / self._stirred_l
        self.tank[j] += litres * (b - suction[j]) / self._stirred_l

    def _exchange(self, seconds: float) -> None:
        if self._slow_l:
            share = -math.expm1(-seconds / SLOW_EXCHANGE_S)
            for i in range(4):
                moved = share * (self.tank[i] - self._slow[i])
                self._slow[i] += moved
                self.tank[i] -= moved * self._slow_l / self._stirred_l
