"""The check of one battery: reach each device, watch the map, correct it, and compare what it says."""

import asyncio
from collections.abc import Collection
from contextlib import closing
from statistics import median

from gains.battery.model import Model
from node.modbus.check.bad_inputs import report_bad_input
from node.modbus.check.behaviour import check_status, check_whole_reads
from node.modbus.check.corrections import (
    correct_alone,
    correct_together,
    hint_for_plausible,
    inputs_on,
)
from node.modbus.check.findings import Findings, Problem, changed
from node.modbus.check.outputs import check_outputs
from node.modbus.check.polarity import check_polarity
from node.modbus.check.reach import find_unit, other_connections, probes, silence
from node.modbus.check.survey import LEAST_TIMEOUT_S, Pause, Survey
from node.modbus.check.validator import Validator
from node.modbus.check.watching import heartbeat_places, row, watch
from node.modbus.line import Line
from node.modbus.registers import RegisterMap
from node.modbus.requests import HungUp, LinkError, NoConnection, NotThere, Unreachable
from node.points.plc import INPUTS
from node.runtime.addresses import SerialLine, parse_plc, speaks_rtu


class Inspection:
    """`neighbours` are the unit ids of other batteries on the line."""

    def __init__(
        self,
        url: str,
        layout: RegisterMap,
        model: Model,
        sample_time_s: float,
        timeout_s: float,
        neighbours: Collection[int] = (),
        pause: Pause = asyncio.sleep,
    ) -> None:
        self._url, self._where, self._tau = url, parse_plc(url), sample_time_s
        self._given = self._layout = layout  # the second is corrected as we go
        self._neighbours = {*neighbours, *[0] * speaks_rtu(self._where)}
        self._survey = Survey(Line(self._where), timeout_s, layout.frame_gap_ms / 1000, pause)
        self._judge = Validator(model, self._survey)
        self._findings = Findings()

    @property
    def reply_s(self) -> float:
        """How long a reply takes as a rule."""
        return median(self._survey.replies_s or [0.0])

    async def run(self) -> Findings:
        try:
            with closing(self._survey):
                if all([await self._reach(unit_id) for unit_id in self._unit_ids()]):
                    await self._examine()
        except NoConnection as error:
            cure = "the port" if isinstance(self._where, SerialLine) else "the address and cable"
            self._advise(Problem(f"PLC at {self._url}: {error}; check {cure}"))
        return self._findings

    async def _reach(self, unit_id: int) -> bool:
        """Whether it answers, be it under another id."""
        requests = probes(self._layout, unit_id)
        try:
            if (error := await silence(self._survey, requests)) is None:
                return True
        except HungUp as hung_up:
            error = hung_up
        is_mute = not isinstance(error, NotThere)
        if is_mute and unit_id == self._layout.unit_id and await self._find_manner(unit_id):
            return False
        if type(error) in (Unreachable, NotThere) and await self._find_unit(unit_id):
            return True
        self._advise(Problem(f"PLC at {self._url}, unit {unit_id}: {self._cure_for(error)}"))
        return False

    def _cure_for(self, error: LinkError) -> str:
        if not isinstance(error, Unreachable):
            return f"{error}; check the device's Modbus settings, and for another master"
        if isinstance(error, HungUp):
            return (
                f"{error}; check modbus.unit_id, and that no other client has its only connection"
            )
        if isinstance(error, NotThere):
            return f"{error}, and that the device is on"
        line = ", and the line's wiring" if speaks_rtu(self._where) else ""
        return f"{error}; check modbus.unit_id, that the device is on{line}"

    async def _find_manner(self, unit_id: int) -> bool:
        self._survey.close()
        for url in other_connections(parse_plc(self._url)):
            timeout_s = LEAST_TIMEOUT_S if url.startswith("rtu:") else self._survey.timeout_s
            with closing(Survey(Line(parse_plc(url)), timeout_s, 0, self._survey.pause)) as survey:
                try:
                    if await silence(survey, probes(self._layout, unit_id)[:1], tries=1):
                        continue
                except NoConnection:
                    continue
            text = f'PLC at {self._url}: it speaks another way; set plc = "{url}"'
            self._findings.problems.append(Problem(text, {"plc": url}))
            return True
        return False

    async def _find_unit(self, unit_id: int) -> bool:
        if not inputs_on(self._layout, unit_id):
            return False
        skipped = {*self._neighbours, *self._unit_ids()}
        return self._advise(await find_unit(self._judge, self._layout, unit_id, skipped))

    async def _examine(self) -> None:
        validator, findings = self._judge, self._findings
        await watch(self._survey, self._layout, self._tau)
        findings.table = [
            await row(validator, self._layout, name) for name in self._layout.points()
        ]
        if await self._bad_inputs():
            await self._mend()
        for name in await self._bad_inputs():
            if await validator.may_be_drained(self._layout, name):
                findings.notes.append(f"{name} is low, as after a rest without flow; run the pump")
            else:
                await report_bad_input(validator, self._layout, name, findings)
        for name in sorted(await validator.good(self._layout)):
            if hint := await hint_for_plausible(validator, self._layout, name):
                findings.hints.append(hint)
        self._advise(await check_whole_reads(self._survey, self._layout))
        self._advise(await check_polarity(validator, self._layout))
        await check_outputs(validator, self._layout, self._common_shift(), findings)
        await check_status(validator, self._layout, findings)

    async def _mend(self) -> None:
        """Then the corrected map is watched in turn, and advice that does not hold up is taken back."""
        validator, problems = self._judge, self._findings.problems
        if "plc_heartbeat" in await self._bad_inputs():
            await watch(self._survey, self._layout, self._tau, heartbeat_places(self._layout))
        for unit_id in self._unit_ids():
            if self._advise(await correct_together(validator, self._layout, unit_id)):
                continue
            names = inputs_on(self._layout, unit_id)
            if not any([await self._survey.values(self._layout, name) for name in names]):
                await self._find_unit(unit_id)
        before, first = self._layout, len(problems)
        for name in INPUTS:
            if name in await self._bad_inputs():
                self._advise(await correct_alone(validator, self._layout, name))
        if self._layout is not self._given:
            await watch(self._survey, self._layout, self._tau)
            advice, bad = problems[first:], await self._bad_inputs()
            self._layout, problems[first:] = before, []
            for problem in advice:
                if not problem.changes.keys() & bad:
                    self._advise(problem)

    def _advise(self, problem: Problem | None) -> bool:
        if problem:
            self._findings.problems.append(problem)
            self._layout = changed(self._layout, problem.changes)
        return problem is not None

    def _unit_ids(self) -> list[int]:
        """The PLC's first."""
        unit_ids = {point.unit_id or 0 for point in self._layout.points().values()}
        return sorted(unit_ids, key=lambda unit_id: (unit_id != self._layout.unit_id, unit_id))

    def _common_shift(self) -> int:
        """By which all the inputs' registers have been moved, if by one."""
        now = self._layout.points(INPUTS)
        shifts = {now[n].address - p.address for n, p in self._given.points(INPUTS).items()}
        return shifts.pop() if shifts in ({1}, {-1}) else 0

    async def _bad_inputs(self) -> list[str]:
        good = await self._judge.good(self._layout)
        return [name for name in self._layout.points(INPUTS) if name not in good]
