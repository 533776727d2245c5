"""What the front does each second: it retries what the disk refused, and raises the node's alarms."""

import asyncio
import logging
from collections.abc import Callable, Sequence, Set
from contextlib import suppress
from functools import partial

from gains.errors import UserError
from node.config.settings import Settings
from node.control.protection.table import RULES
from node.front.access import ServedPki, ServedUsers
from node.process.alarms import (
    CERTIFICATE_EXPIRING,
    ORDERS_UNKNOWN,
    STATE_DAMAGED,
    STORAGE_FAILED,
)
from node.runtime.worker import Worker
from node.station.recorder import Recorder
from node.station.station import Station
from node.station.totals import Totals
from node.storage.security.certificates import Identity
from node.storage.state.files import has_damaged_files

log = logging.getLogger(__name__)

PERIOD_S = 1.0
TIMEOUT_S = 5.0
FINDING_SAMPLES = 10  # that a loop may need after its start to detect a fault


class Housekeeping:
    def __init__(
        self,
        settings: Settings,
        stations: Sequence[Station],
        identity: Identity,
        pki: ServedPki,
        users: ServedUsers,
        recorder: Recorder,
        totals: Totals,
    ) -> None:
        self._settings, self._stations, self._identity = settings, stations, identity
        self._pki, self._users, self._recorder, self._totals = pki, users, recorder, totals
        self._worker = Worker()
        self._damaged = self._unreadable = False
        self._inherited: dict[Station, Set[str]] = {}

    async def start(self) -> None:
        checks = (station.orders.check_stored() for station in self._stations)
        await asyncio.gather(*checks, self._look_for_damage())

    async def poll_the_disk(self) -> None:
        """Until cancelled. These jobs may have to wait for it."""
        while True:
            await asyncio.sleep(PERIOD_S)
            await asyncio.gather(*(station.orders.retry_storing() for station in self._stations))
            await self._pki.refresh()
            with suppress(UserError):
                await self._users.refresh()
            await self._look_for_damage()

    async def report(self, say_alive: Callable[[], object]) -> None:
        """Until cancelled. These touch no disk."""
        warned = False
        while True:
            say_alive()
            if self._identity.expires_soon() and not warned:
                warned = True
                log.warning(
                    "the certificate expires on %s; run `vrb-node certificate --renew` and restart",
                    self._identity.certificate.not_valid_after_utc.date(),
                )
            for station in self._stations:
                await self._raise_alarms(station)
                if await station.alarms.end_overdue_shelving():
                    await station.show()
            await asyncio.sleep(PERIOD_S)

    async def keep_inherited(self, station: Station) -> None:
        """The loop's alarms that an earlier front raised stay active until `release`."""
        self._inherited[station] = station.active() - self._causes(station).keys()
        await station.set_node_alarms(station.active())

    async def release(self, station: Station, samples: int) -> None:
        """Once the loop has had the `samples` to find an alarm's cause, its word on it counts.

        So one that was acknowledged before a restart is not cleared and then raised anew.
        """
        if inherited := self._inherited.get(station):
            self._inherited[station] = {
                name
                for name in inherited & RULES.keys()
                if samples <= RULES[name].raise_after + FINDING_SAMPLES
            }
            await self._raise_alarms(station)

    async def _raise_alarms(self, station: Station) -> None:
        names = {name for name, present in self._causes(station).items() if present}
        await station.set_node_alarms(names.union(self._inherited.get(station, ())))

    def _causes(self, station: Station) -> dict[str, object]:
        unstored = self._recorder.failures or self._totals.failed or self._pki.unsaved
        orders_failed = any(each.orders.failed for each in self._stations)
        return {
            STORAGE_FAILED: unstored or orders_failed or self._unreadable,
            STATE_DAMAGED: self._damaged,
            CERTIFICATE_EXPIRING: self._identity.expires_soon(),
            ORDERS_UNKNOWN: not station.orders.standing.known,
        }

    async def _look_for_damage(self) -> None:
        look = partial(has_damaged_files, self._settings.state_dir)
        try:
            self._damaged, self._unreadable = await self._worker.do(look, TIMEOUT_S), False
        except OSError:
            self._unreadable = True
