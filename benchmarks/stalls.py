"""How soon a stall is found with no flow meter, and how often a healthy pump is doubted."""

import math
import random
from statistics import median

from gains.design.table import select_table
from node.control.types import Fault, FlowLimit
from plant_sim.physics.flaws import PLANTS
from plant_sim.studies.batch import run_all
from tests.node.control.bench import Bench, without

WITHIN_S, GIVE_UP_S = 300, 900


def drawn(kind, seed, plants=("noisy", "field", "harsh")):
    """Odd seeds have no voltmeter."""
    chance = random.Random(f"{kind} {seed}")
    table = select_table(chance.choice(["pilot", "5kw"]))
    bench = Bench(table, 0, chance.uniform(0.3, 0.7), PLANTS[chance.choice(plants)], seed=seed)
    return chance, bench, without(*["stack_v"] * (seed % 2))


def stall(job):
    """The seconds until the alarm, whether the stack gassed, and whether the alarm then cleared."""
    kind, seed = job
    chance, bench, seen = drawn(kind, seed)
    amps = chance.choice([-1, 1]) * chance.uniform(0.3, 1) * bench.controller.model.rated_a
    bench.demand(amps)
    bench.run(chance.randrange(600), seen)
    bench.demand(-amps if kind == "reversal" else amps)
    bench.plc.faults.add("pump-stall")
    seconds = 1
    while Fault.PUMP_STALLED not in bench.last(1, tamper=seen).faults and seconds < GIVE_UP_S:
        seconds += 1
    cleared = any(Fault.PUMP_STALLED not in d.faults for d in bench.run(200, seen))
    found = seconds < GIVE_UP_S
    return seconds if found else math.inf, bench.gassed, found and cleared


def healthy(job):
    """The faults and the bursts of full flow in three hours."""
    kind, seed = job
    chance, bench, seen = drawn(kind, seed, ("field", "harsh"))
    dwell_s, rated_a = 20 * 45 ** chance.random(), bench.controller.model.rated_a
    faults, bursts, testing, load = set(), 0, False, chance.uniform(0.05, 0.25)
    while bench.plc.time_s < 3 * 3600:
        load = -load if kind == "light" else chance.choice([-1, -0.6, -0.3, 0, 0.3, 0.6, 1])
        bench.demand(load * rated_a)
        for decision in bench.run(round(dwell_s * chance.uniform(0.5, 1.5)), seen):
            faults |= decision.faults
            before, testing = testing, decision.reasons.flow is FlowLimit.STALL_TEST
            bursts += testing and not before
    return faults, bursts


def _stalls(kind, count):
    seconds, gassed, cleared = zip(
        *run_all(kind, stall, [(kind, seed) for seed in range(count)]), strict=True
    )
    soon = sum(s <= WITHIN_S for s in seconds)
    text = (
        f"{soon} of {count} within {WITHIN_S} s, all within {max(seconds)} s; the median is "
        f"{median(seconds[::2])} s with a voltmeter and {median(seconds[1::2])} s without; "
        f"{sum(gassed)} gassed, {sum(cleared)} cleared"
    )
    return soon, not any(gassed + cleared), text


def _healthy(kind, count):
    faults, bursts = zip(
        *run_all(kind, healthy, [(kind, seed) for seed in range(count)]), strict=True
    )
    text = (
        f"{sum(map(bool, faults))} of {count} runs with a fault; at most {max(bursts[::2])} bursts "
        f"with a voltmeter and {max(bursts[1::2])} without"
    )
    return not any(faults), max(bursts[::2]), text


async def steady(rig):
    soon, safe, text = _stalls("steady", 240)
    return safe and soon >= 237, text


async def reversal(rig):
    soon, safe, text = _stalls("reversal", 60)
    return safe and soon >= 40, text


async def jumping(rig):
    quiet, _, text = _healthy("jumping", 50)
    return quiet, text


async def light(rig):
    quiet, bursts, text = _healthy("light", 30)
    return quiet and bursts <= 1, text
