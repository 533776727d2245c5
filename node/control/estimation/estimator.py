"""The estimate: the twin runs every sample, and the filter corrects it every few seconds.

Electrolyte cannot jump, so a reading that does is rejected, and the twin stands in for that cell. Gas
in a cell passes within a minute. A jump that outlasts that is believed.
"""

import math

from gains.battery.model import SOC_CEILING, SOC_FLOOR, Model, clamp
from node.control.estimation.excitation import Excitation
from node.control.estimation.observation import Basis, InForce, Phase, Socs
from node.control.estimation.ocv_cell import GATE_FLOOR_V, OcvCell
from node.control.estimation.offset import OffsetLearner
from node.control.estimation.twin import Twin
from node.control.estimation.wear_filter import (
    INLET,
    MISFIT_LASTS_S,
    OUTLET,
    STRIDE_S,
    TANK,
    Stride,
    WearFilter,
)
from node.control.types import Estimate, Learnt

LONGEST_DIP_S, SHORTEST_DIP_S = 90.0, 3.0
FLUSH_GATE_FLOOR_V = 0.025
OFFSET_CHANGE_V = 2e-4  # factors learnt under an offset this wrong are wrong too
REMEMBERED_DOUBT = 0.3  # in wear from before a restart, against that in a new battery


class Estimator:
    def __init__(self, model: Model, outlet_fitted: bool, learnt: Learnt | None) -> None:
        self._model = model
        self._outlet_fitted = outlet_fitted
        self.twin = Twin(model)
        self.cells = OcvCell(), OcvCell()
        self.tracking = False
        self.steady_s = 0.0  # of believed readings, since the twin was last set to one
        self._filter = WearFilter(model, self.twin)
        self.excitation = Excitation(model)
        self.current_a = 0.0
        self.recall(learnt or Learnt(), REMEMBERED_DOUBT if learnt else 1.0)

    def recall(self, learnt: Learnt, doubt: float = 1.0) -> None:
        twin, self._stride = self.twin, Stride()
        twin.pump, twin.bend = learnt.pump_gain, learnt.pump_bend
        twin.strength, twin.tank = 1 / learnt.concentration_factor, 1 / learnt.tank_factor
        self._offset = OffsetLearner(self._model, learnt.ocv_offset_v)
        self._doubt_wear(doubt)

    def learnt(self) -> Learnt:
        twin = self.twin
        return Learnt(twin.pump, twin.bend, 1 / twin.strength, 1 / twin.tank, self._offset.offset_v)

    def estimate(self, doubt: float) -> Estimate | None:
        if not self.tracking:
            return None
        twin, (inlet, outlet) = self.twin, self.cells
        return Estimate(
            twin.port_soc(), twin.outlet, twin.flow(twin.lagged),
            twin.pump, 1 / twin.strength, 1 / twin.tank, self._offset.offset_v,
            doubt, twin.bend, inlet.lead, outlet.lead,
        )  # fmt: skip

    def socs(self, inlet_v: float | None, outlet_v: float | None, celsius: float) -> Socs:
        soc = self._model.soc
        return [
            inlet_v and soc(inlet_v, celsius),
            outlet_v and soc(outlet_v - self._offset.offset_v, celsius),
        ]

    def start(self, inlet: float, outlet: float | None, flow: float | None, celsius: float) -> None:
        """Set the twin to these readings. With none of the outlet, it keeps the gap that it had."""
        twin, self.tracking, self.steady_s, self._stride = self.twin, True, 0.0, Stride()
        if outlet is None:
            outlet = clamp(inlet + twin.outlet - twin.inlet, SOC_FLOOR, SOC_CEILING)
        if flow is not None and flow >= 0:  # a meter tells what the pump was doing before we came
            twin.delayed = twin.lagged = flow / twin.pump
        twin.start(inlet, outlet)
        self._follow_slopes(celsius)
        for index, cell in enumerate(self.cells):
            cell.restart()
            self._filter.reset(index, cell.variance)
        self._offset.disturb(outlet - inlet, 0.0)

    def predict(
        self, flow_command: float, current_a: float, noise_a: float, at_rest: bool, seconds: float
    ) -> None:
        """Advance to the sample that reads `current_a`, from the one that sent `flow_command`."""
        model, twin, stride = self._model, self.twin, self._stride
        before_a, self.current_a = self.current_a, current_a
        if not self.tracking:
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

        if at_rest and command >= model.min_flow / 2:
            self._offset.rest(twin.flow(command), twin.outlet, 1 / twin.tank, seconds)
        else:
            self._offset.disturb(gap, seconds)

    def believed(
        self, socs: Socs, volts: tuple[float | None, ...], phase: Phase, seconds: float
    ) -> Socs:
        """Take in each cell's reading, and return those that are no outliers."""
        believed: Socs = [None, None]
        circulating = phase is Phase.RUNNING
        floor_v = GATE_FLOOR_V if circulating else FLUSH_GATE_FLOOR_V
        for index, expected in enumerate(self.twin.cell_socs()):
            cell, soc, reading_v = self.cells[index], socs[index], volts[index]
            if soc is None or reading_v is None:
                continue
            # The outlet may move faster than the twin says. The tank may only while it is primed.
            drift = self._filter.variances[index] if index == OUTLET or not circulating else 0.0
            if cell.is_outlier(
                soc - expected, index * self._stride.outlet_variance, drift, floor_v
            ):
                cell.rejected_s += seconds
            else:
                cell.add(soc - expected, reading_v)
                believed[index] = soc
        if believed == socs:
            self.steady_s = self.steady_s + seconds if circulating else 0.0
        return believed

    def has_jumped(self) -> bool:
        """A young estimate may itself rest on a bad reading, so it gives way sooner."""
        rejected_s = max(self.cells[INLET].rejected_s, self.cells[OUTLET].rejected_s)
        return rejected_s > clamp(self.steady_s, SHORTEST_DIP_S, LONGEST_DIP_S)

    def add_flow(self, metered: float) -> None:
        if self.twin.is_pumping:
            self._stride.metered += metered - self.twin.flow(self.twin.lagged)
            self._stride.meter_readings += 1

    def learn_offset(self, difference_v: float, inlet: float) -> None:
        if not self._offset.settled:
            return
        outlet = self.cells[OUTLET]
        noise_variance = outlet.variance * outlet.volts_per_soc**2
        self._offset.observe(difference_v, inlet, self.cells[INLET].volts_per_soc, noise_variance)
        if abs(self._offset.offset_v - self._wear_offset_v) > OFFSET_CHANGE_V:
            self._doubt_wear()

    def conclude(self, now: InForce, celsius: float) -> None:
        """End the sample, and run the filter if a stride is full."""
        stride, wear, twin = self._stride, self._filter, self.twin
        if stride.seconds < STRIDE_S or not self.tracking:
            return
        self._stride, before = Stride(), twin.state
        following = now.phase in (Phase.OFF, Phase.PRIMING) or now.basis is Basis.NONE
        settled = now.is_usual
        excitation = self.excitation
        excitation.add(stride, self.cells[OUTLET].misfit)
        loaded = excitation.loaded
        learnable = [
            index
            for index in excitation.learnable()
            if settled and (self._outlet_fitted or index == TANK)
        ]
        self.cells[INLET].share_misfit(self.cells[OUTLET])
        misfits = [cell.misfit for cell in self.cells]
        wear.predict(stride, misfits, learnable, following)
        read = [(index, cell) for index, cell in enumerate(self.cells) if cell.count]
        for index, cell in read:
            mean, noise = cell.take(stride.seconds, judge=settled and loaded)
            if not (index == OUTLET and now.basis is Basis.COUNT):  # it is the check on the count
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
        for index, cell in read:
            cell.corrected(twin.state[index] - before[index])
        self._follow_slopes(celsius)

    def _follow_slopes(self, celsius: float) -> None:
        for cell, soc in zip(self.cells, self.twin.state, strict=False):
            cell.volts_per_soc = self._model.ocv.volts_per_soc(soc, celsius)

    def _doubt_wear(self, share: float = 1.0) -> None:
        self._filter.doubt_wear(share)
        for cell in self.cells:
            cell.misfit = 0.0
        self._wear_offset_v = self._offset.offset_v  # under which the factors are learnt
