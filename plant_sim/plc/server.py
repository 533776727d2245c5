"""One simulated PLC as a Modbus device: its answers, its clock, and the faults of its link."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence

from pymodbus.constants import ExcCodes

from node.modbus.registers import RegisterMap
from node.points.plc import BIT_TABLES, Table
from node.runtime.pacing import Metronome
from plant_sim.plc.habits import SHORT_READ
from plant_sim.plc.memory import Memory
from plant_sim.plc.program import Plc

log = logging.getLogger(__name__)

_TABLES: dict[int, Table] = {
    **dict.fromkeys((1, 5, 15), "coil"),
    2: "discrete",
    **dict.fromkeys((3, 6, 16, 22, 23), "holding"),
    4: "input",
}
_DELAYS_S = {"link-slow": 0.6, "link-late": 1.5}


class PlcServer:
    """With a period of 0 it runs in lock step: one sample for each change of the node's heartbeat."""

    def __init__(
        self,
        plc: Plc,
        period_s: float,
        after_tick: Callable[[], None] = lambda: None,
        layout: RegisterMap | None = None,
        habits: Iterable[str] = (),
    ) -> None:
        self.plc = plc
        self.habits = set(habits)
        self.memory = Memory(plc, layout or RegisterMap(), self.habits)
        self._period_s = period_s
        self._after_tick = after_tick

    @property
    def delay_s(self) -> float:
        return sum(_DELAYS_S[fault] for fault in self.plc.faults & _DELAYS_S.keys())

    async def run(self) -> None:
        """Keep time until cancelled."""
        if not self._period_s:
            await asyncio.Event().wait()
        metronome = Metronome(self._period_s)
        while True:
            await metronome.wait()
            self._tick()

    # pymodbus's requests call these two, which is all that they need of a data store.

    async def async_getValues(
        self, unit_id: int, function: int, address: int, count: int = 1
    ) -> Sequence[int] | ExcCodes:
        if "link-exception" in self.plc.faults:
            return ExcCodes.DEVICE_FAILURE
        table = _TABLES[function]
        if function in (5, 6):  # for the reply to a write
            return [self.memory.cells[unit_id, table, address]]
        if "short-reads" in self.habits and count > SHORT_READ and table not in BIT_TABLES:
            return ExcCodes.ILLEGAL_VALUE
        if (values := self.memory.read(unit_id, table, address, count)) is None:
            return ExcCodes.ILLEGAL_ADDRESS
        return values[:-1] if "link-short" in self.plc.faults and function in (3, 4) else values

    async def async_setValues(
        self, unit_id: int, function: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        """A command is taken when the heartbeat moves, so that none is taken half written."""
        if "link-exception" in self.plc.faults:
            return ExcCodes.DEVICE_FAILURE
        if "fc6-only" in self.habits and function in (16, 23):
            return ExcCodes.ILLEGAL_FUNCTION
        if not self.memory.write(unit_id, _TABLES[function], address, values):
            return ExcCodes.ILLEGAL_ADDRESS
        command, heartbeat = self.memory.command()
        if heartbeat != self.plc.node_heartbeat:
            self.plc.command, self.plc.node_heartbeat = command, heartbeat
            if not self._period_s:
                self._tick()
            if "second-writer" in self.habits:
                self.memory.scribble()
        return None

    def _tick(self) -> None:
        tripped = self.plc.watchdog_tripped
        self.plc.tick()
        if self.plc.watchdog_tripped and not tripped:
            log.warning("watchdog: no heartbeat from the node; full flow, no current")
        elif tripped and not self.plc.watchdog_tripped:
            log.info("watchdog: the node's heartbeat moves")
        self._after_tick()
