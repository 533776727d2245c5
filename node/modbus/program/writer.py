"""`block.st`, filled in for one battery and its map."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from string import Template

from gains.battery.parameters import Battery
from gains.errors import UserError
from node.modbus.codec import Codec
from node.modbus.point import Point, RunPoint
from node.modbus.program import words
from node.modbus.program.words import real, variable
from node.modbus.registers import RegisterMap
from node.points.plc import BIT_TABLES, OUTPUTS, SENSORS, WATCHDOG_SAMPLES

_TARGETS = {
    "pump_voltage": "AskedPump",
    "charge_limit": "ChargeLimit",
    "discharge_limit": "DischargeLimit",
}
_FLAGS = {
    "watchdog_tripped": "Tripped",
    "local_control": "LocalSwitch",
    "current_wanted": "CurrentDemand > 0.0 OR CurrentDemand < 0.0",
}


def structured_text(unit: str, layout: RegisterMap, battery: Battery, sample_time_s: float) -> str:
    """For the signals that the PLC itself has. Those of other devices on the line are left out."""
    points = {name: p for name, p in layout.points().items() if p.unit_id == layout.unit_id}
    for name in ("charge_limit", "discharge_limit", "node_heartbeat"):
        if name not in points:
            raise UserError(f"the PLC's program needs modbus.{name}; leave out its unit_id")
    pump, stop = battery.pump, max(0.0, Codec(layout, battery).pump_stop)
    block = Template(_source("block.st")).substitute(
        name="_".join(["Vrb", *re.findall("[A-Za-z0-9]+", unit)]),
        unit=unit,
        battery=re.sub(
            r"[^\w .,+-]", "?", battery.name, flags=re.ASCII
        ),  # it must not end a comment
        pump_unit=pump.unit,
        rated_a=real(battery.limits.current_a),
        pump_min=real(pump.min_v),
        pump_max=real(pump.max_v),
        pump_stop=real(stop * (1 + 1e-5) if stop < pump.min_v else 0.0),
        watchdog_ms=round(1000 * WATCHDOG_SAMPLES * sample_time_s),
        watchdog_samples=WATCHDOG_SAMPLES,
        inputs=_indented([*_sensor_inputs(points), *_registers(layout, points, written=True)]),
        outputs=_indented(_registers(layout, points, written=False)),
        node_beat=words.bits_of(points["node_heartbeat"]),
        commands=_indented(_commands(points), 2),
        reports=_indented(_reports(layout, points)),
    )
    has_floats = any(point.type == "float32" for point in points.values())
    return f"{_source('floats.st')}\n{block}" if has_floats else block


def _sensor_inputs(points: Mapping[str, Point]) -> Iterable[str]:
    for name, sensor in SENSORS.items():
        if name in points:
            unit = sensor.unit.symbol.replace("°", "deg ")
            yield f"{sensor.signal} : REAL; (* {unit}, as measured *)"
            yield f"{sensor.signal}Ok : BOOL; (* FALSE for a broken wire, or if there is none *)"


def _registers(layout: RegisterMap, points: Mapping[str, Point], written: bool) -> Iterable[str]:
    for name, point in points.items():
        if (name in OUTPUTS) != written:
            continue
        if point.table not in BIT_TABLES:
            yield from (f"{variable(point, i)} : WORD; (* {name} *)" for i in range(point.count))
        else:
            bits = sorted(set(layout.status_bits.values())) if name == "status" else [0]
            yield from (f"{variable(point, bit)} : BOOL; (* {name} *)" for bit in bits)


def _commands(points: Mapping[str, Point]) -> Iterable[str]:
    for name, target in _TARGETS.items():
        if name in points:
            yield from words.decode(points[name], target)
        else:
            yield "(* The node drives the pump itself. Set that drive to full flow on a timeout. *)"
            yield f"{target} := PUMP_MAX;"
    if isinstance(run := points.get("pump_run"), RunPoint):
        if run.table in BIT_TABLES:
            yield f"IF {'NOT ' * run.run}{variable(run)} THEN"
        else:
            yield f"IF {words.bits_of(run)} <> DWORD#{run.run} THEN"
        yield from ("    AskedPump := 0.0;", "END_IF;")


def _reports(layout: RegisterMap, points: Mapping[str, Point]) -> Iterable[str]:
    if beat := points.get("plc_heartbeat"):
        yield from ("Bits := DINT_TO_DWORD(PlcBeat);", *words.store(beat))
    flags: dict[int, list[str]] = {}
    for field, bit in layout.status_bits.items():
        flags.setdefault(bit, []).append(_FLAGS[field])
    if (status := points.get("status")) and status.table in BIT_TABLES:
        yield from (f"{variable(status, bit)} := {' OR '.join(f)};" for bit, f in flags.items())
    elif status:
        yield from ("", "Bits := DWORD#0;")
        for bit, flag in flags.items():
            yield f"Bits := Bits OR SHL(BOOL_TO_DWORD({' OR '.join(flag)}), {bit});"
        yield from words.store(status)
    for name, sensor in SENSORS.items():
        if name in points:
            yield from ("", *words.encode(points[name], sensor.signal, f"{sensor.signal}Ok"))


def _indented(lines: Iterable[str], depth: int = 1) -> str:
    return "\n".join(("    " * depth + line).rstrip() for line in lines)


def _source(name: str) -> str:
    return Path(__file__).with_name(name).read_text("ascii")
