"""The Subscription service set."""

import math

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused, each
from node.opcua.services.request import Request
from node.opcua.subscriptions.mailbox import PublishRequest
from node.opcua.subscriptions.terms import Terms


def create(request: Request) -> ua.CreateSubscriptionResponse:
    terms = Terms.revised(request.parameters)
    subscription = request.server.engine.create(request.session.mailbox, terms)
    subscription.enabled = request.parameters.PublishingEnabled
    result = ua.CreateSubscriptionResult(
        subscription.id, terms.interval_ms, terms.lifetime, terms.keep_alive
    )
    return ua.CreateSubscriptionResponse(Parameters=result)


def modify(request: Request) -> ua.ModifySubscriptionResponse:
    terms = Terms.revised(request.parameters)
    request.session.mailbox.own(request.parameters.SubscriptionId).modify(terms)
    result = ua.ModifySubscriptionResult(terms.interval_ms, terms.lifetime, terms.keep_alive)
    return ua.ModifySubscriptionResponse(Parameters=result)


def set_publishing_mode(request: Request) -> ua.SetPublishingModeResponse:
    def switch(number: int) -> None:
        request.session.mailbox.own(number).enabled = request.parameters.PublishingEnabled

    results = each(request.parameters.SubscriptionIds, switch)
    return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))


def publish(request: Request) -> None:
    """It is answered when there is something to say."""
    reply, patience_s = request.reply, request.header.TimeoutHint / 1000 or math.inf

    def answer(result: ua.PublishResult | Refused) -> None:
        reply(result if isinstance(result, Refused) else ua.PublishResponse(Parameters=result))

    deadline = request.server.engine.clock.time() + patience_s
    request.session.mailbox.take(
        PublishRequest(request.header.RequestHandle, deadline, request.room, answer),
        request.parameters.SubscriptionAcknowledgements or (),
    )


def republish(request: Request) -> ua.RepublishResponse:
    subscription = request.session.mailbox.own(request.parameters.SubscriptionId)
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
        former = engine.mailbox_of(subscription)
        if former.owner.certificate != session.certificate:
            raise Refused("BadSubscriptionIdInvalid")
        same_owner = former.owner.is_known and former.owner == session.mailbox.owner
        if former is not session.mailbox and not same_owner:
            raise Refused("BadUserAccessDenied")
        engine.transfer(subscription, session.mailbox, request.parameters.SendInitialValues)
        return ua.TransferResult(AvailableSequenceNumbers=subscription.available)

    results = each(numbers, take, ua.TransferResult)
    return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))


def delete(request: Request) -> ua.DeleteSubscriptionsResponse:
    engine, mailbox = request.server.engine, request.session.mailbox
    results = each(request.parameters.SubscriptionIds, lambda n: engine.delete(mailbox.own(n)))
    return ua.DeleteSubscriptionsResponse(Results=results)
