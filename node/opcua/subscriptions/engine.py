"""All the subscriptions of a server: whose each is, and which items hear of which change."""

import itertools
import secrets
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused
from node.opcua.model.events import Fields
from node.opcua.subscriptions.clock import Clock
from node.opcua.subscriptions.items import Item, Mode
from node.opcua.subscriptions.publish_queue import PublishQueue
from node.opcua.subscriptions.subscription import Subscription
from node.opcua.subscriptions.terms import Terms

_LAST_ID = 2**31 - 1  # some clients keep an id as a signed number


class Engine:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.subscriptions: dict[int, Subscription] = {}
        self._queues: dict[Subscription, PublishQueue] = {}
        self._watchers: dict[Hashable, dict[Any, None]] = defaultdict(dict)  # items by topic
        self._item_count = 0
        # From anywhere, so that an id from before a restart names nobody else's subscription.
        self._ids = itertools.count(secrets.randbelow(_LAST_ID))
        self._item_ids = itertools.count()

    def changed(self, topic: str) -> None:
        """Some of the values under this topic may have."""
        for item in self._watchers.get(topic, ()):
            item.changed()

    def announce(self, event: Fields, notifiers: Iterable[ua.NodeId]) -> None:
        for notifier in notifiers:
            for item in self._watchers.get(notifier, ()):
                item.offer(event)

    def create(self, queue: PublishQueue, terms: Terms) -> Subscription:
        if len(queue.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION or not self._make_room(
            lambda: len(self.subscriptions) < limits.SUBSCRIPTIONS
        ):
            raise Refused("BadTooManySubscriptions")
        number = _unused(self._ids, self.subscriptions)
        subscription = Subscription(number, terms, self.clock, self._end_cycle)
        self.subscriptions[number] = queue.subscriptions[number] = subscription
        self._queues[subscription] = queue
        return subscription

    def queue_of(self, subscription: Subscription) -> PublishQueue:
        return self._queues[subscription]

    def delete(self, subscription: Subscription, why: str | None = None) -> None:
        subscription.stop()
        for item in subscription.items.values():
            self._unwatch(item)
        del self.subscriptions[subscription.id]
        self._queues.pop(subscription).release(subscription, why)

    def transfer(self, subscription: Subscription, queue: PublishQueue, send_values: bool) -> None:
        if (former := self._queues[subscription]) is not queue:
            if len(queue.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION:
                raise Refused("BadTooManySubscriptions")
            former.release(subscription, "GoodSubscriptionTransferred")
            queue.subscriptions[subscription.id] = subscription
            self._queues[subscription] = queue
            subscription.restart()
        subscription.touch()
        if send_values:
            subscription.resend_values()

    def close(self, queue: PublishQueue, delete: bool) -> None:
        """Subscriptions that are not deleted live out their lifetime, for another session to take."""
        queue.closed = True
        queue.refuse_requests("BadSessionClosed")
        for subscription in list(queue.subscriptions.values()):
            if delete:
                self.delete(subscription)
            else:
                subscription.suspend()

    def add_item(self, subscription: Subscription, item: Item, mode: ua.MonitoringMode) -> None:
        if not self._make_room(lambda: self._item_count < limits.MONITORED_ITEMS):
            raise Refused("BadTooManyMonitoredItems")
        item.id, item.on_ready = (
            _unused(self._item_ids, subscription.items),
            subscription.note_ready,
        )
        subscription.items[item.id] = item
        self._watchers[item.topic][item] = None
        self._item_count += 1
        item.set_mode(mode)

    def remove_item(self, subscription: Subscription, item: Item) -> None:
        subscription.forget(item)
        self._unwatch(item)

    def _unwatch(self, item: Item) -> None:
        item.set_mode(Mode.Disabled)
        del self._watchers[item.topic][item]
        self._item_count -= 1

    def _end_cycle(self, subscription: Subscription) -> None:
        queue = self._queues[subscription]
        if queue.has_requests:
            subscription.touch()
        if subscription.expired:
            self.delete(subscription, "BadTimeout")
        elif subscription.due:
            queue.post(subscription)

    def _make_room(self, there_is_room: Callable[[], bool]) -> bool:
        """Subscriptions that have no session make way for a client that is here."""
        if not there_is_room():
            for orphan in [s for s, queue in self._queues.items() if queue.closed]:
                self.delete(orphan)
                if there_is_room():
                    break
        return there_is_room()


def _unused(counter: Iterable[int], taken: dict[int, Any]) -> int:
    return next(number for count in counter if (number := count % _LAST_ID + 1) not in taken)
