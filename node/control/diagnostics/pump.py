"""Whether the pump has stalled. Three witnesses can show it, and none silences another.

- The **meter** shows too little flow.
- The **stack** is starved or, with the inlet OCV failed, its outlet runs away from the count.
- The **tank** stands still, also when the pump is tested at full flow.

The stall has gone when the meter that showed it shows flow again, or when the tank moves fast.
"""

import math

from gains.battery.model import Model
from node.control.debounce import ABSENT, CANNOT_TELL, PRESENT, Verdict, verdict
from node.control.diagnostics.balance import outlet_ahead
from node.control.diagnostics.flow_test import FlowTest
from node.control.diagnostics.starvation import Starvation
from node.control.diagnostics.tank import Tank
from node.control.estimation.observation import Observation
from node.control.sensors.readings import Scan

STALLED_GAIN, RUNNING_GAIN = 0.25, 0.35  # the meter's flow over the command
HIGH_V = 0.015  # in a cell
SMOOTHING_S = 10.0  # since a voltmeter may trail the current
RESTARTED_AT = 3.0  # times the least move that the inlet's OCV can show
SETTLES_S = 45.0  # for which a slow OCV cell goes on moving after a stall


class Pump:
    def __init__(self, model: Model, stalled: bool) -> None:
        self._model = model
        self._tank = Tank()
        self.test = FlowTest(model, self._tank)
        self.reset(stalled)

    def reset(self, stalled: bool = False) -> None:
        self.test.restart()
        self._stalled_at_s = self._tank.now.seconds if stalled else None  # by the tank's clock
        self._by_meter = False
        self._starvation, self._surprise_v = Starvation(self._model), 0.0

    def judge(self, scan: Scan, seen: Observation, command: float, seconds: float) -> Verdict:
        """A pump that is off or not ours cannot be judged."""
        if not command or (scan.sample and scan.sample.local_control):
            self.test.restart()
            return CANNOT_TELL
        meter, flow = CANNOT_TELL, scan.good("flow")
        if flow is not None:
            meter = verdict(flow < STALLED_GAIN * seen.pumped, flow > RUNNING_GAIN * seen.pumped)
        voltage = seen.voltage
        surprise_v = seen.direction * voltage.surprise_v if voltage else 0.0
        self._surprise_v -= math.expm1(-seconds / SMOOTHING_S) * (surprise_v - self._surprise_v)
        high = min(surprise_v, self._surprise_v) > HIGH_V
        if trend := seen.trend:
            self._tank.add(trend, known=trend.move is not None or bool(seen.outliers))
            self.test.advance(trend, meter is ABSENT or bool(voltage), accused=high)
        if self._stalled_at_s is not None and self._runs_again(seen, meter, self._stalled_at_s):
            self.reset()

        starved = self._starvation.shows(voltage, seen.direction, seconds) and high
        ran_away = outlet_ahead(seen, lenient=not high) > 1
        if not (meter is PRESENT or starved or ran_away or self.test.failed):
            return ABSENT if self._stalled_at_s is None else CANNOT_TELL
        if self._stalled_at_s is None:
            self._stalled_at_s = self._tank.now.seconds
        self._by_meter |= meter is PRESENT
        return PRESENT

    def _runs_again(self, seen: Observation, meter: Verdict, stalled_at_s: float) -> bool:
        if self._by_meter and meter is ABSENT:
            return True
        return seen.trend is not None and self._tank.has_moved_fast(
            RESTARTED_AT * seen.trend.least_move, stalled_at_s + SETTLES_S
        )
