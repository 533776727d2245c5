"""The ways in which a battery falls short of the paper's. Each can be switched alone."""

import random
from dataclasses import dataclass, fields, replace
from typing import Any


@dataclass(frozen=True)
class Flaws:
    # The pump
    pump_lag_s: float = 0.0
    delay_samples: int = 0
    pump_factor: float = 1.0
    pump_exponent: float = 0.0  # the flow is the line's × (line / mid-range) to this power
    viscous: bool = False  # each side's flow goes as 1/viscosity
    # The electrolyte
    tank_factor: float = 1.0
    concentration_factor: float = 1.0
    imbalance: float = 0.0  # the share of one side's vanadium that has crossed over
    oxidation_state: float = 3.5
    shunt_share: float = 0.0  # of the rated current
    # The circuit
    pipes: float = 0.0  # times the usual volumes
    stack_volumes: int = 1  # stirred, in series
    slow_tank_share: float = 0.0
    bypass_share: float = 0.0  # of the return, straight to the suction
    # The OCV and the temperature
    donnan: float = 0.0  # times the proton and Donnan terms
    formal_shift_v: float = 0.0
    formal_v_per_k: float = 0.0
    warmer_k: float = 0.0  # the surroundings, against the battery file
    heats: bool = False
    # The sensors
    cells_at_tank: bool = False  # at the far ends of the pipes, and not at the stack's ports
    ocv_lag_s: float = 0.0
    ocv_noise_v: float = 0.0
    ocv_step_v: float = 0.0
    outlet_offset_v: float = 0.0
    outlet_drift_v_per_day: float = 0.0
    current_noise_a: float = 0.0
    current_gain: float = 1.0
    current_offset_share: float = 0.0  # of the rated current
    flow_noise: float = 0.0  # of the reading, where a meter is fitted

    @property
    def needs_circuit(self) -> bool:
        """Whether the paper's two stirred volumes cannot show it."""
        return bool(self.viscous or self.pipes or self.slow_tank_share or self.bypass_share) or (
            self.stack_volumes,
            self.oxidation_state,
        ) != (1, 3.5)

    def wear_only(self) -> "Flaws":
        kept = ("pump_factor", "pump_exponent", "tank_factor", "concentration_factor", "imbalance")
        return Flaws(**{name: getattr(self, name) for name in kept})


_NOISY = Flaws(
    ocv_noise_v=0.5e-3, current_noise_a=0.1, flow_noise=0.01, pump_lag_s=2.0, delay_samples=1
)
# fmt: off
_FIELD = replace(
    _NOISY, pump_exponent=0.1, viscous=True, oxidation_state=3.52, shunt_share=0.003,
    pipes=1.0, stack_volumes=3, slow_tank_share=0.1,
    donnan=1.0, formal_shift_v=-5e-3, formal_v_per_k=-1.26e-3, warmer_k=5.0, heats=True,
    ocv_lag_s=10.0, ocv_step_v=2 / 2**12, outlet_drift_v_per_day=1e-3,
    current_gain=1.01, current_offset_share=0.002,
)
_HARSH = replace(
    _FIELD, pump_exponent=0.25, oxidation_state=3.55, shunt_share=0.005,
    stack_volumes=5, slow_tank_share=0.3, bypass_share=0.1, formal_shift_v=-10e-3, warmer_k=10.0,
    cells_at_tank=True, ocv_lag_s=20.0, outlet_drift_v_per_day=2e-3,
    current_gain=1.02, current_offset_share=0.005,
)
# fmt: on
PLANTS = {
    "clean": Flaws(),
    "noisy": _NOISY,
    "worn": replace(_NOISY, pump_factor=0.85, tank_factor=1.2, concentration_factor=0.9),
    "field": _FIELD,
    "harsh": _HARSH,
}

_EITHER_WAY = {
    *("pump_exponent", "oxidation_state", "formal_shift_v", "formal_v_per_k", "warmer_k"),
    *("outlet_drift_v_per_day", "current_gain", "current_offset_share"),
}


def random_flaws(seed: int) -> Flaws:
    """Each flaw at a random size up to `harsh`'s, and of either sign where it can have one."""
    chance = random.Random(f"flaws {seed}")
    drawn: dict[str, Any] = {}
    for name in (field.name for field in fields(Flaws)):
        none, most = getattr(_NOISY, name), getattr(_HARSH, name)
        if isinstance(most, int):
            drawn[name] = type(most)(chance.randint(none, most))
        else:
            drawn[name] = none + chance.uniform(-(name in _EITHER_WAY), 1) * (most - none)
    return Flaws(**drawn)
