"""One sample through every part of estimation."""

import math
from collections import deque

from gains.battery.model import Model
from node.control.estimation.capacity import CapacityFit
from node.control.estimation.cell_voltage import CellVoltage, VoltageFit
from node.control.estimation.current import Current
from node.control.estimation.drained_stack import DrainedStack
from node.control.estimation.estimator import LONGEST_DIP_S, Estimator
from node.control.estimation.nominal import Nominal
from node.control.estimation.observation import Basis, InForce, Observation, Phase, Socs, Trend
from node.control.estimation.temperature import Thermometer
from node.control.sensors.readings import NOT_FITTED, OCVS, Scan
from node.control.types import Learnt

# The doubt in a counted SOC: at first, and for each unit of SOC that is counted.
FIRST_DOUBT, DOUBT_PER_SOC = 0.02, 0.1
CHECKPOINT_S, CHECKPOINTS = 300.0, 4  # so `unlearn` goes back by 15 to 20 minutes


class Observer:
    def __init__(
        self, model: Model, cell: CellVoltage, outlet_fitted: bool, learnt: Learnt | None
    ) -> None:
        start = learnt or Learnt()
        self._outlet_fitted = outlet_fitted
        self._estimator = Estimator(model, outlet_fitted, learnt)
        self._current = Current(model, start.current_zero_a)
        self._thermometer = Thermometer(model.battery.electrolyte.temperature_c)
        self._voltage = VoltageFit(model, cell)
        self._nominal = Nominal(model, self._estimator.cells[0])
        self._drained = DrainedStack(model)
        self._capacity = CapacityFit(model, start.imbalance, start.capacity_factor)
        self._learnt = learnt  # as of the latest trend
        self._checkpoints, self._checkpoint_s = deque([(start, 0.0)], CHECKPOINTS), 0.0
        self._before = InForce(0.0)
        self._doubt = 0.0

    def lose_track(self) -> None:
        """Take the states of charge from the next reading. What was learnt is kept."""
        self._estimator.tracking, self._doubt = False, 0.0

    def unlearn(self) -> None:
        """Go back to what was learnt before a fault could mislead it."""
        learnt, self._voltage.ohms = oldest = self._checkpoints[0]
        self._checkpoints = deque([oldest], CHECKPOINTS)
        self._estimator.recall(learnt)
        self._capacity.restart()
        self._sum_up()

    def observe(self, scan: Scan, now: InForce, seconds: float) -> Observation:
        estimator, current, nominal = self._estimator, self._current, self._nominal
        self._thermometer.add(scan.readings["temperature"], seconds)
        celsius, drained = self._thermometer.celsius, False
        if self._drained.looking and scan.sample:
            drained = self._drained.is_found(scan, celsius, nominal.gap, now.flow * seconds)
            nominal.gap += self._drained.gap
        if not self._outlet_fitted and scan.readings["flow"].quality is NOT_FITTED:
            estimator.twin.pump = self._thermometer.pump_gain()  # since nothing shows the flow

        read_a = current.add(scan.good("current"))
        amps = self._predict(read_a, now, seconds)
        socs, outliers = self._correct(scan, now, read_a is not None, seconds)
        estimator.conclude(now, celsius)

        nominal.unbroken &= estimator.tracking and now.phase is Phase.RUNNING
        trend = self._trend(now) if nominal.add(now.flow, amps, seconds) else None
        estimate, voltage = estimator.estimate(self._doubt), None
        measured = bool(socs[0] and (socs[1] or not self._outlet_fitted)) and read_a is not None
        fresh = now.is_usual and not estimator.steady_s  # so the flow until now is not known
        stack_v = None if fresh else scan.good("stack_voltage")
        if estimate and stack_v and read_a is not None:
            voltage = self._voltage.compare(stack_v, estimate, read_a, celsius)
            if trend and now.is_usual:
                self._voltage.learn(voltage, trend.seconds)
        return Observation(
            estimate, read_a, current.smooth.value, current.direction, current.resting,
            estimator.excitation.restless, celsius, socs, measured, outliers, voltage,
            estimator.twin.lagged, drained, self._learnt, trend,
        )  # fmt: skip

    def _predict(self, amps: float | None, now: InForce, seconds: float) -> float:
        """An unknown current is taken to go on as it was, until the limits have stopped it."""
        estimator, current, limits_a = self._estimator, self._current, now.limits_a
        if amps is None:
            amps = 0.0 if now.basis is Basis.NONE else current.smooth.value
        moved = limits_a != self._before.limits_a
        if moved and limits_a and math.isclose(abs(amps), limits_a[amps < 0], rel_tol=0.1):
            estimator.current_a = amps  # it followed the limit that was written a sample ago
        self._change_over(now)
        # A stalled stack's gap would pass for an offset between the cells.
        at_rest = current.resting and now.is_usual and not now.pump_in_doubt
        estimator.predict(now.flow, amps, current.smooth.noise.deviation, at_rest, seconds)
        return amps

    def _change_over(self, now: InForce) -> None:
        """A count or a fallback that ends gives way to the next reading."""
        before, self._before, twin = self._before, now, self._estimator.twin
        if before.basis is not Basis.OCV and now.basis not in (before.basis, Basis.NONE):
            self.lose_track()
        elif now.phase is Phase.RUNNING and before.phase is not Phase.RUNNING:
            self._nominal.gap = twin.outlet - twin.inlet
        if now.basis is Basis.COUNT and self._estimator.tracking:
            self._doubt = max(self._doubt, FIRST_DOUBT)

    def _correct(
        self, scan: Scan, now: InForce, has_current: bool, seconds: float
    ) -> tuple[Socs, tuple[str, ...] | None]:
        """Returns the SOCs that were believed, and the OCVs that were rejected."""
        estimator, celsius = self._estimator, self._thermometer.celsius
        volts = inlet_v, outlet_v = scan.good("inlet_ocv"), scan.good("outlet_ocv")
        socs = estimator.socs(inlet_v, outlet_v, celsius)
        complete = inlet_v and (outlet_v or not self._outlet_fitted)
        if now.basis is Basis.NONE and not (complete and has_current):
            self.lose_track()
        if estimator.tracking and now.phase is Phase.STANDBY:
            return socs, None
        believed: Socs = [None, None]
        if estimator.tracking:
            believed = estimator.believed(socs, volts, now.phase, seconds)
        if not estimator.tracking or estimator.has_jumped():
            # Only a jump from a well-founded estimate is held against the charge.
            self._nominal.unbroken &= estimator.tracking and estimator.steady_s > LONGEST_DIP_S
            self._nominal.forget_readings()
            self.lose_track()
            if not (complete and socs[0]):
                return believed, None
            estimator.start(socs[0], socs[1], scan.good("flow"), celsius)
            believed = socs
        inlet, outlet = believed
        self._nominal.note(believed, volts)
        if (flow := scan.good("flow")) is not None and now.basis is Basis.OCV:
            estimator.add_flow(flow)
        if inlet and outlet and inlet_v and outlet_v:
            estimator.learn_offset(outlet_v - inlet_v, inlet)
        if believed == socs or estimator.steady_s < LONGEST_DIP_S:
            return believed, () if believed == socs else None
        return believed, tuple(n for n, a, b in zip(OCVS, socs, believed, strict=True) if a != b)

    def _trend(self, now: InForce) -> Trend:
        """With all else that is slow enough to wait for it."""
        twin = self._estimator.twin
        trend = self._nominal.trend(twin.outlet, self._thermometer.celsius, self._doubt > 0)
        if self._doubt:
            self._doubt = min(self._doubt + DOUBT_PER_SOC * abs(trend.counted), 1.0)
        sound = now.is_usual and trend.unbroken
        self._current.learn_zero(twin.inlet if sound else None, trend.seconds)
        if not sound:
            self._capacity.interrupt(trend.seconds)
            return trend
        inlet = trend.inlet or twin.cell_socs()[0]
        outlet = trend.outlet or inlet + trend.gap
        self._capacity.add(inlet, outlet, trend.counted, self._thermometer.celsius, trend.seconds)
        learnt = self._sum_up()
        self._checkpoint_s += trend.seconds
        if self._checkpoint_s >= CHECKPOINT_S and not now.pump_in_doubt:
            self._checkpoints.append((learnt, self._voltage.ohms))
            self._checkpoint_s = 0.0
        return trend

    def _sum_up(self) -> Learnt:
        self._learnt = self._estimator.learnt()._replace(
            current_zero_a=self._current.zero_a,
            imbalance=self._capacity.imbalance,
            capacity_factor=self._capacity.capacity_factor,
        )
        return self._learnt
