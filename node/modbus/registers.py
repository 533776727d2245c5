"""The register map as a setting: where each signal lives, and how its number is laid out."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from gains.files import Record
from gains.model import clamp
from node.control.observer import FROZEN_AFTER

Table = Literal["input", "holding"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
NumberType = Literal["float32", "int16", "uint16", "int32", "uint32"]

MEASURED = ("inlet_ocv", "outlet_ocv", "current", "flow", "temperature", "stack_voltage")
INPUTS = (*MEASURED, "plc_heartbeat", "status")
OUTPUTS = ("pump_voltage", "charge_limit", "discharge_limit", "node_heartbeat")
OPTIONAL = ("flow", "temperature", "stack_voltage", "plc_heartbeat", "status")
MAX_BLOCK = 123  # registers in one request

_FORMATS = {
    name: struct.Struct(f">{code}")
    for name, code in (
        ("float32", "f"),
        ("int16", "h"),
        ("uint16", "H"),
        ("int32", "i"),
        ("uint32", "I"),
    )
}
_WORDS = {1: struct.Struct(">H"), 2: struct.Struct(">2H")}
_SWAPPED_WORDS = {1: struct.Struct("<H"), 2: struct.Struct("<2H")}
_FLOAT32_MAX = 3.4e38


class Point(Record):
    """One signal's registers. Its value is raw × scale + offset."""

    table: Table = "input"
    address: int = Field(ge=0, le=0xFFFF)
    type: NumberType = "float32"
    byte_order: ByteOrder | None = None  # without it: the map's for 32 bits, ABCD for 16
    scale: float = 1.0
    offset: float = 0.0
    fitted: bool = True

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.address + self.count > 0x10000:
            raise ValueError("its second register would lie past address 65535")
        return self

    @property
    def count(self) -> int:
        return _FORMATS[self.type].size // 2

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.count)

    @property
    def raw_range(self) -> tuple[float, float]:
        if self.type == "float32":
            return -_FLOAT32_MAX, _FLOAT32_MAX
        size = 1 << 16 * self.count
        return (0, size - 1) if self.type.startswith("u") else (-size // 2, size // 2 - 1)

    def decode(self, registers: Sequence[int]) -> float:
        order = self.byte_order
        words = _SWAPPED_WORDS if order in ("BADC", "DCBA") else _WORDS
        data = words[len(registers)].pack(
            *(registers[::-1] if order in ("CDAB", "DCBA") else registers)
        )
        return float(_FORMATS[self.type].unpack(data)[0] * self.scale + self.offset)

    def encode(self, value: float, low: float = -math.inf, high: float = math.inf) -> Sequence[int]:
        """An integer is the nearest one that keeps the value from `low` to `high`."""
        raw = clamp((value - self.offset) / self.scale, *self.raw_range)
        if self.type != "float32":
            raw = self.raw_range[1] if math.isnan(raw) else round(raw)
            sent, slack = raw * self.scale + self.offset, abs(self.scale) * 1e-6
            inward = (sent < low - slack) - (sent > high + slack)
            raw = int(clamp(raw + (inward if self.scale > 0 else -inward), *self.raw_range))
        order = self.byte_order
        words = _SWAPPED_WORDS if order in ("BADC", "DCBA") else _WORDS
        registers = words[self.count].unpack(_FORMATS[self.type].pack(raw))
        return registers[::-1] if order in ("CDAB", "DCBA") else registers


class Block(NamedTuple):
    """The registers of one request, and the signals in them by name."""

    table: Table
    address: int
    size: int
    points: dict[str, Point]

    def __str__(self) -> str:
        return f"{self.table} registers {self.address} to {self.address + self.size - 1}"

    def decode(self, registers: Sequence[int]) -> dict[str, float]:
        return {
            name: point.decode(registers[(at := point.address - self.address) : at + point.count])
            for name, point in self.points.items()
        }

    def fill(self, encoded: Mapping[str, Sequence[int]]) -> list[int]:
        registers = [0] * self.size
        for name, point in self.points.items():
            at = point.address - self.address
            registers[at : at + len(encoded[name])] = encoded[name]
        return registers


class RegisterMap(Record):
    unit_id: int = Field(1, ge=0, le=255)
    byte_order: ByteOrder = "ABCD"
    positive_current: Literal["charge", "discharge"] = "charge"
    max_gap: int = Field(0, ge=0, le=100)
    watchdog_bit: int = Field(0, ge=0, le=15)
    local_bit: int = Field(1, ge=0, le=15)
    frozen_after_samples: int = Field(FROZEN_AFTER, ge=2, le=100)

    inlet_ocv: Point = Point(address=0)
    outlet_ocv: Point = Point(address=2)
    current: Point = Point(address=4)
    flow: Point = Point(address=6)
    temperature: Point = Point(address=8)
    stack_voltage: Point = Point(address=10)
    plc_heartbeat: Point = Point(address=12, type="uint16")
    status: Point = Point(address=13, type="uint16")
    pump_voltage: Point = Point(table="holding", address=0)
    charge_limit: Point = Point(table="holding", address=2)
    discharge_limit: Point = Point(table="holding", address=4)
    node_heartbeat: Point = Point(table="holding", address=6, type="uint16")

    @model_validator(mode="before")
    @classmethod
    def _on_the_defaults(cls, data: Any) -> Any:
        """A signal's table in the settings need name only what differs."""
        if not isinstance(data, dict):
            return data
        return data | {
            name: cls.model_fields[name].default.model_dump() | data[name]
            for name in (*INPUTS, *OUTPUTS)
            if isinstance(data.get(name), dict)
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        owners: dict[tuple[Table, int], str] = {}
        for name in (*INPUTS, *OUTPUTS):
            if not getattr(self, name).fitted and name not in OPTIONAL:
                raise ValueError(
                    f"{name} is needed; only {', '.join(OPTIONAL)} can be left unfitted"
                )
        for name, point in self.points((*INPUTS, *OUTPUTS)).items():
            if name in OUTPUTS and point.table != "holding":
                raise ValueError(f"{name} is written, so its table must be holding")
            if name in ("plc_heartbeat", "status", "node_heartbeat") and (
                point.type == "float32" or (point.scale, point.offset) != (1, 0)
            ):
                raise ValueError(f"{name} must be an integer with no scale or offset")
            for address in point.addresses:
                if (other := owners.setdefault((point.table, address), name)) != name:
                    raise ValueError(f"{name} and {other} share {point.table} register {address}")
        return self

    def points(self, names: Iterable[str]) -> dict[str, Point]:
        """Those that are fitted, with the map's byte order and sign worked in."""
        points = {}
        for name in names:
            point: Point = getattr(self, name)
            order = point.byte_order or (self.byte_order if point.count == 2 else "ABCD")
            sign = -1 if name == "current" and self.positive_current == "discharge" else 1
            if point.fitted:
                points[name] = point.model_copy(
                    update={
                        "byte_order": order,
                        "scale": sign * point.scale,
                        "offset": sign * point.offset,
                    }
                )
        return points

    def reads(self) -> list[Block]:
        return _blocks(self.points(INPUTS), self.max_gap)

    def writes(self) -> list[Block]:
        """The heartbeat's goes last, so that a moving heartbeat vouches for the whole command."""
        return sorted(_blocks(self.points(OUTPUTS), 0), key=lambda b: "node_heartbeat" in b.points)


def _blocks(points: Mapping[str, Point], max_gap: int) -> list[Block]:
    blocks: list[Block] = []
    for name, point in sorted(points.items(), key=lambda item: (item[1].table, item[1].address)):
        last = blocks[-1] if blocks and blocks[-1].table == point.table else None
        size = point.addresses.stop - last.address if last else 0
        if last and point.address - (last.address + last.size) <= max_gap and size <= MAX_BLOCK:
            blocks[-1] = last._replace(size=size, points=last.points | {name: point})
        else:
            blocks.append(Block(point.table, point.address, point.count, {name: point}))
    return blocks
