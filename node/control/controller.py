"""One step from a measurement to a command. The service, the studies and the tests all call it.

A shadow does all the same, but its estimate follows the pump as somebody else drives it.
"""

from collections.abc import Collection

from gains.battery.losses import LossModel
from gains.battery.model import Model
from gains.design.table import GainTable
from node.control.diagnostics.monitors import Monitors
from node.control.estimation.cell_voltage import CellVoltage
from node.control.estimation.observation import Basis, InForce, Phase
from node.control.estimation.observer import Observer
from node.control.flow.driver import Law, PumpDriver
from node.control.flow.economy import Economy
from node.control.flow.law import law_for
from node.control.flow.standby import Standby
from node.control.protection.guard import Guard
from node.control.protection.table import RULES
from node.control.reporting.report import Reporter
from node.control.sensors.screen import FROZEN_AFTER, Screen
from node.control.types import Button, Decision, Energy, Learnt, Mode, Orders, Reaction
from node.points.measurement import Measurement
from node.points.plc import CONVERTER_DELAY_S, WATCHDOG_SAMPLES

LONGEST_GAP_S, LONGEST_GAP_PERIODS = 30.0, 10  # beyond both, nobody knows what happened meanwhile


class Controller:
    def __init__(
        self,
        table: GainTable,
        law: Law | None = None,
        frozen_after: int = FROZEN_AFTER,
        energy: Energy | None = None,
        learnt: Learnt | None = None,
        faults: Collection[str] = (),
        outlet_fitted: bool = True,
        standby_after_s: float | None = None,
        converter_delay_s: float = CONVERTER_DELAY_S,
        shadow: bool = False,
    ) -> None:
        """`law` replaces the table's own, for a study. `faults` stand until they are seen to go."""
        self.model = model = Model(table.battery)
        self._tau = tau = table.sample_time_s
        self._shadow = shadow
        losses = LossModel(model, table.battery.losses) if table.battery.losses else None
        cell, economy = CellVoltage(model, losses), Economy(losses, tau) if losses else None
        self._screen = Screen(model, frozen_after, outlet_fitted)
        self._observer = Observer(model, cell, outlet_fitted, learnt)
        self._monitors = Monitors(model, round(converter_delay_s / tau), faults)
        self._guard = Guard(model, cell, outlet_fitted, faults)
        limiters = self._guard.limiters
        self._standby = Standby(model, None if shadow else standby_after_s)
        self._pump = PumpDriver(table, law or law_for(table), limiters, economy, shadow)
        self._reporter = Reporter(model, losses, cell, limiters, energy or Energy(), shadow)
        blind = self._guard.faults.reaction >= Reaction.FALLBACK
        self._now = InForce(model.max_flow, basis=Basis.NONE) if blind else InForce(model.min_flow)
        self._pressed: set[Button] = set()

    def press(self, button: Button) -> None:
        """It acts in the next step."""
        self._pressed.add(button)

    def step(self, sample: Measurement | None, orders: Orders, periods: float = 1) -> Decision:
        """`sample` is None when the PLC could not be read. `periods` have passed since the last step."""
        sample, seconds = self._catch_up(sample, periods)
        now, faults, standby, pump = self._now, self._guard.faults, self._standby, self._pump
        pressed, self._pressed = self._pressed, set()
        off = not now.flow if self._shadow else orders.mode is Mode.OFF
        if reset := off or Button.RESET_ALARMS in pressed:
            self._monitors.reset(faults.active)

        scan = self._screen.read(sample, now.flow, now.phase is not Phase.RUNNING, seconds)
        seen = self._observer.observe(scan, now, seconds)
        found = self._monitors.judge(scan, seen, now, seconds)
        elapsed = 1, seconds, now.flow * seconds / self.model.stack_l
        for fault in faults.update(found.verdicts, elapsed, reset):
            if RULES[fault].unlearns:
                self._observer.unlearn()
        permit = self._guard.permit(scan, seen, found, seconds)

        off |= permit.reaction is Reaction.STOP_PUMPS and not self._shadow
        spare = orders.mode >= Mode.AUTO and Button.WAKE not in pressed and not scan.pump_wanted
        blind = permit.reaction >= Reaction.FALLBACK
        standby.advance(seen, blind, off, spare, seconds)
        pump.drive(orders, seen, permit, standby.phase, seconds)

        pumping = pump.flow and seen.pumped >= self.model.min_flow / 2
        limits = self._guard.limits(permit, standby.opening if pumping else None, self._tau)
        flow, ours = (now.flow, None) if self._shadow else (pump.flow, self._guard.limits_a)
        self._now = InForce(flow, ours, standby.phase, permit.basis, permit.pump_on_test)
        return self._reporter.report(
            orders, scan, seen, permit, limits, pump, standby.phase, seconds
        )

    def _catch_up(
        self, sample: Measurement | None, periods: float
    ) -> tuple[Measurement | None, float]:
        """Find what has driven the pump since the last step, and for how many seconds."""
        if periods > LONGEST_GAP_PERIODS and periods * self._tau > LONGEST_GAP_S:
            self._observer.lose_track()
            periods = WATCHDOG_SAMPLES  # for which current flowed on without us
        if sample and self._shadow:
            sample = self._watch_the_pump(sample)
        elif sample and sample.watchdog_tripped:
            self._pump.overruled()
            self._now = self._now._replace(flow=self._pump.flow)
            periods = min(periods, WATCHDOG_SAMPLES)
        return sample, periods * self._tau

    def _watch_the_pump(self, sample: Measurement) -> Measurement:
        """To a shadow, it is no fault that the PLC misses its heartbeat or is in charge itself."""
        reference = sample.pump_in_force
        if sample.watchdog_tripped and not reference:  # nobody writes, so the PLC runs it flat out
            reference = self.model.battery.pump.max_v
        if known := reference >= 0:
            self._now = self._now._replace(flow=reference and self.model.pump_flow(reference))
        return sample._replace(
            watchdog_tripped=False, local_control=not known, pump_in_force=reference
        )
