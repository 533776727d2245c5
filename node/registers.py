"""The Modbus map: float32 with the high word first, at zero-based addresses."""

import struct
from collections.abc import Sequence

from node.control.types import Command, Measurement

UNIT_ID = 1
WATCHDOG_BIT, LOCAL_BIT = 1, 2

_INPUTS = struct.Struct(">6f2H")
_OUTPUTS = struct.Struct(">3fH")
INPUT_COUNT, OUTPUT_COUNT = _INPUTS.size // 2, _OUTPUTS.size // 2


def decode_measurement(registers: Sequence[int]) -> Measurement:
    inlet, outlet, amps, l_per_min, celsius, stack_v, heartbeat, status = _INPUTS.unpack(
        _bytes(registers)
    )
    return Measurement(
        inlet,
        outlet,
        amps,
        l_per_min / 60,
        celsius,
        stack_v,
        heartbeat,
        bool(status & WATCHDOG_BIT),
        bool(status & LOCAL_BIT),
    )


def encode_measurement(sample: Measurement) -> list[int]:
    return _registers(
        _INPUTS.pack(
            sample.inlet_ocv_v,
            sample.outlet_ocv_v,
            sample.current_a,
            sample.flow_l_per_s * 60,
            sample.temperature_c,
            sample.stack_v,
            sample.heartbeat,
            WATCHDOG_BIT * sample.watchdog_tripped + LOCAL_BIT * sample.local_control,
        )
    )


def decode_command(registers: Sequence[int]) -> tuple[Command, int]:
    """The command and the node's heartbeat."""
    *values, heartbeat = _OUTPUTS.unpack(_bytes(registers))
    return Command(*values), heartbeat


def encode_command(command: Command, heartbeat: int) -> list[int]:
    return _registers(
        _OUTPUTS.pack(
            command.pump_v, command.charge_limit_a, command.discharge_limit_a, heartbeat % 0x10000
        )
    )


def _bytes(registers: Sequence[int]) -> bytes:
    return struct.pack(f">{len(registers)}H", *registers)


def _registers(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))
