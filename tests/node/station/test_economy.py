import pytest

from gains.battery.parameters import PRESETS
from tests.rig import assert_refused, run


async def test_economy_runs_the_second_preset_and_its_totals_outlast_a_restart(rig):
    plant = await rig.plant("--battery", "5kw", "--soc", "20", "--plant", "noisy")
    node = await rig.node("--battery", "5kw", speed=100)
    async with rig.tags() as tags:
        assert await tags.write(("Mode", 3), ("ConversionSetpoint", 0.02)) == ["Good"] * 2
        await tags.reaches("ActiveSetpoint", lambda setpoint: setpoint > 0.1)
        assert await tags.get("ConversionSetpoint") == 0.02
        assert await tags.status("CycleEfficiencyEstimate") == "BadWaitingForInitialData"
        assert not await tags.get("StackEnergyEstimated")
        plant.kill()
        await tags.reaches("State", 5)
        totals = [await tags.get(name) for name in ("EnergyIn", "PumpEnergyEstimate")]
        assert totals[0] > totals[1] > 0
    await node.stop()
    await rig.node("--battery", "5kw")
    async with rig.tags() as tags:
        await tags.reaches("EnergyIn", totals[0])
        assert (await tags.get("PumpEnergyEstimate"), await tags.get("Mode")) == (
            pytest.approx(totals[1]),
            3,
        )


async def test_without_a_loss_model_there_is_no_economy(rig):
    (path := rig.folder / "plain.toml").write_text(
        PRESETS["pilot"].read_text().split("[losses]")[0]
    )
    refused = run(
        "vrb-node", "run", *rig.node_flags(), "--battery", path, env={"VRB_MODE": "economy"}
    )
    assert_refused(refused, "[losses]")
    await rig.node("--battery", path)
    async with rig.tags() as tags:
        assert await tags.write(("Mode", 3)) == ["BadConfigurationError"]
