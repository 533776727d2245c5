"""From a raw sample to what the controller may believe: the estimate, its worth, and the faults."""

import math
from typing import NamedTuple

from gains.battery.model import Model
from node.control.current import Current
from node.control.diagnosis import Diagnosis
from node.control.estimator import Estimator, Regime
from node.control.screening import (
    FLOW_FAILED,
    INLET_FAILED,
    OUTLET_FAILED,
    TEMPERATURE_FAILED,
    Screen,
)
from node.control.still_tank import Pumping
from node.control.thermometer import Thermometer
from node.control.trust import TRANSITIONS, Evidence, Trust, Witness
from node.control.types import Estimate, Fault, Learnt
from node.control.wear_filter import INLET, OUTLET
from node.points.measurement import Measurement

CONTRADICTED_AFTER = 8  # samples in a row, which spikes do not reach
# The doubt in a counted SOC: at first, and for each unit of SOC that is counted.
FIRST_DOUBT, DOUBT_PER_SOC = 0.02, 0.1
UNMISSABLE_V, UNMISSABLE_STEPS = 0.004, 4  # an OCV that misses both of these is stuck

_OCV_FAULTS = {INLET_FAILED, OUTLET_FAILED}
_WRONG_READINGS = {Fault.CHARGE_BALANCE, Fault.PUMP_STALLED, Fault.OCVS_SWAPPED}
_MISLEADING = {*_WRONG_READINGS, FLOW_FAILED}  # what was learnt under them is dropped
_BLINDING = {*_WRONG_READINGS, Fault.PLC_FROZEN, Fault.LOCAL_CONTROL}


class Observation(NamedTuple):
    sample: Measurement | None
    estimate: Estimate | None
    trust: Trust
    faults: frozenset[str]


