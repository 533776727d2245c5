"""A new optional input is a change to two source files."""

import aiohttp

from tests.rig import changed_source, until

FIELD = "    pressure_bar: float = 1.5\n"  # the simulator's reading
ROW = """    "pressure": Sensor(
        Register("input", 14, fitted=False), "pressure_bar", Unit("bar", "bar", "BAR"),
        lambda model: (0, 6), "Pressure", "At the stack's inlet", "pressure gauge"),
"""
NEW_INPUT = {
    "points/measurement.py": {"    heartbeat: int": FIELD},
    "points/plc.py": {'    "stack_voltage": Sensor(': ROW},
}


async def test_it_reaches_check_opc_ua_the_history_and_the_metrics(rig):
    env = changed_source(rig.folder, NEW_INPUT)
    config = rig.config("modbus.pressure.fitted = true")
    plant = rig.start(
        "vrb-sim", "serve", "--listen", rig.plc_address, "--speed", 20, "--map", config[1], env=env
    )
    await plant.says("simulated PLC at")

    check = await rig.shell("check", *config, "--plc", f"tcp://{rig.plc_address}", env=env)
    assert "1.5 bar" in check.stdout
    node = await rig.node(*config, env=env)
    async with rig.tags() as tags, aiohttp.ClientSession() as http:
        await tags.reaches("Pressure", 1.5)
        assert await tags.get("PressureFailedAlarm") is False

        async def scraped():
            return (
                'vrb_pressure_bar{unit="VRB1"} 1.5'
                in await (await http.get(f"{rig.web}/metrics")).text()
            )

        await until(scraped)
    await node.stop()
    header, *rows = (await rig.shell("export", "history", env=env)).stdout.splitlines()
    assert "1.5" in {row.split(",")[header.split(",").index("Pressure")] for row in rows}
