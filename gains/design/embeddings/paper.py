"""The paper's embedding: the Nernst quotients x₁ and x₂ as states, and five parameters."""

from collections.abc import Sequence

import numpy as np

from gains.battery.model import MAX_SETPOINT, Direction, conversion, outlet_for
from gains.design.embeddings.base import Embedding, StateSpace, Weights
from gains.design.polytope import Box

# The paper gives no bounds on ρ. The box covers its setpoint of 0.14, and half of it either way.
CONVERSION_RANGE = (0.07, 0.21)


def quotient(soc: float) -> float:
    """x of `eq:states`, for balanced half-cells."""
    return (soc / (1 - soc)) ** 2


def _quotient_slope(soc: float) -> float:
    """dx/ds."""
    return 2 * soc / (1 - soc) ** 3


class PaperEmbedding(Embedding):
    parameters = ("rho1", "rho2", "rho3", "rho4", "rho5")
    states = ("x1", "x2", "sigma")

    def rho(self, inlet: float, outlet: float, direction: Direction) -> tuple[float, ...]:
        """`eq:rho` and `eq:rho5`. With `eq:ideal`, each sum of four terms is dx/ds times a rate."""
        model = self.model
        inlet_slope, outlet_slope = _quotient_slope(inlet), _quotient_slope(outlet)
        return (
            inlet_slope * (outlet - inlet) / model.tank_l,
            -outlet_slope * model.self_discharge(outlet) / quotient(outlet),
            outlet_slope * (inlet - outlet) / model.stack_l,
            outlet_slope / (model.coulombs_per_l * model.stack_l),
            conversion(inlet, outlet, direction) / quotient(inlet),
        )

    def box(self, direction: Direction) -> Box:
        """Around the steady states between the battery's two shut-offs."""
        limits = self.model.battery.limits
        socs = np.linspace(limits.soc_min_percent, limits.soc_max_percent, 161) / 100
        return Box.around(
            [
                self.rho(soc, outlet_for(soc, target, direction), direction)
                for soc in socs.tolist()
                for target in np.linspace(*CONVERSION_RANGE, 15).tolist()
            ]
        )

    def matrices(self, rho: Sequence[float]) -> StateSpace:
        rho1, rho2, rho3, rho4, rho5 = rho
        return StateSpace(
            a=np.diag([1, 1 + self.tau * rho2]),
            b=self.tau * np.array([[rho1], [rho3]]),
            c=np.array([[rho5, 0]]),
            e=self.tau * np.array([[0], [rho4]]),
        )

    def weights(self) -> Weights:
        return Weights(q=(1, 1, 5e3), r=1e4)

    def input_bounds(self) -> tuple[float, float]:
        return self.model.battery.limits.current_a, MAX_SETPOINT
