"""Between the controller's types and a map's registers."""

import math
from collections.abc import Mapping, Sequence

from gains.battery import Battery
from gains.errors import UserError
from node.control.types import Command, Measurement
from node.modbus.registers import OUTPUTS, RegisterMap


class Codec:
    def __init__(self, layout: RegisterMap, battery: Battery) -> None:
        self.layout = layout
        self.reads, self.writes = layout.reads(), layout.writes()
        self._outputs = layout.points(OUTPUTS)
        self._pump = battery.pump
        rated_a = battery.limits.current_a
        for name, most in zip(OUTPUTS, (battery.pump.max_v, rated_a, rated_a), strict=False):
            point = self._outputs[name]
            for value in (0, most):
                if not abs(point.decode(point.encode(value)) - value) <= 0.02 * most:
                    raise UserError(
                        f"modbus.{name} cannot hold {value:g} as {point.type} with a scale of "
                        f"{point.scale:g}; change its type, scale or offset"
                    )

    def measurement(self, values: Mapping[str, float]) -> Measurement:
        status, heartbeat = int(values.get("status", 0)), values.get("plc_heartbeat")
        return Measurement(
            values["inlet_ocv"],
            values["outlet_ocv"],
            values["current"],
            values.get("flow", math.nan) / 60,
            values.get("temperature", math.nan),
            values.get("stack_voltage", math.nan),
            None if heartbeat is None else int(heartbeat),
            watchdog_tripped=bool(status >> self.layout.watchdog_bit & 1),
            local_control=bool(status >> self.layout.local_bit & 1),
        )

    def registers(self, command: Command, heartbeat: int) -> dict[str, Sequence[int]]:
        """Rounding never takes the pump out of its range, nor raises a limit."""
        pump_v, charge, discharge, beat = self._outputs.values()
        pump_range = (self._pump.min_v, self._pump.max_v) if command.pump_v else (0, 0)
        return {
            "pump_voltage": pump_v.encode(command.pump_v, *pump_range),
            "charge_limit": charge.encode(command.charge_limit_a, 0, command.charge_limit_a),
            "discharge_limit": discharge.encode(
                command.discharge_limit_a, 0, command.discharge_limit_a
            ),
            "node_heartbeat": beat.encode(heartbeat % (beat.raw_range[1] + 1)),
        }
