"""The simulated PLC's registers and coils, laid out by a node's map."""

import math
from collections.abc import Sequence, Set

from node.control.types import Command
from node.modbus.blocks import Block, Scale, block_of, read_blocks, write_blocks
from node.modbus.point import Point, RunPoint
from node.modbus.registers import RegisterMap
from node.points.plc import OUTPUTS, SENSORS, Table
from plant_sim.plc.program import Plc

Cell = tuple[int, Table, int]  # unit id, table, address


class Memory:
    def __init__(self, plc: Plc, layout: RegisterMap, habits: Set[str]) -> None:
        self._plc, self._layout, self._habits = plc, layout, habits
        # A fault's code lies outside what the map calls valid.
        numbers = layout.points([*SENSORS, "plc_heartbeat"]).items()
        self._scales = {name: Scale(point.but(valid=None)) for name, point in numbers}
        self._status_bits = layout.status_bits.items()
        # With no gaps, since the node's own registers may lie in them.
        self._inputs = read_blocks(layout.model_copy(update={"max_gap": 0}))
        self._outputs = write_blocks(layout)
        blocks = (*read_blocks(layout), *self._outputs)
        self.cells = {cell: 0 for block in blocks for cell in self._cells(block)}
        self.missing: set[Cell] = set()  # which the map has, and this PLC is to lack
        self.unit_ids = {block.unit_id for block in blocks}
        outputs = layout.points(OUTPUTS)
        pump, self._run = outputs["pump_voltage"], outputs.get("pump_run")
        self._pump = pump
        self._pump_stop = Scale(pump).raw(0.0) * pump.scale + pump.offset

    def read(self, unit_id: int, table: Table, address: int, count: int) -> list[int] | None:
        """None if any of them does not exist."""
        cells = self._span(unit_id, table, address, count)
        if not self._has(cells):
            return None
        if "write-only" in self._habits and self._output_cells().intersection(cells):
            return None
        self._scan()
        return [self.cells[cell] for cell in cells]

    def write(self, unit_id: int, table: Table, address: int, values: Sequence[int]) -> bool:
        cells = self._span(unit_id, table, address, len(values))
        if exist := self._has(cells):
            self.cells.update(zip(cells, map(int, values), strict=True))
        return exist

    def command(self) -> tuple[Command, int]:
        """What the node's registers hold, and its heartbeat."""
        held: dict[str, float] = {}
        for block in self._outputs:
            block.decode([self.cells[cell] for cell in self._cells(block)], held)
        pump_v = held["pump_voltage"]
        stopped = isinstance(self._run, RunPoint) and held["pump_run"] != self._run.run
        if stopped or pump_v == self._pump_stop < self._plc.plant.battery.pump.min_v:
            pump_v = 0.0
        command = Command(pump_v, held["charge_limit"], held["discharge_limit"])
        return command, int(held["node_heartbeat"])

    def scribble(self) -> None:
        """As another master would. The heartbeat stays, so the PLC does not act on it."""
        point = self._layout.points(["charge_limit"])["charge_limit"]
        self._put(point, self._plc.plant.battery.limits.current_a / 7)

    def _put(self, point: Point, value: float) -> None:
        block = block_of("", point, self._layout)
        registers = block.encode({"": Scale(point).raw(value)})
        self.cells.update(zip(self._cells(block), registers, strict=True))

    def _scan(self) -> None:
        if (own_v := self._plc.own_pump_v) is not None:
            self._put(self._pump, own_v)
            if isinstance(self._run, RunPoint):
                self._put(self._run, self._run.run)
        sample = self._plc.measurement
        values = {name: getattr(sample, s.field) * s.scale for name, s in SENSORS.items()}
        if "wire-break" in self._habits:
            values["temperature"] = math.nan
        if scale := self._scales.get("plc_heartbeat"):
            values["plc_heartbeat"] = (sample.heartbeat or 0) % (scale.most + 1)
        raws = {name: scale.raw(values[name]) for name, scale in self._scales.items()}
        raws["status"] = sum({getattr(sample, field) << bit for field, bit in self._status_bits})
        for block in self._inputs:
            self.cells.update(zip(self._cells(block), block.encode(raws), strict=True))

    def _has(self, cells: Sequence[Cell]) -> bool:
        return all(cell in self.cells and cell not in self.missing for cell in cells)

    def _output_cells(self) -> set[Cell]:
        return {cell for block in self._outputs for cell in self._cells(block)}

    def _cells(self, block: Block) -> list[Cell]:
        return self._span(block.unit_id, block.table, block.address, block.size)

    def _span(self, unit_id: int, table: Table, address: int, count: int) -> list[Cell]:
        if table == "input" and "one-memory" in self._habits:
            table = "holding"
        return [(unit_id, table, address + i) for i in range(count)]