class Observer:
    def __init__(
        self,
        model: Model,
        sample_time_s: float,
        frozen_after: int,
        outlet_fitted: bool,
        learnt: Learnt | None,
    ) -> None:
        self.estimator = Estimator(model, outlet_fitted, learnt)
        self.current = Current(model, learnt.current_zero_a if learnt else 0.0)
        self.diagnosis = Diagnosis(model, sample_time_s, self.estimator, learnt or Learnt())
        self._screen = Screen(model, frozen_after, self._expected_of, outlet_fitted)
        self._thermometer = Thermometer(model.battery.electrolyte.temperature_c)
        self._witness = Witness()
        self._trust = Trust.STARTING
        self._faults: frozenset[str] = frozenset()
        self._flow_command = self._seconds = 0.0  # of the interval that has just ended
        self._cell_changes = 0.0, 0.0  # that the twin expected in it
        self._doubt = 0.0  # of a counted SOC
        self._contradictions = 0  # of the count, in a row

    def observe(
        self, raw: Measurement | None, flow_command: float, regime: Regime, seconds: float
    ) -> Observation:
        """`flow_command` is what the pump was told in the sample before, `seconds` ago."""
        estimator, diagnosis = self.estimator, self.diagnosis
        self._flow_command, self._seconds, estimator.regime = flow_command, seconds, regime
        sample = self._screen.screened(raw, drained=regime is not Regime.CIRCULATING)
        faults = set(self._screen.faults)
        has_current = sample is not None and not math.isnan(sample.current_a)
        if sample:
            self._follow_temperature(sample.temperature_c, faults)
            if self.current.zero_a:
                sample = sample._replace(current_a=sample.current_a - self.current.zero_a)
        self._predict(sample.current_a if sample and has_current else None)

        has_ocvs = sample is not None and faults.isdisjoint(_OCV_FAULTS)
        evidence = self._witness.evidence(has_ocvs, has_current)
        if not _BLINDING.isdisjoint(self._faults):
            self._move(Evidence.BLIND)
        self._move(evidence if _BLINDING.isdisjoint(faults) else Evidence.BLIND)
        if sample and self._trust is Trust.COUNTED:
            self._count(sample)
        if sample and has_ocvs and self._trust not in (Trust.BRIDGED, Trust.COUNTED):
            sample = self._corrected(sample)
        elif self._trust is Trust.BRIDGED:
            diagnosis.watch_charge(False, seconds)
        elif evidence in (Evidence.NO_OCV, Evidence.NO_CURRENT):
            diagnosis.interrupt()
        estimator.conclude()

        bridged = self._trust is Trust.BRIDGED  # a reading that only flickers wipes no evidence
        if sample:
            diagnosis.watch_pump(sample, flow_command, self.current.resting, bridged, seconds)
        faults |= diagnosis.faults(set() if bridged else faults, pump_off=not flow_command)
        if not _MISLEADING.isdisjoint(faults - self._faults):
            estimator.forget_wear()
            diagnosis.health.restart()
        self._faults = frozenset(faults)
        if not _BLINDING.isdisjoint(faults):
            self._trust = Trust.LOST
        circulating = self._trust is Trust.MEASURED and regime is Regime.CIRCULATING
        self.current.learn_zero(estimator.twin.inlet if circulating else None, seconds)
        return Observation(sample, estimator.estimate(self._doubt), self._trust, self._faults)

    def learnt(self) -> Learnt:
        health = self.diagnosis.health
        return self.estimator.learnt()._replace(
            current_zero_a=self.current.zero_a,
            imbalance=health.imbalance,
            capacity_factor=health.capacity_factor,
        )

    def lose_track(self) -> None:
        """For when too long has passed unseen."""
        self._move(Evidence.BLIND)
        self.diagnosis.interrupt()

    def _move(self, evidence: Evidence) -> None:
        """One transition. A count that ends is dropped, in favour of the next reading."""
        before, self._trust = self._trust, TRANSITIONS[self._trust, evidence]
        count_ends = before is Trust.COUNTED and self._trust is not Trust.COUNTED
        if count_ends or self._trust in (Trust.STARTING, Trust.LOST):
            self.estimator.lose_track()
            self._doubt, self._contradictions = 0.0, 0

    def _predict(self, current_a: float | None) -> None:
        """An unknown current is taken to go on as it was, until the limits have stopped it."""
        current, estimator, twin = self.current, self.estimator, self.estimator.twin
        if current_a is None:
            current_a = 0.0 if self._trust is Trust.LOST else current.smooth.value
        else:
            current.add(current_a)
        self.diagnosis.nominal.advance(self._flow_command, current_a, twin.outlet, self._seconds)
        inlet, outlet = twin.cell_socs()
        noise_a = current.smooth.noise.deviation
        # At rest a stalled stack's gap would pass for an offset between the cells.
        resting = current.resting and not self.diagnosis.tank.on_trial
        estimator.predict(self._flow_command, current_a, noise_a, resting, self._seconds)
        after = twin.cell_socs()
        self._cell_changes = after[INLET] - inlet, after[OUTLET] - outlet

    def _expected_of(self, field: str, value: float) -> tuple[bool, float]:
        if field == "current_a":
            # A noiseless current may ramp and then stay put, and a PLC may round a small one to 0.
            return self.current.smooth.jitters and value != 0, 0.0
        if self.current.resting or self._flow_command <= 0:
            return False, 0.0
        index = INLET if field == "inlet_ocv_v" else OUTLET
        cell = self.estimator.cells[index]
        unmissable_v = max(UNMISSABLE_V, UNMISSABLE_STEPS * cell.step_v)
        return True, self._cell_changes[index] * cell.volts_per_soc / unmissable_v

    def _follow_temperature(self, reading_c: float, faults: set[str]) -> None:
        if TEMPERATURE_FAILED in faults and TEMPERATURE_FAILED not in self._faults:
            self._thermometer.fail()
        self._thermometer.add(reading_c, self._seconds)
        self.estimator.celsius = self._thermometer.celsius

    def _count(self, sample: Measurement) -> None:
        """Let the doubt grow, and give up if the OCV that still works leaves the count behind."""
        counted = abs(self.diagnosis.nominal.counted)
        self._doubt = min(max(self._doubt, FIRST_DOUBT) + DOUBT_PER_SOC * counted, 1.0)
        inlet, outlet = self.estimator.read(sample)  # NaN for a failed one, which tests false
        expected = self.estimator.twin.cell_socs()
        inlet_off = abs(inlet - expected[INLET]) > self._doubt / 2
        outlet_off = abs(outlet - expected[OUTLET]) > self._doubt
        self._contradictions = self._contradictions + 1 if inlet_off or outlet_off else 0
        if self._contradictions >= CONTRADICTED_AFTER:
            ran_away = self.current.direction * (outlet - expected[OUTLET]) > 0
            if ran_away and self._screen.is_stuck("inlet_ocv_v"):  # the tank really stands still
                self.diagnosis.tank.restart(Pumping.STALLED)
            self._move(Evidence.BLIND)

    def _corrected(self, sample: Measurement) -> Measurement:
        """A spike is taken out of the sample, and bridged."""
        believed = self.estimator.correct(sample)
        self.diagnosis.note_spike(not believed and self.estimator.regime is Regime.CIRCULATING)
        if not math.isnan(sample.current_a):
            self.diagnosis.watch_charge(believed, self._seconds)
        if believed:
            return sample
        self._move(Evidence.NO_OCV_BRIEFLY)
        return sample._replace(inlet_ocv_v=math.nan, outlet_ocv_v=math.nan)
