"""The registers of one request, and the numbers in them. All layout is worked out once."""

import math
import struct
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Self

from gains.battery.model import clamp
from node.modbus.point import NUMBERS, Point
from node.modbus.registers import RegisterMap
from node.modbus.requests import Read
from node.points.plc import BIT_TABLES, INPUTS, OUTPUTS, SENSORS, Table

# Where each byte of a big-endian number travels. Each order is its own inverse.
_PLACES = {"ABCD": (0, 1, 2, 3), "CDAB": (2, 3, 0, 1), "BADC": (1, 0, 3, 2), "DCBA": (3, 2, 1, 0)}


class Block:
    """`points` are in the order of their addresses."""

    def __init__(self, table: Table, address: int, size: int, points: Mapping[str, Point]) -> None:
        self.table, self.address, self.size, self.points = table, address, size, points
        self.unit_id = next(iter(points.values())).unit_id or 0
        self.request = Read(self.unit_id, table, address, size)
        layout, places = ">", list[int]()
        for point in points.values():
            at = 2 * (point.address - address)
            layout += "x" * (at - len(places)) + NUMBERS[point.type].code
            places += range(len(places), at)
            width = 2 * point.count
            places += [at + i for i in _PLACES[point.byte_order or "ABCD"] if i < width]
        self._numbers = struct.Struct(layout + "x" * (2 * size - len(places)))
        self._words = struct.Struct(f">{size}H")
        places += range(len(places), 2 * size)
        self._swap = None if places == sorted(places) else itemgetter(*places)
        self._scales = [(name, point.scale, point.offset) for name, point in points.items()]
        self._valid = [
            (index, name, *point.valid)
            for index, (name, point) in enumerate(points.items())
            if point.valid and name in SENSORS
        ]

    @classmethod
    def around(cls, points: Mapping[str, Point]) -> Self:
        first, last = (list(points.values())[end] for end in (0, -1))
        return cls(first.table, first.address, last.addresses.stop - first.address, points)

    def __str__(self) -> str:
        return str(self.request)

    def decode(self, registers: Sequence[int], values: dict[str, float]) -> None:
        """Into `values`, by name. A sensor whose raw number is not valid reads infinity."""
        data = self._words.pack(*registers)
        raws = self._numbers.unpack(bytes(self._swap(data)) if self._swap else data)
        for index, (name, scale, offset) in enumerate(self._scales):
            values[name] = raws[index] * scale + offset
        for index, name, low, high in self._valid:
            if raws[index] < low or raws[index] > high:
                values[name] = math.inf

    def encode(self, raws: Mapping[str, float]) -> list[int]:
        """From each signal's `Scale.raw`, by name."""
        data = self._numbers.pack(*map(raws.__getitem__, self.points))
        return list(self._words.unpack(bytes(self._swap(data)) if self._swap else data))


class BitBlock(Block):
    """Coils or discrete inputs as one number: bit n is the one at the point's address + n."""

    def __init__(self, name: str, point: Point, bits: Sequence[int] = (0,)) -> None:
        self._name, self._first = name, min(bits, default=0)
        self.table, self.points, self.unit_id = point.table, {name: point}, point.unit_id or 0
        self.address, self.size = (
            point.address + self._first,
            max(bits, default=0) - self._first + 1,
        )
        self.request = Read(self.unit_id, self.table, self.address, self.size)

    def decode(self, registers: Sequence[int], values: dict[str, float]) -> None:
        values[self._name] = sum(bit << i for i, bit in enumerate(registers, self._first))

    def encode(self, raws: Mapping[str, float]) -> list[int]:
        return [int(raws[self._name]) >> self._first + i & 1 for i in range(self.size)]


class Scale:
    """From a value to the number that its registers hold."""

    def __init__(self, point: Point) -> None:
        self._scale, self._offset, self._whole = point.scale, point.offset, point.type != "float32"
        self.least, self.most = point.raw_range
        if self._whole:
            self.least, self.most = math.ceil(self.least), math.floor(self.most)

    def raw(self, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """An integer is the nearest one that keeps the value from `low` to `high`."""
        scale = self._scale
        raw = clamp((value - self._offset) / scale, self.least, self.most)
        if not self._whole:
            return raw
        raw = self.most if math.isnan(raw) else round(raw)
        sent, slack = raw * scale + self._offset, abs(scale) * 1e-6
        inward = (sent < low - slack) - (sent > high + slack)
        return int(clamp(raw + (inward if scale > 0 else -inward), self.least, self.most))


def decode_one(point: Point, registers: Sequence[int]) -> float:
    values: dict[str, float] = {}
    Block.around({"": point}).decode(registers, values)
    return values[""]


def block_of(name: str, point: Point, layout: RegisterMap) -> Block:
    if point.table not in BIT_TABLES:
        return Block.around({name: point})
    return BitBlock(name, point, list(layout.status_bits.values()) if name == "status" else [0])


def read_blocks(layout: RegisterMap) -> list[Block]:
    """The PLC's own go first: without it, there is no need to ask the others."""
    blocks = _grouped(layout.points(INPUTS), layout, layout.max_gap)
    return sorted(blocks, key=lambda block: block.unit_id != layout.unit_id)


def write_blocks(layout: RegisterMap) -> list[Block]:
    """A drive has its reference before it is started, and the heartbeat vouches for all before it."""
    blocks = _grouped(layout.points(OUTPUTS), layout, 0)
    return sorted(blocks, key=lambda b: ("node_heartbeat" in b.points, "pump_run" in b.points))


def _grouped(points: Mapping[str, Point], layout: RegisterMap, max_gap: int) -> list[Block]:
    groups: list[dict[str, Point]] = []
    for name, point in sorted(points.items(), key=lambda item: _place(item[1])):
        if not groups or not _can_join(groups[-1], point, max_gap, layout.max_registers):
            groups.append({})
        groups[-1][name] = point
    return [
        Block.around(group) if len(group) > 1 else block_of(*group.popitem(), layout)
        for group in groups
    ]


def _place(point: Point) -> tuple[int, Table, int]:
    return point.unit_id or 0, point.table, point.address


def _can_join(group: Mapping[str, Point], point: Point, max_gap: int, most: int) -> bool:
    members = list(group.values())
    return (
        _place(point)[:2] == _place(members[0])[:2]
        and point.table not in BIT_TABLES
        and point.address - members[-1].addresses.stop <= max_gap
        and point.addresses.stop - members[0].address <= most
    )
