"""`vrb-sim fault`: switching the faults of a running simulator."""

from collections.abc import Sequence

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from gains.errors import UserError, suggest
from node.runtime.addresses import Address, speaks_rtu
from plant_sim.plc.fault_coils import COILS_EACH
from plant_sim.plc.faults import CONTROL_UNIT_ID, FAULTS, SIGNATURE


def switch_faults(
    address: Address, names: Sequence[str], on: bool, battery: int = 1
) -> dict[str, bool]:
    """Switch these on or off; off with no names means all. Returns the state of every fault."""
    for name in names:
        if name not in FAULTS:
            raise UserError(f"there is no fault {name!r}; {suggest(name, FAULTS)}")
    first = COILS_EACH * (battery - 1)
    framer = FramerType.RTU if speaks_rtu(address) else FramerType.SOCKET
    try:
        with ModbusTcpClient(address.host, port=address.port, framer=framer, retries=0) as client:
            # The signature keeps a mistyped address from writing coils of a real PLC.
            mark = client.read_input_registers(0, count=len(SIGNATURE), device_id=CONTROL_UNIT_ID)
            if mark.registers != SIGNATURE:
                raise ModbusException("refused")
            if first > 0xFFFF or client.read_coils(first, device_id=CONTROL_UNIT_ID).isError():
                raise UserError(f"the simulator at {address} has no battery {battery}; lower --nth")
            for name in names or (() if on else FAULTS):
                client.write_coil(first + list(FAULTS).index(name), on, device_id=CONTROL_UNIT_ID)
            bits = client.read_coils(first, count=len(FAULTS), device_id=CONTROL_UNIT_ID).bits
    except (ModbusException, OSError):
        raise UserError(f"no simulator answers at {address}; start one, or check --plc") from None
    return dict(zip(FAULTS, bits, strict=False))
