"""The Modbus unit whose coils switch the faults of all the batteries at one address."""

import logging
from collections.abc import Sequence

from pymodbus.constants import ExcCodes

from plant_sim.plc.faults import FAULTS, SIGNATURE

log = logging.getLogger(__name__)

COILS_EACH = 100  # the second battery's begin here, and so on


class FaultCoils:
    def __init__(self, faults: Sequence[set[str]]) -> None:
        self._coils = {
            COILS_EACH * index + place: (own, name)
            for index, own in enumerate(faults)
            for place, name in enumerate(FAULTS)
        }

    async def async_getValues(
        self, unit_id: int, function: int, address: int, count: int = 1
    ) -> Sequence[int] | ExcCodes:
        if function == 4 and address + count <= len(SIGNATURE):
            return SIGNATURE[address : address + count]
        if function not in (1, 5) or not (coils := self._span(address, count)):
            return ExcCodes.ILLEGAL_ADDRESS
        return [name in faults for faults, name in coils]

    async def async_setValues(
        self, unit_id: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        if function not in (5, 15) or not (coils := self._span(address, len(values))):
            return ExcCodes.ILLEGAL_ADDRESS
        for (faults, name), on in zip(coils, values, strict=True):
            if bool(on) != (name in faults):
                faults ^= {name}
                log.warning("fault %s: %s", name, "on" if on else "off")
        return None

    def _span(self, address: int, count: int) -> list[tuple[set[str], str]]:
        """None of them, unless all exist."""
        coils = [self._coils[at] for at in range(address, address + count) if at in self._coils]
        return coils if len(coils) == count else []
