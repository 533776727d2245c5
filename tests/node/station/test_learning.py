"""What is learnt outlasts a restart, and standby is reached through the real node."""

from dataclasses import replace

import pytest

from gains.battery.parameters import PRESETS
from node.control.types import State
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import until


@pytest.mark.slow
async def test_the_offset_is_kept_until_the_battery_file_changes(rig, battery):
    flaws = replace(PLANTS["noisy"], outlet_offset_v=3e-3)
    plc = Scenario(battery, lambda: Constant(0), 0.5, flaws).build()
    (changed := rig.folder / "battery.toml").write_text(
        PRESETS["pilot"].read_text().replace("ratio = 5.0", "ratio = 4.0")
    )
    async with rig.plant_here(plc):
        node = await rig.node(speed=500)
        await until(lambda: plc.samples > 1200)
        await node.stop()
        plc.demand = Constant(5)  # under which nothing is learnt of the offset
        for flags, millivolts in (((), 3), (("--battery", changed), 0)):
            node = await rig.node(*flags)
            async with rig.tags() as tags:
                await tags.reaches("OcvOffset", "Good")
                assert await tags.get("OcvOffset") == pytest.approx(millivolts, abs=0.3)
            await node.stop()


async def test_a_battery_with_one_cell_stands_by_and_wakes(rig, battery):
    plc = Scenario(battery, lambda: Constant(0), 0.5, PLANTS["field"]).build()
    config = rig.config("standby_after_s = 20\nmodbus.outlet_ocv.fitted = false")
    async with rig.plant_here(plc):
        await rig.node(*config, speed=100)
        async with rig.tags() as tags:
            await tags.reaches("State", State.STANDBY)
            assert plc.command == (0, 0, 0)
            assert await tags.write(("Wake", True)) == ["Good"]
            await until(lambda: plc.command.pump_v > 0)
            await tags.reaches("State", State.STANDBY)
            plc.demand = Constant(2)
            await tags.reaches("State", State.CHARGING)
            assert (await tags.get("Wake"), await tags.get("AlarmActive")) == (False, False)
            assert await tags.status("OutletOcv") == "BadSensorFailure"
