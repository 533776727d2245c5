"""The controller on the simulated plant, one sample at a time."""

from functools import partial

from node.control.controller import Controller
from node.control.types import Orders
from plant_sim.physics.flaws import PLANTS
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario


class Bench:
    def __init__(self, table, amps=20, soc=0.6, flaws=PLANTS["clean"], node=None, **options):
        demand = partial(Constant, amps)
        scenario = Scenario(
            table.battery, demand, soc, flaws, sample_time_s=table.sample_time_s, **options
        )
        self.plc = scenario.build()
        self.plant = self.plc.plant
        self.controller = Controller(table, **node or {})
        self.orders = Orders()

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
