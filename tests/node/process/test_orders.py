"""An order is one row, beside the field or the Button that the controller reads."""

import json
import re
import shutil

import pytest

from node.control.types import Orders
from node.process.orders import ORDERS
from tests.rig import ROOT, changed_source

NEW_ORDERS = {
    "control/types.py": {
        "\n\nclass Command(": """\
    limit_a: float | None = None
    power_w: float = 0.0
    source: State = State.STARTING
""",
        "    WAKE = ": '    RING = "Ring"\n',
    },
    "process/orders.py": {
        '    Order("Mode"': """\
    Order("Limit", "limit_a", Analog(FRACTION, lambda model: (0, 50)), "Stored",
          Stored("limit_a", float | None, None)),
    Order("Kilowatts", "power_w", Analog(FRACTION, lambda model: (-5, 5)), "Not stored", None, 1e-3),
    Order("Source", "source", State, "A choice", Stored("source", State, State.STARTING)),
""",
        "    Button.WAKE": '    Button.RING.value: "ring",\n',
        "ROUNDING = ": "from node.control.types import State\n",
    },
}
# `vrb-node`, which also prints the buttons and the orders that reach its loop.
PROBED_NODE = """
from node.commands.cli import main
from node.loop.sampling import SampleLoop

sample = SampleLoop.sample
SampleLoop.sample = lambda loop: print(loop.orders, flush=True) or sample(loop)
SampleLoop.press = lambda loop, button: print(f"pressed {button!r}", flush=True)
main()
"""


async def probed_node(rig, **options):
    flags = *rig.node_flags(), "--speed", 20, "--insecure"
    node = rig.start("python", "-P", "-c", PROBED_NODE, "run", *flags, **options)
    await node.says("OPC UA at")
    return node


def test_each_field_of_the_orders_has_one_row():
    assert sorted(order.field for order in ORDERS.values()) == sorted(Orders._fields)


async def test_reset_alarms_reaches_the_loop_only_when_written_true(rig):
    node = await probed_node(rig)
    async with rig.tags() as tags:
        writes = [("ResetAlarms", value) for value in (False, 2, "yes", True)]
        assert await tags.write(*writes) == ["Good", "BadOutOfRange", "BadTypeMismatch", "Good"]
        assert await tags.get("ResetAlarms") is False
        await tags.write(("Wake", True))
    await node.says("pressed <Button.WAKE")
    assert re.findall(r"pressed <Button.(\w+)", node.log) == ["RESET_ALARMS", "WAKE"]


async def test_new_rows_are_served_checked_stored_and_passed_to_the_loop(rig):
    env = changed_source(rig.folder, NEW_ORDERS)
    rig.state_dir.mkdir(mode=0o700)
    file = rig.state_dir / "VRB1.orders.json"
    shutil.copy(ROOT / "tests/stored/format-1/state/East.orders.json", file)
    released, names = json.loads(file.read_text()), ("Limit", "Kilowatts", "Source")

    node = await probed_node(rig, env=env)
    async with rig.tags() as tags:
        assert [await tags.get(name) for name in names] == [50, 0, 0]
        wrong = ("Limit", 51), ("Kilowatts", -5.1), ("Source", 99), ("Ring", 2)
        assert await tags.write(*wrong) == ["BadOutOfRange"] * 4
        assert await tags.write(("Kilowatts", -5), ("Ring", True)) == ["Good"] * 2
        assert json.loads(file.read_text()) == released
        assert await tags.write(("Limit", 20), ("Source", 2)) == ["Good"] * 2
        assert [await tags.get(name) for name in names] == pytest.approx([20, -5, 2])
    await node.says("pressed <Button.RING")
    await node.says("limit_a=20.0, power_w=-5000.0, source=<State.CHARGING")
    assert json.loads(file.read_text()) == released | {"limit_a": 20, "source": 2}

    await node.stop()
    node = await probed_node(rig, env=env)
    await node.says("limit_a=20.0, power_w=0.0, source=<State.CHARGING")
