"""The register map as a setting: a `Point` for each signal, and what holds for them all."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, create_model, model_validator

from gains.files import Record
from node.control.sensors.screen import FROZEN_AFTER
from node.modbus.point import ByteOrder, Point, RunPoint, located
from node.points.plc import BIT_TABLES, INPUTS, OPTIONAL, OUTPUTS, SENSORS, WORDS, Table

MAX_BLOCK = 123  # registers in one request
# The first only by `fitted`, not by reading NaN.
DISPENSABLE = ("outlet_ocv", *OPTIONAL, "pump_run")
WIRE_BREAK_FREE = (-32767.0, 32766.0)  # input modules flag a fault with the ends of an int16
_UNSIGNED = {"int16": "uint16", "int32": "uint32"}  # bits have no sign
_TABLES: dict[str, tuple[Table, ...]] = {
    **dict.fromkeys(INPUTS, ("input", "holding")),
    **dict.fromkeys(OUTPUTS, ("holding",)),
    "status": ("input", "holding", "coil", "discrete"),
    "pump_run": ("holding", "coil"),
}

# Its place in `status`, or false for a PLC that has no such bit.
Bit = Annotated[
    Annotated[int, Field(ge=0, le=1999)] | None,
    BeforeValidator(lambda bit: None if str(bit).lower() == "false" else bit),
]

if TYPE_CHECKING:
    _Points = Record
else:
    _kinds = {name: RunPoint if name == "pump_run" else Point for name in _TABLES}
    _fields = {n: (_kinds[n], _kinds[n](**at._asdict())) for n, at in (INPUTS | OUTPUTS).items()}
    _Points = create_model("Points", __base__=Record, **_fields)


class RegisterMap(_Points):
    unit_id: int = Field(1, ge=0, le=255)
    byte_order: ByteOrder = "ABCD"
    positive_current: Literal["charge", "discharge"] = "charge"
    write_function: Annotated[
        Literal[6, 16], BeforeValidator(lambda code: int(code) if code in ("6", "16") else code)
    ] = 16
    max_gap: int = Field(0, ge=0, le=100)
    max_registers: int = Field(MAX_BLOCK, ge=2, le=MAX_BLOCK)
    frame_gap_ms: float = Field(0, ge=0, le=5000)
    watchdog_bit: Bit = 0
    local_bit: Bit = 1
    request_bit: Bit = 2
    frozen_after_samples: int = Field(FROZEN_AFTER, ge=2, le=100)

    @model_validator(mode="before")
    @classmethod
    def _on_the_defaults(cls, data: Any) -> Any:
        """A signal's table in the settings need name only what differs."""
        if not isinstance(data, dict):
            return data
        data = dict(data)
        for name in _TABLES:
            if isinstance(keys := data.get(name), dict):
                try:
                    keys = {"fitted": True} | located(keys)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None
                data[name] = cls.model_fields[name].default.model_dump() | keys
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in _TABLES:
            if not self.is_fitted(name) and name not in DISPENSABLE:
                raise ValueError(
                    f"{name} is needed; only {', '.join(DISPENSABLE)} can be left unfitted"
                )
        owners: dict[tuple[int | None, Table, int], str] = {}
        for name, point in self.points(_TABLES).items():
            if point.table not in _TABLES[name]:
                verb = "written" if name in OUTPUTS else "a number"
                raise ValueError(
                    f"{name} is {verb}, so its table must be {' or '.join(_TABLES[name])}"
                )
            if name in (*WORDS, "node_heartbeat", "pump_run") and (
                point.type == "float32" or (point.scale, point.offset) != (1, 0)
            ):
                raise ValueError(f"{name} must be an integer with no scale or offset")
            for address in self._addresses(name, point):
                if (
                    other := owners.setdefault((point.unit_id, point.table, address), name)
                ) != name:
                    raise ValueError(f"{name} and {other} share {point.table} register {address}")
        return self

    def _addresses(self, name: str, point: Point) -> list[int]:
        if name != "status":
            return list(point.addresses)
        bits = self.status_bits.values()
        room = 0x10000 - point.address if point.table in BIT_TABLES else 16 * point.count
        if max(bits, default=0) >= room:
            raise ValueError(f"status has no bit {max(bits)}; its bits count from 0 to {room - 1}")
        if point.table in BIT_TABLES:
            return [point.address + bit for bit in bits]
        return list(point.addresses)

    @property
    def status_bits(self) -> dict[str, int]:
        """By the field of `Measurement`. A map may have given the request's bit another meaning."""
        taken = self.request_bit in (self.watchdog_bit, self.local_bit)
        bits = {
            "watchdog_tripped": self.watchdog_bit,
            "local_control": self.local_bit,
            "current_wanted": None if taken else self.request_bit,
        }
        return {field: bit for field, bit in bits.items() if bit is not None}

    def is_fitted(self, name: str) -> bool:
        return bool(getattr(self, name).fitted)

    def points(self, names: Iterable[str] = _TABLES) -> dict[str, Point]:
        """Those that are fitted, with the map's unit id, byte order and sign worked in."""
        points = {}
        for name in filter(self.is_fitted, names):
            point: Point = getattr(self, name)
            sign = -1 if name == "current" and self.positive_current == "discharge" else 1
            flags_faults = name in SENSORS and point.type == "int16"
            points[name] = point.but(
                type=_UNSIGNED.get(point.type, point.type) if name == "status" else point.type,
                unit_id=self.unit_id if point.unit_id is None else point.unit_id,
                byte_order=point.byte_order or (self.byte_order if point.count == 2 else "ABCD"),
                scale=sign * point.scale,
                offset=sign * point.offset,
                valid=point.valid or (WIRE_BREAK_FREE if flags_faults else None),
            )
        return points
