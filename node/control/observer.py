"""From a raw sample to what the controller may believe: the estimate, its worth, and the faults."""

import math
from enum import IntEnum, auto
from typing import NamedTuple

from gains.model import Direction, Model
from node.control.estimator import INLET, Estimator
from node.control.monitors import ChargeBalance, Repeats, Stall
from node.control.screening import plausible_ranges, screened, without
from node.control.smoothing import NoiseMeter, StepSmoother
from node.control.types import Estimate, Fault, Measurement

RIDE_THROUGH = 2  # unusable samples in a row that the estimate bridges
RECOVERY = 3  # good OCV samples in a row that end the counting of charge
CONTRADICTED_AFTER = 8  # samples in a row, which spikes do not reach
FROZEN_AFTER = 3  # samples with the PLC's heartbeat unchanged
UNMISSABLE_V = 0.004
SPIKE_MEMORY = 50  # samples
SPIKE_RATES = (0.02, 0.08)  # the shares at which the fault ends and begins
WEAK_PUMP_GAINS = (0.65, 0.7)  # the same for the pump's gain
# The doubt in a counted SOC: at first, and for each unit of SOC that is counted.
FIRST_DOUBT, DOUBT_PER_SOC = 0.02, 0.1
# Shares of the rated current.
REST_BELOW, ACTIVE_ABOVE = 0.01, 0.02
CURRENT_NOISE_GUESS, CURRENT_NOISE_FLOOR = 0.004, 0.0002

CURRENT = 2  # its place in a `Measurement`, after INLET and OUTLET
_SENSOR_FAULTS = Fault.INLET_OCV, Fault.OUTLET_OCV, Fault.CURRENT
_OCV_FAULTS = {Fault.INLET_OCV, Fault.OUTLET_OCV}
_MISLEADING = {Fault.CHARGE_BALANCE, Fault.PUMP_STALLED}  # what was learnt under them is wrong
_BLINDING = {Fault.LOCAL_CONTROL, *_MISLEADING}


class Trust(IntEnum):
    MEASURED = auto()
    BRIDGED = auto()  # predicted, for a sample or two
    COUNTED = auto()  # predicted from the current, while an OCV has failed
    STARTING = auto()  # nothing is known yet
    NONE = auto()  # if there is an estimate, it is a single reading: fit to show, not to control on


_LOST, _PREDICTED = (Trust.STARTING, Trust.NONE), (Trust.BRIDGED, Trust.COUNTED)


class Observation(NamedTuple):
    sample: Measurement | None
    estimate: Estimate | None
    trust: Trust
    faults: frozenset[Fault]


