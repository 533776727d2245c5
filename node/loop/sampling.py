"""One battery's sample loop: read, decide, write, hand over."""

import asyncio
import logging
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from gains.battery.model import clamp
from gains.design.table import GainTable
from node.config.settings import UnitSettings
from node.control.containment import Contained
from node.control.controller import Controller
from node.control.debounce import verdict
from node.control.protection.faults import Faults
from node.control.types import Button, Decision, Energy, Fault, Learnt, Orders, State
from node.loop.stopwatch import Stopwatch
from node.modbus.codec import Codec
from node.modbus.line import Lines
from node.modbus.link import PlcLink, ShadowLink
from node.modbus.requests import LinkError
from node.process.alarms import ALARMS
from node.process.sample import Sample
from node.runtime.pacing import Metronome, Speed, period_s
from node.runtime.tasks import being_cancelled

log = logging.getLogger(__name__)

RETRY_S = (0.1, 1.0)  # the least and the most time between attempts to reach a lost PLC
FAST_SIMULATION_BELOW_S = 0.1  # such a period raises no Overrun
CLOCK_STEP_S = 2.0


class SampleLoop:
    def __init__(
        self,
        settings: UnitSettings,
        table: GainTable,
        orders: Orders,
        speed: Speed,
        energy: Energy | None = None,
        learnt: Learnt | None = None,
        lines: Lines | None = None,
    ) -> None:
        self.name = settings.unit
        self.orders = orders
        self.period_s = period_s(settings.sample_time_s, speed)
        make = partial(
            Controller,
            table,
            frozen_after=settings.modbus.frozen_after_samples,
            outlet_fitted=settings.modbus.is_fitted("outlet_ocv"),
            standby_after_s=settings.standby_after_s,
            converter_delay_s=settings.converter_delay_s,
            shadow=settings.shadow,
        )
        self._controller = Contained(make, energy or Energy(), learnt, self._report_error)
        self._stopwatch = Stopwatch(self.period_s, simulated=speed != 1)
        codec = Codec(settings.modbus, table.battery)
        link = ShadowLink if settings.shadow else PlcLink
        self._link = link(settings.plc, codec, settings.timeout_s(speed), self.period_s, lines)
        self._metronome = Metronome(self.period_s)
        self._overruns_matter = speed == 1 or self.period_s >= FAST_SIMULATION_BELOW_S
        self._faults = Faults()  # those that only the link and the clocks show
        self._alarms: list[str] = []
        self._heartbeat = self._link_errors = self._missed = 0
        self._clock_offset_s = time.time() - time.monotonic()
        self._decision: Decision | None = None
        self._link_up: bool | None = None

    def press(self, button: Button) -> None:
        self._controller.press(button)

    async def run(self, publish: Callable[[Sample], None], delay_s: float = 0.0) -> None:
        """Until cancelled. `publish` must not block."""
        try:
            await asyncio.sleep(delay_s)
            self._metronome.restart()
            while not being_cancelled():
                try:
                    publish(await self.sample())
                except Exception as error:  # whatever it is, the other units must go on
                    self._controller.fail(error)
                    self._link.close()
                    await asyncio.sleep(RETRY_S[0])
                await self._wait()
        finally:
            await self.part()

    async def sample(self) -> Sample:
        began = time.monotonic()
        self._heartbeat += 1
        measurement, problem = None, None
        try:
            measurement = await self._link.read()
        except LinkError as error:
            problem = error
        except Exception as error:
            self._controller.fail(error)
        periods = self._stopwatch.lap(measurement.heartbeat if measurement else None)
        read_at = time.time()
        offset_s = read_at - time.monotonic()
        self._decision = decision = self._controller.step(measurement, self.orders, periods)
        if self._link.reachable:
            try:
                await self._link.write(decision.command, self._heartbeat)
            except LinkError as error:
                problem = problem or error
            except Exception as error:
                self._controller.fail(error)
        self._report_link(problem)
        self._update_alarms(decision.faults, offset_s)
        return Sample(
            decision,
            read_at,
            problem is None and Fault.PLC_FROZEN not in decision.faults,
            self._alarms,
            self._heartbeat,
            time.monotonic() - began,
            self._metronome.lateness_s,
            self._metronome.missed,
            self._link_errors,
        )

    async def _wait(self) -> None:
        """With the PLC lost, neither a fast simulation spins nor a long sample time delays its return."""
        retry_s = clamp(self.period_s, *RETRY_S)
        lost = not self._link_up and self._decision and self._decision.state is State.FAULT
        if lost and retry_s != self.period_s:
            await asyncio.sleep(retry_s)
            self._metronome.restart()
        else:
            await self._metronome.wait()

    def _report_error(self, error: Exception) -> None:
        place = traceback.extract_tb(error.__traceback__)[-1]
        log.error(
            "%s: %r at %s:%s; falling back, and starting a fresh controller. Please report this",
            *(self.name, error, place.filename, place.lineno),
        )

    def _report_link(self, problem: LinkError | None) -> None:
        """Log changes only."""
        if not problem and not self._link_up:
            log.info("%s: PLC at %s: connected", self.name, self._link.url)
        elif problem and self._link_up is not False:
            log.warning(
                "%s: PLC at %s: %s; values are Bad, retrying", self.name, self._link.url, problem
            )
        self._link_up = problem is None
        self._link_errors += problem is not None

    def _update_alarms(self, faults: frozenset[str], clock_offset_s: float) -> None:
        missed = self._metronome.missed
        overrun = missed > self._missed and bool(self._link_up) and self._overruns_matter
        stepped = abs(clock_offset_s - self._clock_offset_s) > CLOCK_STEP_S
        self._clock_offset_s, self._missed = clock_offset_s, missed
        self._faults.update(
            {
                Fault.LINK_LOST: verdict(not self._link_up),
                Fault.SECOND_WRITER: verdict(self._link.has_second_writer),
                Fault.OVERRUN: verdict(overrun),
                Fault.CLOCK_STEP: verdict(stepped),
            }
        )
        before, self._alarms = self._alarms, sorted(map(str, faults | self._faults.active))
        if self._alarms == before:
            return
        for name in set(before).symmetric_difference(self._alarms) - {Fault.LINK_LOST}:
            if name in self._alarms:
                log.warning("%s: alarm %s: %s", self.name, name, ALARMS[name].message)
            else:
                log.info("%s: alarm %s has cleared", self.name, name)

    async def part(self) -> None:
        """Stop the current now, rather than five samples later by the PLC's watchdog."""
        if self._decision and self._link.reachable:
            last = self._decision.command._replace(charge_limit_a=0.0, discharge_limit_a=0.0)
            with suppress(LinkError):
                await self._link.write(last, self._heartbeat + 1)
        self._link.close()
