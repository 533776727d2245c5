"""Passes the loop's samples to the stations, and tells the loop which of them are on disk."""

import asyncio
import marshal
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from node.front.handover import Handover
from node.front.housekeeping import Housekeeping
from node.process.sample import Sample
from node.process.snapshot import Snapshot
from node.runtime.channel import Channel, Message
from node.runtime.pacing import Speed, period_s
from node.station.recorder import Recorder
from node.station.station import Station
from node.station.totals import Totals
from node.storage.history.database import History

CONFIRM_S = 1.0
TIMEOUT_S = 5.0  # for the history, at the start
SHOW_GAP_S = 0.02  # between batches of samples, which leaves time for clients
SHOWN_BACKLOG = 20  # samples of one unit
SILENCE_CHECK_S = 0.1


class Relay:
    def __init__(
        self,
        channel: Channel,
        speed: Speed,
        stations: Sequence[Station],
        recorder: Recorder,
        totals: Totals,
        housekeeping: Housekeeping,
    ) -> None:
        self._channel, self._speed, self._stations = channel, speed, stations
        self._recorder, self._totals, self._housekeeping = recorder, totals, housekeeping
        self._taken = 0  # the number of the last sample

    async def catch_up(self, waiting: list[Message], since: float | None) -> None:
        """Before any client is served, so that none sees values older than it has had.

        `since` is when the node started, if another front has served it before this one.
        """
        samples: list[list[Sample]] = [[] for _ in self._stations]
        for unit, sample in await self._unpack(waiting):
            samples[unit].append(sample)
        handovers = [Handover(own, {}) for own in samples]
        with suppress(OSError, sqlite3.Error):
            async with asyncio.timeout(TIMEOUT_S):
                await self._recorder.flush(always=True)
                handovers = await self._recorder.query(partial(self._inherit, samples, since))
        for station, (unstored, conditions) in zip(self._stations, handovers, strict=True):
            station.conditions.restore(conditions)
            await self._housekeeping.keep_inherited(station)
            for sample in unstored:
                await self._deliver(station, sample)
        self._taken = waiting[-1][0] if waiting else 0

    async def run(self) -> None:
        """Until the channel ends.

        Silence is judged after the channel is read, so a delay of our own is not taken for it.
        """
        silent_after_s = {}
        for station in self._stations:
            period = period_s(station.settings.sample_time_s, self._speed)
            timeout_s = station.settings.timeout_s(self._speed)
            silent_after_s[station] = max(2.5 * period, period + 2 * timeout_s)
            station.heard_at = time.monotonic()
        while True:
            asked_at, messages = time.monotonic(), None
            with suppress(TimeoutError):
                async with asyncio.timeout(SILENCE_CHECK_S):
                    messages = await self._channel.receive()
            if messages == []:
                return
            if messages:
                await self._take(messages)
            for station in self._stations:
                if asked_at - station.heard_at > silent_after_s[station]:
                    await station.fall_silent()
            await asyncio.sleep(SHOW_GAP_S)

    async def confirm(self) -> None:
        """Until cancelled. The loop keeps each sample until it hears of it from here."""
        while True:
            await asyncio.sleep(CONFIRM_S)
            taken = self._taken
            if await self._recorder.written():
                self._channel.send("stored", taken)

    async def _take(self, messages: list[Message]) -> None:
        """All samples are recorded. A fast simulation's, and a long backlog's, are not all shown."""
        show_all = self._speed == 1 and len(messages) / len(self._stations) <= SHOWN_BACKLOG
        samples = await self._unpack(messages)
        latest = dict(samples)
        for unit, sample in samples:
            await self._deliver(self._stations[unit], sample)
            if show_all or sample is latest[unit]:
                await self._stations[unit].show()
        self._taken = messages[-1][0]

    async def _deliver(self, station: Station, sample: Sample) -> None:
        await station.take(Snapshot.of(sample))
        await self._housekeeping.release(station, sample.heartbeat)

    async def _unpack(self, messages: list[Message]) -> list[tuple[int, Sample]]:
        """Each with its unit. Their totals are in the state folder when this returns."""
        contents = (marshal.loads(data) for _, data in messages)
        samples = [(unit, Sample.unpacked(packed)) for unit, packed in contents]
        await self._totals.note({self._stations[i].name: s for i, s in dict(samples).items()})
        return samples

    def _inherit(
        self, samples: Sequence[Sequence[Sample]], since: float | None, history: History
    ) -> list[Handover]:
        pairs = zip(self._stations, samples, strict=True)
        return [Handover.read(history, station.name, own, since) for station, own in pairs]
