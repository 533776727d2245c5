"""The subscription engine on a clock that the test turns, with values and events of its own."""

import heapq
import itertools
import math
from types import SimpleNamespace

from asyncua import ua

from node.opcua.filters.changes import ChangeFilter
from node.opcua.subscriptions.engine import Engine
from node.opcua.subscriptions.items import EventItem, Mode, Options, ValueItem
from node.opcua.subscriptions.publish_queue import PublishQueue, PublishRequest
from node.opcua.subscriptions.terms import Terms

SOURCE = ua.NodeId("unit")
# It passes every event and selects its one field, or the message of one that the server made.
ALL_EVENTS = SimpleNamespace(
    passes=lambda event: True, select=lambda event: [event.get("n") or event["Message"]]
)


class Clock:
    def __init__(self):
        self.now, self._timers, self._order = 0.0, [], itertools.count()

    def time(self):
        return self.now

    def call_at(self, when, callback):
        heapq.heappush(self._timers, timer := [when, next(self._order), callback])
        return SimpleNamespace(cancel=lambda: timer.__setitem__(2, lambda: None))

    def advance(self, seconds):
        end = self.now + seconds
        while self._timers and self._timers[0][0] <= end:
            when, _, callback = heapq.heappop(self._timers)
            self.now = max(self.now, when)
            callback()
        self.now = end


class Bench:
    def __init__(self):
        self.clock = Clock()
        self.engine, self.values = Engine(self.clock), {}

    def publish_queue(self):
        return PublishQueue(self.clock)

    def set(self, name, *values):
        for value in values:
            self.values[name] = ua.DataValue(value)
            self.engine.changed("unit")

    def announce(self, *numbers):
        for number in numbers:
            self.engine.announce({"n": ua.Variant(number)}, [SOURCE])

    def subscribe(self, queue, ms=1000, lifetime=100, keep_alive=5, most=0, priority=0):
        wanted = ua.CreateSubscriptionParameters(ms, lifetime, keep_alive, most, True, priority)
        return self.engine.create(queue, Terms.revised(wanted))

    def watch(self, subscription, name, queue=1, oldest=True, ms=0, mode=Mode.Reporting):
        self.values.setdefault(name, ua.DataValue(0))
        options = Options(name, queue, oldest, ChangeFilter(), ms)
        item = ValueItem(ua.ReadValueId(), "unit", options, lambda: self.values[name], self.clock)
        self.engine.add_item(subscription, item, mode)
        return item

    def listen(self, subscription, queue=1000, oldest=True):
        item = EventItem(ua.ReadValueId(SOURCE), Options(0, queue, oldest, ALL_EVENTS))
        self.engine.add_item(subscription, item, Mode.Reporting)
        return item

    def request(self, queue, answer, acks=(), timeout_s=math.inf, room=2**20):
        request = PublishRequest(1, self.clock.now + timeout_s, room, answer)
        queue.take(request, [ua.SubscriptionAcknowledgement(*ack) for ack in acks])

    def publish(self, queue, **options):
        """The answer to one request, for which time passes."""
        self.request(queue, (answers := []).append, **options)
        for _ in range(10_000):
            if answers:
                return answers[0]
            self.clock.advance(0.125)
        raise AssertionError("no answer")


def changes(message):
    return [n for data in message.NotificationData for n in getattr(data, "MonitoredItems", ())]


def events(message):
    lists = (getattr(data, "Events", ()) for data in message.NotificationData)
    found = (event.EventFields[0].Value for each in lists for event in each)
    return [getattr(value, "Text", value) for value in found]
