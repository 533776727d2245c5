"""For orchestrators and Prometheus: /healthz, /readyz and /metrics."""

import re
from collections.abc import Iterator, Sequence

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from node.points.units import FRACTION, KILOWATT_HOUR
from node.process.alarms import ALARMS, LOOP_SILENT
from node.process.analog import Analog
from node.process.orders import BUTTONS
from node.process.signals import SIGNALS, Origin, Signal
from node.station.station import Station
from node.web.guard import Guard


def metric_name(signal: Signal) -> str:
    """vrb_state_of_charge_percent, for StateOfCharge in %."""
    kind = signal.kind
    unit = kind.unit.name if isinstance(kind, Analog) and kind.unit != FRACTION else ""
    return "_".join(["vrb", *re.findall("[A-Z][a-z]*", signal.name), *unit.split()]).lower()


def _is_named_truly(signal: Signal, station: Station) -> bool:
    """A pump's hertz must not pass for volts."""
    kind = signal.kind
    return not isinstance(kind, Analog) or kind.unit in (FRACTION, kind.unit_for(station.model))


class Monitoring(Collector):
    def __init__(self, stations: Sequence[Station], guard: Guard) -> None:
        self._stations = stations
        self._guard = guard

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._health),
            web.get("/readyz", self._readiness),
            web.get("/metrics", self._metrics),
        ]

    def collect(self) -> Iterator[Metric]:
        """A Bad value is left out, so that no dashboard draws it."""
        readings = {station.name: station.readings() for station in self._stations}
        for name, signal in SIGNALS.items():
            if signal.origin is Origin.ALARMS or name in BUTTONS:
                continue
            kind = signal.kind
            counts = kind is int or (
                signal.origin is Origin.TOTAL
                and isinstance(kind, Analog)
                and kind.unit == KILOWATT_HOUR
            )
            family = CounterMetricFamily if counts else GaugeMetricFamily
            metric = family(metric_name(signal), signal.description, labels=["unit"])
            for station in self._stations:
                value = readings[station.name][name].value
                if value is not None and _is_named_truly(signal, station):
                    metric.add_metric([station.name], value)
            yield metric
        alarms = GaugeMetricFamily(
            "vrb_alarm_active", "1 while it is active", labels=["unit", "alarm"]
        )
        for station in self._stations:
            active = station.active()
            for name in ALARMS:
                alarms.add_metric([station.name, str(name)], name in active)
        yield alarms

    async def _health(self, request: web.Request) -> web.Response:
        """Fails only for what a restart can fix, which a dead PLC is not."""
        silent = sum(LOOP_SILENT in station.active() for station in self._stations)
        return web.json_response({"silent_loops": silent}, status=503 if silent else 200)

    async def _readiness(self, request: web.Request) -> web.Response:
        """One linked unit is enough: a dead PLC must not take the others out of service."""
        linked = sum(station.sampled["PumpVoltage"].value is not None for station in self._stations)
        return web.json_response(
            {"units": len(self._stations), "linked": linked}, status=200 if linked else 503
        )

    async def _metrics(self, request: web.Request) -> web.Response:
        await self._guard.check_scraper(request)
        return web.Response(
            body=generate_latest(self), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )
