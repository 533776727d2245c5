"""The Subscription service set."""

import math

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused, each
from node.opcua.services.request import Request
from node.opcua.subscriptions.publish_queue import PublishRequest
from node.opcua.subscriptions.terms import Terms


def create(request: Request) -> ua.CreateSubscriptionResponse:
    terms = Terms.revised(request.parameters)
    subscription = request.server.engine.create(request.session.publish_queue, terms)
    subscription.enabled = request.parameters.PublishingEnabled
    result = ua.CreateSubscriptionResult(
        subscription.id, terms.interval_ms, terms.lifetime, terms.keep_alive
    )
    return ua.CreateSubscriptionResponse(Parameters=result)


def modify(request: Request) -> ua.ModifySubscriptionResponse:
    terms = Terms.revised(request.parameters)
    request.session.publish_queue.own(request.parameters.SubscriptionId).modify(terms)
    result = ua.ModifySubscriptionResult(terms.interval_ms, terms.lifetime, terms.keep_alive)
    return ua.ModifySubscriptionResponse(Parameters=result)


def set_publishing_mode(request: Request) -> ua.SetPublishingModeResponse:
    def switch(number: int) -> None:
        request.session.publish_queue.own(number).enabled = request.parameters.PublishingEnabled

    results = each(request.parameters.SubscriptionIds, switch)
    return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))


def publish(request: Request) -> None:
    """It is answered when there is something to say."""
    reply, timeout_s = request.reply, request.header.TimeoutHint / 1000 or math.inf

    def answer(result: ua.PublishResult | Refused) -> None:
        reply(result if isinstance(result, Refused) else ua.PublishResponse(Parameters=result))

    deadline = request.server.engine.clock.time() + timeout_s
    request.session.publish_queue.take(
        PublishRequest(request.header.RequestHandle, deadline, request.room, answer),
        request.parameters.SubscriptionAcknowledgements or (),
    )


def republish(request: Request) -> ua.RepublishResponse:
    subscription = request.session.publish_queue.own(request.parameters.SubscriptionId)
    message = subscription.republish(request.parameters.RetransmitSequenceNumber)
    return ua.RepublishResponse(NotificationMessage=message)


def transfer(request: Request) -> ua.TransferSubscriptionsResponse:
    """Only to the same user with the same certificate. Another application is told nothing."""
    engine, session = request.server.engine, request.session
    numbers = request.parameters.SubscriptionIds or []
    if not 0 < len(numbers) <= limits.SUBSCRIPTIONS:
        raise Refused("BadTooManyOperations" if numbers else "BadNothingToDo")

    def take(number: int) -> ua.TransferResult:
        if (subscription := engine.subscriptions.get(number)) is None:
            raise Refused("BadSubscriptionIdInvalid")
        former = engine.queue_of(subscription)
        if former.owner.certificate != session.certificate:
            raise Refused("BadSubscriptionIdInvalid")
        same_owner = former.owner.is_known and former.owner == session.publish_queue.owner
        if former is not session.publish_queue and not same_owner:
            raise Refused("BadUserAccessDenied")
        engine.transfer(subscription, session.publish_queue, request.parameters.SendInitialValues)
        return ua.TransferResult(AvailableSequenceNumbers=subscription.available)

    results = each(numbers, take, ua.TransferResult)
    return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))


def delete(request: Request) -> ua.DeleteSubscriptionsResponse:
    engine, queue = request.server.engine, request.session.publish_queue
    results = each(request.parameters.SubscriptionIds, lambda n: engine.delete(queue.own(n)))
    return ua.DeleteSubscriptionsResponse(Results=results)
