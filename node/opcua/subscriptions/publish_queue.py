"""A session's side of publishing: its waiting requests, and the subscriptions that have news."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused, each, status
from node.opcua.subscriptions.clock import Clock
from node.opcua.subscriptions.subscription import Subscription


class Owner(NamedTuple):
    """Who may take a session's subscriptions over, also once it has ended."""

    certificate: bytes | None = None
    user: str | None = None

    @property
    def is_known(self) -> bool:
        """Anonymous clients on open channels are all alike, so none of them may."""
        return any(self)


@dataclass(eq=False)
class PublishRequest:
    handle: int
    deadline: float  # after which its client no longer listens for the answer
    room: int  # bytes for the result
    answer: Callable[[ua.PublishResult | Refused], None]
    results: list[ua.StatusCode] = field(default_factory=list)  # of its acknowledgements


class PublishQueue:
    def __init__(self, clock: Clock) -> None:
        self.subscriptions: dict[int, Subscription] = {}
        self.owner = Owner()
        self.closed = False
        self._clock = clock
        self._requests: deque[PublishRequest] = deque()
        self._due: dict[Subscription, None] = {}  # the longest waiting first
        self._status_changes: deque[ua.PublishResult] = deque(
            maxlen=limits.SUBSCRIPTIONS_PER_SESSION
        )

    @property
    def has_requests(self) -> bool:
        return bool(self._requests)

    def own(self, number: int) -> Subscription:
        """For a service that names it, which starts its lifetime anew. Raises Refused."""
        if (subscription := self.subscriptions.get(number)) is None:
            raise Refused("BadSubscriptionIdInvalid")
        subscription.touch()
        return subscription

    def take(
        self, request: PublishRequest, acknowledgements: Iterable[ua.SubscriptionAcknowledgement]
    ) -> None:
        request.results = each(
            acknowledgements, lambda a: self.own(a.SubscriptionId).acknowledge(a.SequenceNumber)
        )
        for subscription in self.subscriptions.values():
            subscription.hear_request()
        self._requests.append(request)
        self._serve()
        while len(self._requests) > len(self.subscriptions) + limits.SPARE_PUBLISH_REQUESTS:
            self._requests.popleft().answer(Refused("BadTooManyPublishRequests"))

    def post(self, subscription: Subscription) -> None:
        """It has a message, for the first request that there is."""
        self._due[subscription] = None
        self._serve()

    def release(self, subscription: Subscription, why: str | None = None) -> None:
        """`why` is the status to tell the client, unless it asked for this."""
        del self.subscriptions[subscription.id]
        self._due.pop(subscription, None)
        if why:
            news = [ua.StatusChangeNotification(status(why))]
            message = ua.NotificationMessage(subscription.next_number, NotificationData=news)
            self._status_changes.append(ua.PublishResult(subscription.id, [], False, message))
        self._serve()

    def refuse_requests(self, why: str, handle: int | None = None) -> int:
        """All that wait, or those with this handle. Returns their number."""
        refused = [request for request in self._requests if handle in (None, request.handle)]
        for request in refused:
            self._requests.remove(request)
            request.answer(Refused(why))
        return len(refused)

    def reconnect(self) -> None:
        """The session is on a new channel."""
        self.refuse_requests("BadSecureChannelClosed")
        for subscription in self.subscriptions.values():
            subscription.touch()
            subscription.requeue_unacknowledged()
            if subscription.available and not subscription.acknowledges:
                subscription.resend_values()

    def _serve(self) -> None:
        while self._requests and (self._status_changes or self._due):
            request = self._requests.popleft()
            if self._clock.time() > request.deadline:
                request.answer(Refused("BadTimeout"))
                continue
            result = self._next_result(request.room - 4 * len(request.results))
            result.Results = request.results
            request.answer(result)
        if not self.subscriptions:
            self.refuse_requests("BadNoSubscription")

    def _next_result(self, room: int) -> ua.PublishResult:
        """The highest priority first, and equal ones in turn."""
        if self._status_changes:
            return self._status_changes.popleft()
        subscription = max(self._due, key=lambda due: due.terms.priority)
        del self._due[subscription]
        result = subscription.publish(room)
        if result.MoreNotifications:
            self._due[subscription] = None
        return result
