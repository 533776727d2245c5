"""The faults that take many samples to show."""

import math

from gains.battery.model import Model
from node.control.estimator import MAX_REJECTED, Estimator, Regime
from node.control.first_look import FirstLook
from node.control.health import Health
from node.control.monitors import ChargeBalance, Swap
from node.control.nominal import Nominal
from node.control.screening import INLET_FAILED, OUTLET_FAILED
from node.control.stall import MeteredStall, StarvedStack
from node.control.still_tank import Pumping, StillTank
from node.control.types import Fault, Learnt
from node.control.washout import Washout
from node.control.wear_filter import INLET
from node.points.measurement import Measurement

SPIKE_MEMORY = 50  # samples
SPIKES_BEGIN, SPIKES_END = 0.08, 0.02  # shares of the samples
WEAK_BELOW, STRONG_ABOVE = 0.65, 0.7  # the pump's gain
THICKENS_PER_K = 0.0285  # the electrolyte's viscosity, by Hoffmann (2018)
WEAK_SEEN = (0.2, 0.8)  # the SOC; nearer the ends, an error in the OCV curve passes for it
WEAK_WASHOUTS = 3.0  # for which it must stay low; the first minutes of a current mislead the filter


class Diagnosis:
    def __init__(
        self, model: Model, sample_time_s: float, estimator: Estimator, learnt: Learnt
    ) -> None:
        self.nominal = Nominal(model)
        self.first_look = FirstLook(model, self.nominal, estimator.outlet_fitted)
        self.balance = ChargeBalance(model, self.nominal)
        self.tank = StillTank(model, self.nominal, estimator.cells[INLET])
        self.health = Health(model, learnt.imbalance, learnt.capacity_factor)
        self._estimator = estimator
        self._usual_c = model.battery.electrolyte.temperature_c
        self._meter = MeteredStall(model, sample_time_s)
        self._starved = StarvedStack(model)
        self._washout = Washout(model, self.nominal)
        self._swap = Swap(model, self.nominal)
        self._spike_rate = self._low_washouts = 0.0
        self._spikes_in_a_row = 0
        self._spiky = self._weak = False

    def note_spike(self, spike: bool) -> None:
        self._spike_rate += (spike - self._spike_rate) / SPIKE_MEMORY
        self._spikes_in_a_row = self._spikes_in_a_row + 1 if spike else 0
        if self._spikes_in_a_row == MAX_REJECTED and not self.first_look.is_over:
            self._spike_rate = 0.0  # what stood in the stack is passing the cell
        self._spiky = self._spike_rate > (SPIKES_END if self._spiky else SPIKES_BEGIN)

    def watch_pump(
        self, sample: Measurement, command: float, resting: bool, bridged: bool, seconds: float
    ) -> None:
        """A pump that is off or not ours is not judged, so Off is also how to try a stalled one again."""
        if sample.local_control:
            command = 0.0
        self._meter.add(sample.flow_l_per_s, command, seconds)
        starved = not bridged and self._starved.shows_stall(sample, command, seconds)
        tank, washout = self.tank, self._washout
        washout.add(None if tank.state is Pumping.RUNNING else self._gap(sample), seconds)
        unknown = math.isnan(sample.current_a) and not (bridged or tank.state is Pumping.STALLED)
        if unknown or not command or not math.isnan(sample.flow_l_per_s):
            tank.restart()
        elif starved or self._outlet_shows_stall(resting):
            tank.restart(Pumping.STALLED)
        elif washout.shows_flow():
            tank.restart()
        else:
            tank.add(sample.inlet_ocv_v, resting, seconds)

    def watch_charge(self, believed: bool, seconds: float) -> None:
        """The twin stands in for a spike, or for a sample that is bridged."""
        estimator, twin = self._estimator, self._estimator.twin
        if estimator.regime is not Regime.CIRCULATING:
            self.balance.wait(seconds)
            self.health.interrupt(seconds)
            return
        inlet, outlet = estimator.readings if believed else twin.cell_socs()
        if math.isnan(outlet):
            outlet = inlet + self.nominal.gap
        if believed:
            self._swap.add(inlet, outlet)
        self.balance.add(inlet, outlet, self.first_look.unseen_loss, seconds)
        self.health.add(inlet, outlet, self.nominal.counted, estimator.celsius, seconds)

    def interrupt(self) -> None:
        """The readings cannot be held against the charge for now."""
        self.balance.restart()
        self.health.interrupt()

    def faults(self, sensor_faults: set[str], pump_off: bool) -> set[str]:
        """Rewiring a cell fails it for a while, which clears a swap, as does Off."""
        if INLET_FAILED in sensor_faults and self.tank.state is not Pumping.STALLED:
            self.tank.restart()
        if pump_off or INLET_FAILED in sensor_faults or OUTLET_FAILED in sensor_faults:
            self._swap.clear()
        self._judge_the_gain()
        found = {
            Fault.PUMP_STALLED: self._meter.stalled or self.tank.state is Pumping.STALLED,
            Fault.CHARGE_BALANCE: self.balance.violated,
            Fault.OCVS_SWAPPED: self._swap.swapped,
            Fault.OCV_SPIKES: self._spiky,
            Fault.PUMP_WEAK: self._weak,
            Fault.IMBALANCE: self.health.alarm,
        }
        return {fault for fault, present in found.items() if present}

    def _outlet_shows_stall(self, resting: bool) -> bool:
        """It has run away, or stays open once the test has cut the current, as near a shut-off."""
        tank, washout = self.tank, self._washout
        ran_away = tank.state is Pumping.HELD and not tank.restless and washout.shows_stall()
        return ran_away or (resting and tank.well_flushed and washout.stays_open())

    def _gap(self, sample: Measurement) -> float:
        """NaN without the current too, which could explain any change."""
        inlet, outlet = self._estimator.read(sample)
        return math.nan if math.isnan(sample.current_a) else outlet - inlet

    def _judge_the_gain(self) -> None:
        """What cold takes from the flow is not the pump's fault."""
        twin, colder_k = self._estimator.twin, max(self._usual_c - self._estimator.celsius, 0.0)
        # A low gain beside a high concentration may be neither.
        gain = max(twin.pump, twin.pump / twin.strength) * math.exp(THICKENS_PER_K * colder_k)
        low = gain < (STRONG_ABOVE if self._weak else WEAK_BELOW)
        washouts = self.nominal.washouts * (WEAK_SEEN[0] < twin.inlet < WEAK_SEEN[1])
        self._low_washouts = self._low_washouts + washouts if low else 0.0
        self._weak = self._low_washouts >= WEAK_WASHOUTS
