import asyncio

from tests.rig import assert_refused, run


async def test_without_insecure_nobody_anonymous_changes_anything(rig):
    await rig.node(insecure=False)

    async def shell(*args):
        return await asyncio.to_thread(run, "vrb-node", *args, "--endpoint", rig.endpoint)

    assert_refused(await shell("write", "Mode", "off"), "BadUserAccessDenied")
    assert "Auto" in (await shell("read", "Mode")).stdout
