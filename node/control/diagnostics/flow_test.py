"""The test of a pump whose tank stands still: full flow, until the tank moves or plainly will not.

A healthy tank stands still for minutes at low flow, so a still tank alone starts no test. One starts

- soon, if the stack's voltage or its outlet's OCV is further out than the current explains;
- after a while under a heavy load, if neither a voltmeter nor a flow meter can tell;
- whatever those two say, before a stall could take much of the stack's headroom.
"""

from gains.battery.model import Direction, Model, headroom
from node.control.diagnostics.tank import Tank
from node.control.estimation.observation import Trend

# By how much the tank falls short, in units of the least move that the inlet's OCV can show:
BEHIND, FAR_BEHIND, STALLED = 1.0, 2.0, 1.5
HEAVY_FOR_S = 140.0
AT_STAKE, RESERVE = 1 / 3, 0.03  # of the outlet's headroom, less this much SOC
TEST_S, ACCUSED_TEST_S = 100.0, 50.0
FLUSH_WASHOUTS, FUTILE_WASHOUTS = 0.8, 10.0
WIDE_GAP, LEAST_GAP = 2.0, 0.02  # times a running pump's s₂ − s₁, and beyond that


class FlowTest:
    def __init__(self, model: Model, tank: Tank) -> None:
        self._tank = tank
        self._stacks_in_tank = model.tank_l / model.stack_l
        self._flush = FLUSH_WASHOUTS + model.battery.plumbing.outlet_pipe_l / model.stack_l
        self._end()

    def restart(self) -> None:
        self._tank.restart()
        self._end()

    def _end(self) -> None:
        self.running = self.failed = False
        self.unseen = 0.0  # by which the stack's SOC has run away, if the pump has stalled
        self._seconds = self._washouts = 0.0

    def advance(self, trend: Trend, vouched: bool, accused: bool) -> None:
        """`vouched` says that another sensor would have shown a stall, and `accused` that one does."""
        if trend.move is None:  # a test that has begun waits for its sensor
            self.failed = False
            return
        still, least = self._tank.still, trend.least_move
        short, missing = still.shortfall(still.counted) / least, still.missing(still.due)
        unseen, way = missing * self._stacks_in_tank, Direction(1 if still.due > 0 else -1)
        outlet = trend.inlet + trend.gap if trend.inlet else trend.outlet or 0.0
        room = headroom(outlet, way) - RESERVE
        gap = way * (trend.outlet - trend.inlet) if trend.inlet and trend.outlet else 0.0
        wide = missing >= BEHIND * least and gap > WIDE_GAP * abs(trend.gap) + LEAST_GAP
        if not (
            (self.running and max(still.missing(still.counted), missing) >= BEHIND * least)
            or wide
            or (accused and short >= BEHIND)
            or (not vouched and still.heavy_s >= HEAVY_FOR_S and short >= FAR_BEHIND)
            or (unseen >= AT_STAKE * room and missing >= FAR_BEHIND * least)
        ):
            self._end()
            return
        self._seconds += trend.seconds * self.running
        self._washouts += trend.washouts * self.running
        self.running, self.unseen = True, way * unseen
        self.failed = (
            self._seconds >= (ACCUSED_TEST_S if accused or wide else TEST_S)
            and self._washouts >= self._flush
            and still.shortfall(still.late_due) >= STALLED * least
        )
        if self._washouts >= FUTILE_WASHOUTS:  # the current has stopped, so nothing more can show
            self.restart()
