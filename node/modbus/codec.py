"""Between the controller's types and a map's registers."""

import math
from collections.abc import Mapping, Sequence

from gains.battery.parameters import Battery
from gains.errors import UserError
from node.control.types import Command
from node.modbus.blocks import Scale, block_of, read_blocks, write_blocks
from node.modbus.point import Point, RunPoint
from node.modbus.registers import RegisterMap
from node.modbus.requests import Write
from node.points.measurement import Measurement
from node.points.plc import OUTPUTS, SENSORS

_COMMAND = ("pump_voltage", "charge_limit", "discharge_limit")
_TOLERANCE = 0.02  # of an output's range


class Codec:
    def __init__(self, layout: RegisterMap, battery: Battery) -> None:
        self.layout = layout
        self.reads, self.writes = read_blocks(layout), write_blocks(layout)
        points, pump = layout.points(OUTPUTS), battery.pump
        # All that a shadow reads of the outputs, since the PLC may have no others yet.
        self.pump_reads = [
            block_of(n, p, layout) for n, p in points.items() if n.startswith("pump")
        ]
        self._scales = [Scale(points[name]) for name in _COMMAND]
        self._beats = int(points["node_heartbeat"].raw_range[1]) + 1
        self._run = run if isinstance(run := points.get("pump_run"), RunPoint) else None
        self._pump_range = pump.min_v, pump.max_v
        self._status_bits = layout.status_bits
        self.pump_stop = _nearest(points["pump_voltage"], 0.0)  # such as 4 mA
        _check_room("pump_voltage", points, *self._pump_range)
        for name in _COMMAND[1:]:
            _check_room(name, points, 0.0, battery.limits.current_a)
        if self.pump_stop >= pump.min_v and not self._run:
            raise UserError(
                f"modbus.pump_voltage cannot hold less than {self.pump_stop:g}, so Off would not "
                "stop the pump; change its type or offset, or add modbus.pump_run"
            )

    def measurement(self, values: Mapping[str, float]) -> Measurement:
        status, heartbeat = int(values.get("status", 0)), values.get("plc_heartbeat")
        fields: dict[str, object] = {"heartbeat": None if heartbeat is None else int(heartbeat)}
        for name, sensor in SENSORS.items():
            fields[sensor.field] = values.get(name, math.nan) / sensor.scale
        for field, bit in self._status_bits.items():
            fields[field] = status >> bit & 1 == 1
        if "pump_voltage" in values:
            fields["pump_in_force"] = self.pump_reference(values)
        return Measurement(**fields)  # type: ignore[arg-type]

    def pump_reference(self, held: Mapping[str, float]) -> float:
        """By what the outputs hold; 0 for a pump that is stopped."""
        reference = held["pump_voltage"]
        stopped = self._run and held.get("pump_run") == self._run.stop
        if stopped or 0 <= reference <= self.pump_stop < self._pump_range[0]:
            return 0.0
        return reference if math.isfinite(reference) else math.nan

    def raws(self, command: Command, heartbeat: int) -> dict[str, float]:
        """Rounding never takes the pump out of its range, nor raises a limit."""
        pump, charge, discharge = self._scales
        pump_v, charge_a, discharge_a = command
        low_v, high_v = self._pump_range if pump_v else (0.0, 0.0)
        raws = {
            "pump_voltage": pump.raw(pump_v, low_v, high_v),
            "charge_limit": charge.raw(charge_a, 0.0, charge_a),
            "discharge_limit": discharge.raw(discharge_a, 0.0, discharge_a),
            "node_heartbeat": heartbeat % self._beats,
        }
        if self._run:
            raws["pump_run"] = self._run.run if pump_v else self._run.stop
        return raws

    def write_requests(self, images: Sequence[Sequence[int]]) -> list[Write]:
        """From the registers of each of `writes`. The heartbeat is in the last."""
        pairs = zip(self.writes, images, strict=True)
        if self.layout.write_function == 16:
            return [Write(b.unit_id, b.table, b.address, image) for b, image in pairs]
        singles = [
            (name, Write(block.unit_id, block.table, at, [image[at - block.address]], 6))
            for block, image in pairs
            for name, point in block.points.items()
            for at in point.addresses
        ]
        singles.sort(key=lambda single: (single[0] == "node_heartbeat", single[0] == "pump_run"))
        return [request for _, request in singles]


def _nearest(point: Point, value: float) -> float:
    """That the registers can hold."""
    return Scale(point).raw(value) * point.scale + point.offset


def _check_room(name: str, points: Mapping[str, Point], least: float, most: float) -> None:
    point = points[name]
    for value in (least, most):
        slack = max(_TOLERANCE * most, abs(point.scale) if 0 < value < most else 0.0)
        if not abs(_nearest(point, value) - value) <= slack:
            raise UserError(
                f"modbus.{name} cannot hold {value:g} as {point.type} with a scale of "
                f"{point.scale:g}; change its type, scale, offset or valid"
            )