class Observer:
    def __init__(
        self, model: Model, sample_time_s: float, frozen_after: int = FROZEN_AFTER
    ) -> None:
        self._ranges = list(plausible_ranges(model).values())
        self._rated_a = rated_a = model.battery.limits.current_a
        self._frozen_after = frozen_after
        self.estimator = Estimator(model, sample_time_s)
        self.current = StepSmoother(
            NoiseMeter(CURRENT_NOISE_GUESS * rated_a, CURRENT_NOISE_FLOOR * rated_a)
        )
        self.direction = Direction.CHARGE  # of the latest current, kept through a rest
        self.resting = True
        self._repeats = Repeats(UNMISSABLE_V), Repeats(UNMISSABLE_V), Repeats()
        self._balance = ChargeBalance(model, sample_time_s)
        self._stall = Stall(model, sample_time_s)
        self._faults: frozenset[Fault] = frozenset()
        self._heartbeat: int | None = None
        self._still_for = 0  # each of these counts samples in a row
        self._unusable_for = 0
        self._good_for = 0
        self._off_for = 0
        self._doubt = 0.0  # above 0 while charge is being counted
        self._spike_rate = 0.0
        self._trust = Trust.STARTING

    def observe(self, sample: Measurement | None, flow_command: float) -> Observation:
        """`flow_command` is what the pump was told in the sample before."""
        estimator, current = self.estimator, self.current
        faults: set[Fault] = set()
        if sample:
            sample = self._vetted(sample, flow_command, faults)
        current_a = sample.current_a if sample else math.nan
        if has_current := not math.isnan(current_a):
            self._follow_current(current_a)
        else:
            current_a = current.value
        estimator.predict(flow_command, current_a, current.noise.deviation, self.resting)

        has_ocvs = sample is not None and faults.isdisjoint(_OCV_FAULTS)
        self._unusable_for = 0 if has_ocvs and has_current else self._unusable_for + 1
        self._good_for = 0 if self._unusable_for else self._good_for + 1
        trust = self._judge(sample, faults)
        if trust in _LOST:
            estimator.lose_track()
            self._doubt = 0.0
        if sample and has_ocvs and trust not in _PREDICTED and not self._corrected(sample):
            sample = sample._replace(inlet_ocv_v=math.nan, outlet_ocv_v=math.nan)
            trust = Trust.BRIDGED

        estimate = estimator.estimate(self._doubt)
        self._monitor(sample, estimate, flow_command, faults)
        self._faults = frozenset(faults)
        self._trust = trust if faults.isdisjoint(_BLINDING) else Trust.NONE
        return Observation(sample, estimate, self._trust, self._faults)

    def _vetted(
        self, sample: Measurement, flow_command: float, faults: set[Fault]
    ) -> Measurement | None:
        """The sample with each failed reading as NaN, or None if it is all stale."""
        still = sample.heartbeat is not None and sample.heartbeat == self._heartbeat
        self._heartbeat, self._still_for = sample.heartbeat, self._still_for + 1 if still else 0
        if self._still_for >= self._frozen_after:
            faults.add(Fault.PLC_FROZEN)
            return None
        if sample.watchdog_tripped:
            faults.add(Fault.PLC_WATCHDOG)
        if sample.local_control:
            faults.add(Fault.LOCAL_CONTROL)

        sample = screened(sample, self._ranges)
        for index, value in enumerate(sample[:3]):
            repeats = self._repeats[index]
            if not still and repeats.is_repeat(value):
                repeats.judge(*self._expected_of(index, value, flow_command))
            if repeats.stuck or math.isnan(value):
                sample = without(sample, index)
                faults.add(_SENSOR_FAULTS[index])
        return sample

    def _expected_of(self, index: int, value: float, flow_command: float) -> tuple[bool, float]:
        """Whether a reading should have moved in this sample, and by about how much."""
        if index == CURRENT:
            # A noiseless current may ramp and then stay put, and a PLC may round a small one to 0.
            return self.current.jitters and value != 0, 0.0
        if self.resting or flow_command <= 0:
            return False, 0.0
        change = self._balance.counted(self.current.value, 0.5)
        return True, change * self.estimator.volts_per_soc(index)

    def _follow_current(self, current_a: float) -> None:
        self.current.add(current_a)
        load = self.current.value / self._rated_a
        if abs(load) > ACTIVE_ABOVE:
            self.direction = Direction.CHARGE if load > 0 else Direction.DISCHARGE
            self.resting = False
        elif load * self.direction < REST_BELOW:
            self.resting = True

    def _judge(self, sample: Measurement | None, faults: set[Fault]) -> Trust:
        if not (faults.isdisjoint(_BLINDING) and self._faults.isdisjoint(_BLINDING)):
            return Trust.NONE
        if Fault.PLC_FROZEN in faults:
            return Trust.NONE
        if self._good_for >= (RECOVERY if self._doubt else 1):
            if self._doubt:
                self._doubt = 0.0
                self.estimator.lose_track()
            return Trust.MEASURED
        estimate, lasting = self.estimator.estimate(), self._unusable_for > RIDE_THROUGH
        if estimate is None or self._trust in _LOST:
            return Trust.NONE if lasting else self._trust
        if not lasting and not self._doubt:
            return Trust.BRIDGED
        if sample is None or math.isnan(sample.current_a):
            return Trust.NONE
        counted = abs(self._balance.counted(sample.current_a, estimate.outlet_soc))
        self._doubt = max(self._doubt, FIRST_DOUBT) + DOUBT_PER_SOC * counted
        return Trust.NONE if self._contradicted(sample, estimate) else Trust.COUNTED

    def _contradicted(self, sample: Measurement, estimate: Estimate) -> bool:
        """Whether the OCV that still works has left the count behind, as when the pump stalls."""
        inlet, outlet = self.estimator.read(sample)  # NaN for a failed one, which tests false
        inlet_off = abs(inlet - estimate.inlet_soc) > self._doubt / 2
        outlet_off = abs(outlet - estimate.outlet_soc) > self._doubt
        self._off_for = self._off_for + 1 if inlet_off or outlet_off else 0
        if self._off_for < CONTRADICTED_AFTER:
            return False
        if self._repeats[INLET].stuck:  # the sensor was right: the tank really stands still
            self._stall.inferred(0.0, self.direction * (outlet - estimate.inlet_soc))
        return True

    def _corrected(self, sample: Measurement) -> bool:
        believed = self.estimator.correct(sample)
        self._spike_rate += ((not believed) - self._spike_rate) / SPIKE_MEMORY
        return believed

    def _monitor(
        self,
        sample: Measurement | None,
        estimate: Estimate | None,
        command: float,
        faults: set[Fault],
    ) -> None:
        """Add the faults that take many samples to show."""
        driving = sample is not None and not sample.local_control
        if sample and driving and not math.isnan(sample.flow_l_per_s):
            self._stall.metered(sample.flow_l_per_s, command)
        if sample and estimate and self._good_for and not self._doubt:
            if driving and math.isnan(sample.flow_l_per_s):
                self._stall.inferred(
                    estimate.pump_gain, self.direction * (estimate.outlet_soc - estimate.inlet_soc)
                )
            if not math.isnan(sample.inlet_ocv_v):
                self._balance.add(*self.estimator.readings, sample.current_a)
        elif self._unusable_for > RIDE_THROUGH:
            self._balance.restart()

        was = self._faults
        if self._stall.stalled:
            faults.add(Fault.PUMP_STALLED)
        if self._balance.violated:
            faults.add(Fault.CHARGE_BALANCE)
        if self._spike_rate > SPIKE_RATES[Fault.OCV_SPIKES not in was]:
            faults.add(Fault.OCV_SPIKES)
        if estimate and estimate.pump_gain < WEAK_PUMP_GAINS[Fault.PUMP_WEAK in was]:
            faults.add(Fault.PUMP_WEAK)
        if faults and (faults - was) & _MISLEADING:
            self.estimator.forget_wear()
