"""One subscription: its publishing cycle, its numbered messages, and its lifetime."""

import math
from collections.abc import Callable
from typing import Any

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import DATA_VALUE_BYTES, Refused, encoded_bytes
from node.opcua.subscriptions.clock import Clock
from node.opcua.subscriptions.items import Item, ValueItem
from node.opcua.subscriptions.terms import Terms

LAST_NUMBER = 2**32 - 1  # after which comes 1
_FRAME_BYTES = 100 + 4 * limits.UNACKNOWLEDGED_MESSAGES  # of a result, without its notifications


class Subscription:
    """It knows no session. It calls `on_cycle` after each cycle, and the engine acts on that."""

    def __init__(
        self,
        number: int,
        terms: Terms,
        clock: Clock,
        on_cycle: Callable[["Subscription"], None],
    ) -> None:
        self.id, self.terms = number, terms
        self.enabled = True
        self.items: dict[int, Item] = {}
        self.acknowledges = False  # whether its client is known to
        self.next_number = 1
        self._clock, self._on_cycle = clock, on_cycle
        self._ready: dict[Item, None] = {}  # the longest waiting first
        self._kept: dict[int, ua.NotificationMessage] = {}  # until they are acknowledged
        self._unconfirmed: list[int] = []  # those after the latest that was
        self._since_request: set[int] = set()  # those sent since the client's last Publish
        self._owed: list[int] = []  # those to send again
        self._quiet = math.inf  # cycles since the last message; the first cycle ends with one
        self._unserved = 0  # cycles in a row with no request waiting
        self._begin_cycle(clock.time())

    @property
    def available(self) -> list[int]:
        return list(self._kept)

    @property
    def expired(self) -> bool:
        return self._unserved >= self.terms.lifetime

    @property
    def due(self) -> bool:
        """Whether it has news or a keep-alive to send."""
        return self._quiet >= self.terms.keep_alive or self._has_news()

    def modify(self, terms: Terms) -> None:
        before, self.terms = self.terms, terms
        if terms.interval_ms != before.interval_ms:
            self.stop()
            self._begin_cycle(self._clock.time())

    def stop(self) -> None:
        self._timer.cancel()

    def suspend(self) -> None:
        """With no session there is nothing to do in a cycle, so it only waits for its end."""
        self.stop()
        left_s = (self.terms.lifetime - self._unserved - 1) * self.terms.interval_ms / 1000
        self._timer = self._clock.call_at(self._cycle_end + left_s, self._end_idling)

    def restart(self) -> None:
        """For another session."""
        self.stop()
        self._begin_cycle(self._clock.time())
        self.requeue_unacknowledged()

    def touch(self) -> None:
        """Its client has shown that it is there."""
        self._unserved = 0

    def hear_request(self) -> None:
        self.touch()
        self._since_request.clear()

    def note_ready(self, item: Item) -> None:
        self._ready[item] = None

    def forget(self, item: Item) -> None:
        del self.items[item.id]
        self._ready.pop(item, None)

    def acknowledge(self, number: int) -> None:
        """Messages arrive in order, so the earlier ones have too, even if their own word was lost."""
        if self._kept.pop(number, None) is None:
            raise Refused("BadSequenceNumberUnknown")
        self.acknowledges = True
        self._unconfirmed, self._owed = (
            _after(number, self._unconfirmed),
            _after(number, self._owed),
        )

    def republish(self, number: int) -> ua.NotificationMessage:
        """An earlier one must not follow it, or its older values would be the last that were shown."""
        if number not in self._kept:
            raise Refused("BadMessageNotAvailable")
        self._owed = _after(number, self._owed)
        return self._kept[number]

    def requeue_unacknowledged(self) -> None:
        """Its client is on a new link, so what it has not acknowledged may never have arrived.

        Of a client that acknowledges nothing, that says little. It is owed only the events that
        were sent after its last request, and then the current values.
        """
        if self.acknowledges:
            self._owed = list(self._unconfirmed)
            return
        recent = self._since_request.union(self._owed)
        self._owed = [n for n in self._unconfirmed if n in recent and _has_events(self._kept[n])]
        if self._owed:
            self.resend_values()

    def resend_values(self) -> None:
        for item in self.items.values():
            if isinstance(item, ValueItem):
                item.resend()

    def publish(self, room: int) -> ua.PublishResult:
        """The next message, in about `room` bytes at most. With no news, it is a keep-alive."""
        self._quiet = 0
        if not self._has_news():
            message = ua.NotificationMessage(self.next_number)
        elif self._owed:
            message = self._kept[self._owed.pop(0)]
        else:
            message = ua.NotificationMessage(self.next_number, NotificationData=self._take(room))
            self._keep(message)
        if message.NotificationData:
            self._since_request.add(message.SequenceNumber)
        return ua.PublishResult(self.id, self.available, self._has_news(), message)

    def _keep(self, message: ua.NotificationMessage) -> None:
        self._kept[self.next_number] = message
        self._unconfirmed.append(self.next_number)
        self.next_number = self.next_number % LAST_NUMBER + 1
        if len(self._kept) > limits.UNACKNOWLEDGED_MESSAGES:
            del self._kept[oldest := next(iter(self._kept))]
            self._unconfirmed = _after(oldest, self._unconfirmed)

    def _begin_cycle(self, start: float) -> None:
        self._cycle_end = start + self.terms.interval_ms / 1000
        self._timer = self._clock.call_at(self._cycle_end, self._end_cycle)

    def _end_cycle(self) -> None:
        """Cycles that a busy server has missed are skipped, and cost no lifetime."""
        now = self._clock.time()
        missed = now - self._cycle_end > self.terms.interval_ms / 1000
        self._begin_cycle(now if missed else self._cycle_end)
        self._quiet += 1
        self._unserved += 1
        self._on_cycle(self)

    def _end_idling(self) -> None:
        self._unserved = self.terms.lifetime
        self._on_cycle(self)

    def _has_news(self) -> bool:
        return self.enabled and bool(self._owed or any(item.ready for item in self._ready))

    def _take(self, room: int) -> list[Any]:
        taken: list[Any] = []
        room -= _FRAME_BYTES
        for item in list(self._ready):
            while item.ready:
                room -= _size(notification := item.peek())
                if taken and (room < 0 or len(taken) == self.terms.most_notifications):
                    return _sorted_by_kind(taken)
                taken.append(notification)
                item.pop()
                self._ready[item] = self._ready.pop(item)  # so that no busy item starves the rest
            del self._ready[item]
        return _sorted_by_kind(taken)


def _after(number: int, numbers: list[int]) -> list[int]:
    return numbers[numbers.index(number) + 1 :] if number in numbers else numbers


def _size(notification: Any) -> int:
    is_value = isinstance(notification, ua.MonitoredItemNotification)
    if is_value and isinstance(notification.Value.Value.Value, int | float):
        return 4 + DATA_VALUE_BYTES
    return encoded_bytes(notification)


def _sorted_by_kind(notifications: list[Any]) -> list[Any]:
    data = []
    if values := [n for n in notifications if isinstance(n, ua.MonitoredItemNotification)]:
        data.append(ua.DataChangeNotification(values))
    if events := [n for n in notifications if isinstance(n, ua.EventFieldList)]:
        data.append(ua.EventNotificationList(events))
    return data


def _has_events(message: ua.NotificationMessage) -> bool:
    return isinstance(message.NotificationData[-1], ua.EventNotificationList)
