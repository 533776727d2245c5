"""What the page asks of the history: a trend, the same as a CSV file, and past events."""

import io
import math
import sqlite3
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from aiohttp import web

from gains.tabular.spreadsheet import write_csv
from node.process.analog import Analog
from node.process.signals import SIGNALS
from node.runtime.times import iso_time
from node.station.recorder import Recorder
from node.station.station import Station
from node.storage.history.database import History, Span

T = TypeVar("T")

TRENDED = (
    *("StateOfCharge", "Current", "Conversion", "ActiveSetpoint", "Flow"),
    *("ChargeCurrentLimit", "DischargeCurrentLimit", "PumpGain"),
)
DOWNLOADED = (*TRENDED, "FlowCommand", "StackVoltage", "Temperature", "Power")
TREND_POINTS, DOWNLOAD_POINTS = 600, 3600
LONGEST_TREND_S = 86_400
PAST_EVENTS = 100


class Records:
    def __init__(self, recorder: Recorder, station: Callable[[web.Request], Station]) -> None:
        """`station` gives the one that a request names, if its user may see it."""
        self._recorder, self._station = recorder, station

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/units/{unit}/trend", self._trend),
            web.get("/api/units/{unit}/trend.csv", self._download),
            web.get("/api/units/{unit}/events", self._events),
        ]

    async def _trend(self, request: web.Request) -> web.Response:
        """A page that has been `watching` has the latest values already."""
        station, seconds = self._station(request), _seconds(request)
        step_s, latest = seconds / TREND_POINTS, "watching" not in request.query
        rows = await self._read(_means(station, TRENDED, seconds, step_s), latest)
        spacing_s = max(step_s, station.recorded_every_s)
        return web.json_response(
            {"columns": ["time", "uncertain", *TRENDED], "rows": rows, "spacing_s": spacing_s}
        )

    async def _download(self, request: web.Request) -> web.Response:
        station, seconds = self._station(request), _seconds(request)
        rows = await self._read(_means(station, DOWNLOADED, seconds, seconds / DOWNLOAD_POINTS))
        header = ["time", *map(_title, DOWNLOADED), "estimates_uncertain"]
        text = io.StringIO()
        write_csv(text, [header, *((iso_time(t or 0), *rest, unsure) for t, unsure, *rest in rows)])
        name = f'attachment; filename="{station.name}-trend.csv"'
        return web.Response(
            text=text.getvalue(), content_type="text/csv", headers={"Content-Disposition": name}
        )

    async def _events(self, request: web.Request) -> web.Response:
        name, newest_first = self._station(request).name, Span(math.inf, -math.inf)
        found = await self._read(
            lambda history: list(history.events(name, newest_first, PAST_EVENTS)), latest=False
        )
        shown = ("id", "time", "kind", "message", "severity", "active", "acknowledged", "user")
        return web.json_response([{key: vars(event)[key] for key in shown} for _, event in found])

    async def _read(self, read: Callable[[History], T], latest: bool = True) -> T:
        try:
            return await self._recorder.query(read, latest)
        except sqlite3.Error:
            raise web.HTTPServiceUnavailable(text="The history cannot be read.") from None


def _seconds(request: web.Request) -> int:
    text = request.query.get("seconds", "")
    if not text.isdecimal() or len(text) > 9 or not 1 <= int(text) <= LONGEST_TREND_S:
        raise web.HTTPBadRequest(text=f"Give seconds, from 1 to {LONGEST_TREND_S}.")
    return int(text)


def _means(
    station: Station, names: Sequence[str], seconds: int, step_s: float
) -> Callable[[History], list[tuple[float | None, ...]]]:
    end = time.time()
    return lambda history: history.means(station.name, names, end - seconds, end, step_s)


def _title(name: str) -> str:
    kind = SIGNALS[name].kind
    symbol = kind.unit.symbol if isinstance(kind, Analog) else "1"
    return name if symbol == "1" else f"{name} ({symbol})"
