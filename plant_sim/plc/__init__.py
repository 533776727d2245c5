"""The simulated PLC: its program, its faults and its Modbus server."""
