"""The controller on the simulated plant, one sample at a time."""

import copy
import math
from functools import partial

from node.control.controller import Controller
from node.control.types import Orders
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario


def reading(**values):
    """A `tamper` that puts these in place of what was measured."""
    return lambda measurement: measurement._replace(**values)


def without(*fields):
    return reading(**dict.fromkeys(fields, math.nan))


class Bench:
    def __init__(self, table, amps=20, soc=0.6, flaws=PLANTS["clean"], node=None, **options):
        demand = partial(Constant, amps)
        options = {"sample_time_s": table.sample_time_s} | options
        scenario = Scenario(table.battery, demand, soc, flaws, **options)
        self.plc = scenario.build()
        self.plant = self.plc.plant
        self.controller = Controller(table, **node or {})
        self.orders = Orders()

    def copy(self):
        return copy.deepcopy(self)

    @property
    def gassed(self):
        return self.plant.electrolyte.side_reaction_c > 1e-6

    def until(self, fault, samples, tamper=lambda measurement: measurement):
        """How many samples it takes to raise it; infinite if these are not enough."""
        found = (fault in self.last(1, tamper=tamper).faults for _ in range(samples))
        return next((count for count, raised in enumerate(found, 1) if raised), math.inf)

    def demand(self, amps):
        self.plc.demand = Constant(amps)

    def run(self, samples, tamper=lambda measurement: measurement):
        decisions = []
        for _ in range(samples):
            decisions.append(self.controller.step(tamper(self.plc.measurement), self.orders))
            self.plc.answer(decisions[-1].command)
        return decisions

    def last(self, samples, **options):
        return self.run(samples, **options)[-1]
