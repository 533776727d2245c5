"""Plants, the mistakes that can be made in setting a node up for them, and what `check` says.

A mistake is named correctly if the advice, followed to the letter, gives the true map; or, where no
setting can correct it, if the right words are said and no change is advised.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count

from pydantic import ValidationError

from gains.battery.model import Model
from gains.battery.parameters import load_battery
from gains.files import merged
from node.control.types import Command
from node.modbus.check.findings import changed
from node.modbus.check.inspection import Inspection
from node.modbus.registers import RegisterMap
from node.points.plc import INPUTS, OPTIONAL, SENSORS
from plant_sim.physics.flaws import PLANTS
from plant_sim.plc.server import PlcServer
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.node.modbus.bench import serving

OUTPUTS = ("pump_voltage", "charge_limit", "discharge_limit", "node_heartbeat")


def _listed(names, first, step, **keys):
    return {name: {"address": at, **keys} for name, at in zip(names, count(first, step))}


_SCALES = dict(zip(SENSORS, (1e-4, 1e-4, 0.01, 0.01, 0.1, 0.01), strict=True))
_INTEGERS = {name: {"type": "int16", "scale": scale} for name, scale in _SCALES.items()}
MAPS = {
    "default": {},
    "integers": merged(
        _listed(INPUTS, 100, 1, table="holding") | _listed(OUTPUTS, 200, 1, type="uint16"),
        _INTEGERS | {name: {"scale": 0.01} for name in OUTPUTS[:3]},
    ),
    "spaced": {"byte_order": "CDAB", "unit_id": 3, "positive_current": "discharge"}
    | _listed(INPUTS, 20, 4)
    | _listed(OUTPUTS, 120, 2),
    "modules": merged(
        _INTEGERS | {"status": {"table": "discrete", "address": 16}},
        _listed(list(SENSORS)[:3], 10, 1, unit_id=4) | _listed(list(SENSORS)[3:], 10, 2, unit_id=6),
    ),
}
PADDED = ("integers", "spaced")  # every register up to 300 exists, as in most PLCs


@dataclass(frozen=True)
class Mistake:
    name: str
    about: frozenset[str]  # two mistakes about one thing are not made together
    wrote: dict = field(default_factory=dict)  # over the true map
    spoil: Callable[[PlcServer], object] = lambda server: None
    words: str = ""  # where no setting can correct it


@dataclass(frozen=True)
class Plant:
    map: str
    battery: str = "pilot"
    flaws: str = "noisy"
    load: float = -0.6  # of the rating
    soc: float = 0.6
    seed: int = 0
    load_before: float | None = None  # until a moment ago

    @cached_property
    def layout(self):
        return RegisterMap(**MAPS[self.map])


async def inspect(plant, *mistakes):
    """The findings, and the map that was checked. The plant's time passes only in check's pauses."""
    battery = load_battery(plant.battery)
    rated_a, before = battery.limits.current_a, plant.load_before or plant.load
    plc = Scenario(
        battery, lambda: Constant(before * rated_a), plant.soc, PLANTS[plant.flaws], plant.seed, 1.0, True
    ).build()  # fmt: skip
    command, waited_s = Command(battery.pump.max_v, rated_a, rated_a), [0.0]
    for second in range(100):
        plc.demand = Constant(plant.load * rated_a) if second > 95 else plc.demand
        plc.answer(command)

    async def pause(seconds):
        waited_s[0] += seconds
        while waited_s[0] > 0.99:
            waited_s[0] -= 1
            plc.answer(command)

    server = PlcServer(plc, 0, layout=plant.layout)
    for table in ("input", "holding") * (plant.map in PADDED):
        server.memory.cells |= {(plant.layout.unit_id, table, at): 0 for at in range(300)}
    for mistake in mistakes:
        mistake.spoil(server)
    layout = written(plant, *mistakes)
    async with serving("tcp", server) as (url, _):
        return await Inspection(url, layout, Model(battery), 1.0, 30.0, pause=pause).run(), layout


def written(plant, *mistakes):
    keys = MAPS[plant.map]
    for mistake in mistakes:
        keys = merged(keys, mistake.wrote)
    return RegisterMap(**keys)


async def verdict(plant, *mistakes):
    """`right`, `noted` (right, in a note), `missed`, `unexplained` or `misled`; and what was said."""
    findings, layout = await inspect(plant, *mistakes)
    said, true, wrong = (
        [p.text for p in findings.problems],
        _essence(plant.layout),
        _essence(layout),
    )
    for problem in (*findings.problems, *findings.hints):
        layout = changed(layout, problem.changes)
    corrected = _essence(layout)
    if any(corrected[key] not in (true[key], wrong[key]) for key in true):
        return "misled", said
    named = all(any(mistake.words in text for text in (*said, "")) for mistake in mistakes)
    if named and corrected == true:
        return "noted" if findings.hints else "right", said
    return "unexplained" if said else "missed", said


def _essence(layout):
    keys = ("unit_id", "table", "address", "type", "byte_order", "scale", "offset")
    found = {(name, key): getattr(p, key) for name, p in layout.points().items() for key in keys}
    return {key: round(v, 6) if isinstance(v, float) else v for key, v in found.items()}


def mistakes_of(plant):
    """Those that the settings do not refuse by themselves."""
    found = []
    for mistake in (*_of_the_map(plant.layout), *_of_signals(plant.layout), *_of_the_plc(plant)):
        if _is_accepted(plant, mistake):
            found.append(mistake)
    return found


def pairs_of(plant, how_many):
    singles, chance, pairs = mistakes_of(plant), random.Random(plant.seed), []
    while len(pairs) < how_many:
        first, second = chance.sample(singles, 2)
        if not first.about & second.about and _is_accepted(plant, first, second):
            pairs.append((first, second))
    return pairs


def _is_accepted(plant, *mistakes):
    try:
        return bool(written(plant, *mistakes))
    except ValidationError:
        return False


def _as_printed(point):
    return {"table": "holding", "address": point.address + (30001, 40001)[point.table == "holding"]}


def _other_table(point):
    return {"table": "holding" if point.table == "input" else "input"}


def _of_the_map(layout):
    def mistake(name, about, wrote):
        return Mistake(name, frozenset(about), wrote)

    points = {n: p for n, p in layout.points(INPUTS).items() if p.table != "discrete"}
    places = [f"{name} place" for name in (*INPUTS, *OUTPUTS)]
    for order in {"ABCD", "CDAB", "BADC", "DCBA"} - {layout.byte_order}:
        if any(point.count == 2 for point in points.values()):
            yield mistake(f"all in {order}", ["order"], {"byte_order": order})
    for by in (-1, 1):
        moved = {name: {"address": point.address + by} for name, point in points.items()}
        yield mistake(f"all inputs {by:+}", places, moved)
    yield mistake("all in the other table", places, {n: _other_table(p) for n, p in points.items()})
    printed = {n: _as_printed(p) for n, p in (points | layout.points(OUTPUTS)).items()}
    yield mistake("all as printed", places, printed)
    yield mistake("unit id", ["unit"], {"unit_id": layout.unit_id + 1})
    if layout.inlet_ocv.unit_id:
        yield mistake("a module's id", ["unit"], {n: {"unit_id": 9} for n in list(SENSORS)[:3]})
    turned = "charge" if layout.positive_current == "discharge" else "discharge"
    yield mistake("sign", ["current"], {"positive_current": turned})
    for pair in (("inlet_ocv", "outlet_ocv"), ("flow", "temperature"), ("plc_heartbeat", "status")):
        if set(pair) <= points.keys():
            wrote = {a: {"address": points[b].address} for a, b in (pair, pair[::-1])}
            about = [*pair, *(f"{name} place" for name in pair)]
            yield mistake(" for ".join(pair), about, wrote)


def _of_signals(layout):
    for name, point in layout.points().items():
        own = getattr(layout, name)
        places = {"as printed": _as_printed(point)} if point.table != "discrete" else {}
        numbers = {}
        if name in INPUTS:
            places |= {f"{by:+}": {"address": point.address + by} for by in (-1, 1)}
            places |= {"other table": _other_table(point)} if point.table != "discrete" else {}
        if name in SENSORS:
            numbers = {f"scale × {by}": {"scale": own.scale * by} for by in (1000, 10, 0.1)}
            orders = ("ABCD", "CDAB", "BADC", "DCBA") if point.count == 2 else ("BADC",)
            numbers |= {f"in {o}": {"byte_order": o} for o in orders if o != point.byte_order}
            numbers["type"] = {"type": "int32" if point.count == 2 else "float32", "scale": 1.0}
        if name == "current" and point.count == 1:
            numbers["unsigned"] = {"type": "uint16"}
        if name == "temperature":
            numbers["kelvin"] = {"offset": 273.15}
            numbers["°F"] = {"scale": 1.8 * own.scale, "offset": 32.0}
        for what, keys in (places | numbers).items():
            about = [name, f"{name} place"] if what in places else [name]
            about += ["order"] * ("byte_order" in keys)
            yield Mistake(f"{name} {what}", frozenset(about), {name: keys})


def _of_the_plc(plant):
    def lacks(point):
        def spoil(server):
            server.memory.missing |= {(point.unit_id, point.table, at) for at in point.addresses}

        return spoil

    def mistake(name, about, words, spoil):
        return Mistake(name, frozenset(about), spoil=spoil, words=words)

    for name, point in plant.layout.points((*OPTIONAL, *OUTPUTS)).items():
        yield mistake(f"no {name}", [name], f"{name} cannot be read", lacks(point))
    for fault, about, words in (
        ("plc-frozen", ["plc_heartbeat", "status"], "in stop"),
        ("local-control", ["status"], "local control"),
    ):
        yield mistake(fault, about, words, lambda server, f=fault: _switch_on(server.plc, f))
    if plant.layout.temperature.type == "int16":
        yield mistake(
            "wire-break", ["temperature"], "broken wire", lambda s: s.habits.add("wire-break")
        )
    if plant.map == "default":
        for habit, words in (("one-memory", "same memory"), ("short-reads", "max_registers = 8")):
            yield mistake(habit, [*INPUTS, *OUTPUTS], words, lambda s, h=habit: _take_up(s, h))


def _switch_on(plc, fault):
    plc.faults.add(fault)
    plc.tick()


def _take_up(server, habit):
    server.habits.add(habit)
    if habit == "one-memory":
        server.memory.cells |= {(1, "holding", at): 0 for at in range(14)}
