"""The estimate: the twin runs every sample, and the filter corrects it every few seconds."""

import math
from enum import Enum, auto

from gains.battery.model import SOC_CEILING, SOC_FLOOR, Model, clamp
from node.control.excitation import Excitation
from node.control.offset import OffsetLearner
from node.control.residuals import GATE_FLOOR_V, Residuals
from node.control.twin import Twin
from node.control.types import Estimate, Learnt
from node.control.wear_filter import (
    INLET,
    MISFIT_LASTS_S,
    OUTLET,
    PUMP,
    TANK,
    Stride,
    WearFilter,
)
from node.points.measurement import Measurement

STRIDE_S = 4.5
MAX_REJECTED = 3  # spikes in a row; after that the readings are right and the twin is wrong
FLUSH_GATE_FLOOR_V = 0.025
OFFSET_CHANGE_V = 2e-4  # factors learnt under an offset this wrong are wrong too
REMEMBERED_DOUBT = 0.3  # in wear from before a restart, against that in a new battery


class Regime(Enum):
    """What the OCV cells are good for."""

    CIRCULATING = auto()  # all that they are meant for
    UNSETTLED = auto()  # the pump is off or priming: they are followed, and nothing is learnt
    PARKED = auto()  # in standby: the last SOC is held


class Estimator:
    def __init__(self, model: Model, outlet_fitted: bool, learnt: Learnt | None) -> None:
        self._model = model
        self.twin = twin = Twin(model)
        self.cells = Residuals(), Residuals()
        self.readings = math.nan, math.nan  # the inlet and outlet SOC by the latest sample alone
        self.celsius = model.battery.electrolyte.temperature_c
        self.regime = Regime.CIRCULATING
        self.outlet_fitted = outlet_fitted
        self._filter = WearFilter(model, twin)
        self._offset = OffsetLearner(model, learnt.ocv_offset_v if learnt else 0.0)
        self._wear_offset_v = self._offset.offset_v  # under which the factors were learnt
        self._excitation = Excitation(model.rated_a)
        self._stride = Stride()
        self._tracking = False
        self._rejected = 0
        self._current_a = 0.0
        if learnt:
            twin.pump, twin.bend = learnt.pump_gain, learnt.pump_bend
            twin.strength, twin.tank = 1 / learnt.concentration_factor, 1 / learnt.tank_factor
            self._filter.doubt_wear(REMEMBERED_DOUBT)

    def estimate(self, doubt: float = 0.0) -> Estimate | None:
        if not self._tracking:
            return None
        twin, (inlet, outlet) = self.twin, self.cells
        return Estimate(
            inlet_soc=twin.port_soc(),
            outlet_soc=twin.outlet,
            flow_l_per_s=twin.flow(twin.lagged),
            pump_gain=twin.pump,
            concentration_factor=1 / twin.strength,
            tank_factor=1 / twin.tank,
            ocv_offset_v=self._offset.offset_v,
            doubt=doubt,
            pump_bend=twin.bend,
            inlet_lead=inlet.lead,
            outlet_lead=outlet.lead,
        )

    def learnt(self) -> Learnt:
        twin = self.twin
        return Learnt(twin.pump, twin.bend, 1 / twin.strength, 1 / twin.tank, self._offset.offset_v)

    def read(self, sample: Measurement) -> tuple[float, float]:
        """Set `readings`, without believing them yet. A failed or missing one is NaN."""
        soc = self._model.soc
        self.readings = (
            soc(sample.inlet_ocv_v, self.celsius),
            soc(sample.outlet_ocv_v - self._offset.offset_v, self.celsius),
        )
        return self.readings

    def lose_track(self) -> None:
        """Take the states of charge from the next reading. What was learnt of wear is kept."""
        self._tracking = False

    def forget_wear(self) -> None:
        """For when a fault has misled the filter."""
        self.twin.state = (*self.twin.state[:PUMP], 1.0, 1.0, 1.0, 0.0)
        self._stride = Stride()
        self._doubt_wear()

    def predict(
        self, flow_command: float, current_a: float, noise_a: float, resting: bool, seconds: float
    ) -> None:
        """Advance to the sample that reads `current_a`, from the one that sent `flow_command`."""
        model, twin, stride = self._model, self.twin, self._stride
        before_a, self._current_a = self._current_a, current_a
        if not self._tracking:
            twin.delayed = twin.lagged = flow_command
            return
        command = twin.drive(flow_command, seconds)
        twin.advance(command, before_a, seconds)

        # When in the sample the current changed is unknown, as is just how the pump lags.
        gap = twin.outlet - twin.inlet
        doubt_a = math.hypot(noise_a, (current_a - before_a) / 2)
        doubt_l = math.hypot(doubt_a / model.coulombs_per_l, gap * (flow_command - command) / 2)
        stride.outlet_variance += (seconds * doubt_l / model.stack_l) ** 2
        stride.seconds += seconds
        stride.litres += command * seconds
        stride.coulombs += before_a * seconds

        if resting and self.regime is Regime.CIRCULATING and command >= model.min_flow / 2:
            self._offset.rest(twin.flow(command), twin.outlet, 1 / twin.tank, seconds)
        else:
            self._offset.disturb(gap, seconds)

    def correct(self, sample: Measurement) -> bool:
        """Take in a sample whose OCVs are plausible. Returns whether it was believed."""
        inlet, outlet = self.read(sample)
        if self._tracking and self.regime is Regime.PARKED:
            return True
        volts = sample.inlet_ocv_v, sample.outlet_ocv_v
        expected = self.twin.cell_socs()
        residuals = {INLET: inlet - expected[INLET]}
        if not math.isnan(outlet):
            residuals[OUTLET] = outlet - expected[OUTLET]
        if self._tracking and self._has_spike(residuals):
            self._rejected += 1
            if self._rejected <= MAX_REJECTED:
                return False
            self._tracking = False
            if self.regime is Regime.CIRCULATING:
                self._doubt_wear()
        self._rejected = 0
        if not self._tracking:
            self._start(inlet, outlet, sample.flow_l_per_s)
            return True

        for index, residual in residuals.items():
            self.cells[index].add(residual, volts[index])
        if not math.isnan(sample.flow_l_per_s) and self.twin.is_pumping:
            self._stride.metered += sample.flow_l_per_s - self.twin.flow(self.twin.lagged)
            self._stride.meter_readings += 1
        if self._offset.settled and OUTLET in residuals:
            self._learn_offset(sample.outlet_ocv_v - sample.inlet_ocv_v)
        return True

    def conclude(self) -> None:
        """End the sample, and run the filter if a stride is full."""
        stride, wear, twin = self._stride, self._filter, self.twin
        if stride.seconds < STRIDE_S or not self._tracking:
            return
        self._stride, before = Stride(), twin.state
        settled = self.regime is Regime.CIRCULATING
        excitation = self._excitation
        excitation.add(stride, self.cells[OUTLET].misfit)
        loaded = excitation.loaded
        learnable = [
            index
            for index in excitation.learnable()
            if settled and (self.outlet_fitted or index == TANK)
        ]
        self.cells[INLET].share_misfit(self.cells[OUTLET])
        misfits = [cell.misfit for cell in self.cells]
        wear.predict(stride, misfits, learnable, self.regime is Regime.UNSETTLED)
        for index, cell in enumerate(self.cells):
            if taken := cell.take(stride.seconds, judge=settled and loaded):
                mean, noise = taken
                weight = settled * MISFIT_LASTS_S / stride.seconds  # misfit does not average out
                variance, earlier = noise + weight * cell.misfit, noise + weight * misfits[index]
                if index == OUTLET and variance > 1.001 * earlier:
                    wear.discount(variance / earlier)
                wear.correct(index, mean, variance)
        if stride.meter_readings and stride.litres:
            wear.correct_flow(stride, loaded)
        if excitation.rough and learnable:
            wear.forget_concentration(stride.seconds)
        wear.commit()
        for index, cell in enumerate(self.cells):
            cell.corrected(twin.state[index] - before[index])
        self._follow_slopes()

    def _has_spike(self, residuals: dict[int, float]) -> bool:
        floor_v = GATE_FLOOR_V if self.regime is Regime.CIRCULATING else FLUSH_GATE_FLOOR_V
        for index, residual in residuals.items():
            unknown = self._filter.variance(index) + index * self._stride.outlet_variance
            if self.cells[index].is_spike(residual, unknown, floor_v):
                return True
        return False

    def _start(self, inlet: float, outlet: float, flow_l_per_s: float) -> None:
        """With no outlet reading, the twin keeps the gap that it had."""
        twin, self._tracking, self._stride = self.twin, True, Stride()
        if math.isnan(outlet):
            outlet = clamp(inlet + twin.outlet - twin.inlet, SOC_FLOOR, SOC_CEILING)
        if flow_l_per_s >= 0:  # a meter tells what the pump was doing before we came
            twin.delayed = twin.lagged = flow_l_per_s / twin.pump
        twin.start(inlet, outlet)
        self._follow_slopes()
        for index, cell in enumerate(self.cells):
            cell.restart()
            self._filter.reset(index, cell.variance)
        self._offset.disturb(outlet - inlet, 0.0)

    def _follow_slopes(self) -> None:
        for cell, soc in zip(self.cells, self.twin.state, strict=False):
            cell.volts_per_soc = self._model.ocv.volts_per_soc(soc, self.celsius)

    def _learn_offset(self, difference_v: float) -> None:
        volts_per_soc = self.cells[INLET].volts_per_soc
        outlet = self.cells[OUTLET]
        self._offset.observe(
            difference_v,
            self.readings[INLET],
            volts_per_soc,
            outlet.variance * outlet.volts_per_soc**2,
        )
        if abs(self._offset.offset_v - self._wear_offset_v) > OFFSET_CHANGE_V:
            self._doubt_wear()

    def _doubt_wear(self) -> None:
        self._filter.doubt_wear()
        for cell in self.cells:
            cell.misfit = 0.0
        self._wear_offset_v = self._offset.offset_v
