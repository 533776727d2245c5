"""Keeps the energy totals, and what the estimators have learnt, across restarts."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from gains.battery.parameters import Battery
from gains.files import Record
from node.process.sample import Sample
from node.runtime.worker import Worker
from node.storage.state.energy import StoredEnergy, energy_path, latest_energy_path
from node.storage.state.files import overwrite, store
from node.storage.state.learnt import StoredLearnt, learnt_path

log = logging.getLogger(__name__)

SAVE_EVERY_S = 300.0
RETRY_S = 5.0
NOTE_TIMEOUT_S = 1.0
SAVE_TIMEOUT_S = 10.0


class Totals:
    def __init__(self, state_dir: Path, batteries: Mapping[str, Battery]) -> None:
        self._state_dir = state_dir
        self._batteries = batteries
        self._latest: dict[str, Sample] = {}
        self._notes = {unit: latest_energy_path(state_dir, unit) for unit in batteries}
        self._noted = _Files(overwrite, NOTE_TIMEOUT_S)
        self._saved = _Files(store, SAVE_TIMEOUT_S)

    @property
    def failed(self) -> bool:
        return self._noted.failed or self._saved.failed

    async def note(self, latest: Mapping[str, Sample]) -> None:
        """Call it before clients see these samples. No kill can then take a total back."""
        self._latest.update(latest)
        await self._noted.write(
            {self._notes[unit]: StoredEnergy.of(s.decision.energy) for unit, s in latest.items()}
        )

    async def run(self) -> None:
        while True:
            await asyncio.sleep(RETRY_S if self._saved.failed else SAVE_EVERY_S)
            await self.save()

    async def save(self) -> None:
        records: dict[Path, Record] = {}
        for unit, sample in self._latest.items():
            records[energy_path(self._state_dir, unit)] = StoredEnergy.of(sample.decision.energy)
            if learnt := sample.decision.learnt:
                stored = StoredLearnt.of(learnt, self._batteries[unit])
                records[learnt_path(self._state_dir, unit)] = stored
        await self._saved.write(records)

    async def close(self) -> None:
        """After a clean stop, the saved files alone hold the totals."""
        await self.save()
        if not self._saved.failed:
            with suppress(OSError):
                await self._noted.worker.do(self._remove_notes, NOTE_TIMEOUT_S)

    def _remove_notes(self) -> None:
        for unit in self._latest:
            self._notes[unit].unlink(missing_ok=True)


class _Files:
    """Writes the records that have changed, and with them those that it could not write before."""

    def __init__(self, put: Callable[[Path, Record], None], timeout_s: float) -> None:
        self.failed = False
        self.worker = Worker()
        self._put = put
        self._timeout_s = timeout_s
        self._given: dict[Path, Record] = {}
        self._unwritten: dict[Path, Record] = {}

    async def write(self, records: Mapping[Path, Record]) -> None:
        changed = {p: record for p, record in records.items() if record != self._given.get(p)}
        self._given |= changed
        self._unwritten |= changed
        if not self._unwritten:
            return
        batch = dict(self._unwritten)
        try:
            await self.worker.do(partial(self._put_all, batch), self._timeout_s)
        except OSError as error:
            if not self.failed:
                log.error("cannot store the totals: %s; control goes on", error.strerror)
            self.failed = True
        else:
            self._unwritten = {p: r for p, r in self._unwritten.items() if r is not batch.get(p)}
            self.failed = False

    def _put_all(self, records: Mapping[Path, Record]) -> None:
        failure = None
        for path, record in records.items():
            try:
                self._put(path, record)
            except OSError as error:
                failure = error  # which must not cost the other units their totals
        if failure:
            raise failure
