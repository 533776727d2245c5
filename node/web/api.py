"""What the operator page asks for. It changes things only through `Station`, as OPC UA does."""

import time
from collections.abc import Sequence
from typing import Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError

from node.control.types import Mode, State
from node.process.alarms import ALARMS
from node.process.analog import Analog
from node.process.events import Event
from node.process.signals import SIGNALS, label
from node.station.orders import EXPLANATIONS, Outcome
from node.station.recorder import Recorder
from node.station.station import Station
from node.web.guard import Guard
from node.web.records import Records
from node.web.sentence import HELD_BY, sentence

B = TypeVar("B", bound=BaseModel)

OVERVIEW = ("State", "Mode", "StateOfCharge", "Current", "Conversion", "ActiveSetpoint", "Flow")
NAMES = {
    **{kind.__name__: [label(member) for member in kind] for kind in (Mode, State)},
    **{name: list(HELD_BY.values()) for name in ("ChargeLimitedBy", "DischargeLimitedBy")},
}


class Login(BaseModel):
    name: str
    password: str


class Write(BaseModel):
    name: str
    value: Any


class Acknowledgement(BaseModel):
    name: str
    id: str


class Api:
    def __init__(self, stations: Sequence[Station], recorder: Recorder, guard: Guard) -> None:
        self._stations = {station.name: station for station in stations}
        self._records = Records(recorder, self._station)
        self._guard = guard

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/login", self._log_in),
            web.post("/api/logout", self._log_out),
            web.get("/api/units", self._overview),
            web.get("/api/units/{unit}", self._unit),
            *self._records.routes(),
            web.post("/api/units/{unit}/write", self._write),
            web.post("/api/units/{unit}/acknowledge", self._acknowledge),
        ]

    async def _log_in(self, request: web.Request) -> web.Response:
        login = await _body(request, Login)
        return await self._guard.log_in(request, login.name, login.password)

    async def _log_out(self, request: web.Request) -> web.Response:
        return self._guard.log_out(request)

    async def _overview(self, request: web.Request) -> web.Response:
        context = self._context(request)
        return web.json_response(
            context | {"units": [_state(s, OVERVIEW) for s in self._stations.values()]}
        )

    async def _unit(self, request: web.Request) -> web.Response:
        context, station = self._context(request), self._station(request)
        ranges = {
            name: signal.kind.range(station.model)
            for name, signal in SIGNALS.items()
            if isinstance(signal.kind, Analog)
        }
        battery = station.model.battery
        own = {
            "ranges": ranges,
            "pump_unit": battery.pump.unit,
            "cells": battery.stack.cells,
            "limits": battery.limits.model_dump(),
            "sentence": sentence({name: r.value for name, r in station.readings().items()}),
        }
        return web.json_response(context | {"units": [_state(station, tuple(SIGNALS)) | own]})

    async def _write(self, request: web.Request) -> web.Response:
        who, station = self._guard.who(request), self._station(request)
        write = await _body(request, Write)
        if write.name not in SIGNALS:
            raise web.HTTPNotFound(text="There is no such variable.")
        return _answer(await station.write(who, write.name, write.value))

    async def _acknowledge(self, request: web.Request) -> web.Response:
        who, station = self._guard.who(request), self._station(request)
        alarm = await _body(request, Acknowledgement)
        return _answer(await station.alarms.acknowledge(who, alarm.name[:64], alarm.id))

    def _context(self, request: web.Request) -> dict[str, object]:
        who = self._guard.who(request)
        return {
            "time": time.time(),
            "user": who.name if who.account else None,
            "may_operate": self._guard.logins.may_operate(who),
            "unit_count": len(self._stations),
            "alarmed": self._alarmed(),
            "names": NAMES,
        }

    def _alarmed(self) -> list[dict[str, object]]:
        """The most urgent alarm of each unit that has one, and the most urgent of those first."""
        found = (
            min(alarms, key=_urgency) for s in self._stations.values() if (alarms := s.retained())
        )
        return [_shown(alarm) for alarm in sorted(found, key=_urgency)]

    def _station(self, request: web.Request) -> Station:
        self._guard.who(request)
        if station := self._stations.get(request.match_info["unit"]):
            return station
        raise web.HTTPNotFound(text="There is no such unit.")


def _urgency(alarm: Event) -> tuple[bool, int, float]:
    return not alarm.active, -alarm.severity, -(alarm.onset or alarm.time)


def _shown(alarm: Event) -> dict[str, object]:
    """An alarm's time on the page is its onset, whatever has happened to it since."""
    declared = ALARMS[alarm.name]
    advice = {"action": declared.action, "causes": declared.causes, "check": declared.check}
    return vars(alarm) | advice | {"time": alarm.onset}


def _state(station: Station, names: Sequence[str]) -> dict[str, object]:
    readings = station.readings()
    alarms = sorted(station.retained(), key=_urgency)
    return {
        "name": station.name,
        "shadow": station.settings.shadow,
        "values": {name: [readings[name].value, readings[name].quality.value] for name in names},
        "alarms": [_shown(alarm) for alarm in alarms],
    }


async def _body(request: web.Request, model: type[B]) -> B:
    try:
        return model.model_validate_json(await request.read())
    except ValidationError:
        raise web.HTTPBadRequest(
            text=f"Send a JSON object with {' and '.join(model.model_fields)}."
        ) from None


def _answer(outcome: Outcome) -> web.Response:
    if outcome is Outcome.ACCEPTED:
        return web.json_response({})
    words = EXPLANATIONS.get(outcome, "refused")
    text = f"{words[0].upper()}{words[1:]}. ({outcome.value})"
    return web.Response(status=403 if outcome is Outcome.NOT_ALLOWED else 409, text=text)
