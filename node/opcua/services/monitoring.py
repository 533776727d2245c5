"""The MonitoredItem service set."""

from typing import Any

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused, check_timestamps, each, status
from node.opcua.filters.changes import ChangeFilter
from node.opcua.filters.events import EventFilter
from node.opcua.services.attributes import reader
from node.opcua.services.request import Request
from node.opcua.subscriptions.items import EventItem, Item, Options, ValueItem
from node.opcua.subscriptions.subscription import Subscription

_A = ua.AttributeIds


def create(request: Request) -> ua.CreateMonitoredItemsResponse:
    engine, subscription = request.server.engine, _subscription(request)
    check_timestamps(request.parameters.TimestampsToReturn)

    def add(wanted: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
        target = wanted.ItemToMonitor
        read, node = reader(request, target), request.server.space[target.NodeId]
        options = _options(request, subscription, target, wanted.RequestedParameters)
        result = _result(ua.MonitoredItemCreateResult, options)
        if result.StatusCode.is_good():
            item: Item
            if target.AttributeId == _A.EventNotifier:
                item = EventItem(target, options)
            else:
                topic = node.topic if target.AttributeId == _A.Value else None
                item = ValueItem(target, topic, options, read, engine.clock)
            engine.add_item(subscription, item, wanted.MonitoringMode)
            result.MonitoredItemId = item.id
        return result

    results = each(request.parameters.ItemsToCreate, add, ua.MonitoredItemCreateResult)
    return ua.CreateMonitoredItemsResponse(Results=results)


def modify(request: Request) -> ua.ModifyMonitoredItemsResponse:
    subscription = _subscription(request)
    check_timestamps(request.parameters.TimestampsToReturn)

    def change(wanted: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
        item = _item(subscription, wanted.MonitoredItemId)
        options = _options(request, subscription, item.target, wanted.RequestedParameters)
        result = _result(ua.MonitoredItemModifyResult, options)
        if result.StatusCode.is_good():
            item.modify(options)
        return result

    results = each(request.parameters.ItemsToModify, change, ua.MonitoredItemModifyResult)
    return ua.ModifyMonitoredItemsResponse(Results=results)


def set_mode(request: Request) -> ua.SetMonitoringModeResponse:
    subscription, mode = _subscription(request), request.parameters.MonitoringMode
    results = each(
        request.parameters.MonitoredItemIds, lambda n: _item(subscription, n).set_mode(mode)
    )
    return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))


def set_triggering(request: Request) -> ua.SetTriggeringResponse:
    subscription, wanted = _subscription(request), request.parameters
    to_add, to_remove = wanted.LinksToAdd or [], wanted.LinksToRemove or []
    if not to_add and not to_remove:
        raise Refused("BadNothingToDo")
    if len(to_add) + len(to_remove) > limits.OPERATIONS["MaxMonitoredItemsPerCall"]:
        raise Refused("BadTooManyOperations")
    links = _item(subscription, wanted.TriggeringItemId).triggers

    def remove(number: int) -> None:
        if links.pop(number, None) is not _item(subscription, number):
            raise Refused("BadMonitoredItemIdInvalid")

    removed = each(to_remove, remove)
    added = each(to_add, lambda number: links.update({number: _item(subscription, number)}))
    result = ua.SetTriggeringResult(AddResults=added, RemoveResults=removed)
    return ua.SetTriggeringResponse(Parameters=result)


def delete(request: Request) -> ua.DeleteMonitoredItemsResponse:
    engine, subscription = request.server.engine, _subscription(request)
    results = each(
        request.parameters.MonitoredItemIds,
        lambda number: engine.remove_item(subscription, _item(subscription, number)),
    )
    for item in subscription.items.values():
        for gone in item.triggers.keys() - subscription.items.keys() if item.triggers else ():
            del item.triggers[gone]
    return ua.DeleteMonitoredItemsResponse(Results=results)


def _subscription(request: Request) -> Subscription:
    return request.session.publish_queue.own(request.parameters.SubscriptionId)


def _item(subscription: Subscription, number: int) -> Item:
    if number not in subscription.items:
        raise Refused("BadMonitoredItemIdInvalid")
    return subscription.items[number]


def _options(
    request: Request,
    subscription: Subscription,
    target: ua.ReadValueId,
    wanted: ua.MonitoringParameters,
) -> Options:
    space = request.server.space
    node, size = space[target.NodeId], min(wanted.QueueSize, limits.QUEUE_SIZE)
    if target.AttributeId == _A.EventNotifier:
        if not node.is_notifier:
            raise Refused("BadNotReadable")
        if not isinstance(wanted.Filter, ua.EventFilter):
            raise Refused(
                "BadFilterNotAllowed" if wanted.Filter else "BadMonitoredItemFilterInvalid"
            )
        size = size if size > 1 else limits.QUEUE_SIZE  # both 0 and 1 leave it to the server
        return Options(
            wanted.ClientHandle, size, wanted.DiscardOldest, EventFilter(wanted.Filter, space)
        )
    interval_ms = limits.revised(
        subscription.terms.interval_ms if wanted.SamplingInterval < 0 else wanted.SamplingInterval,
        max(0.0, getattr(node.attributes, "MinimumSamplingInterval", 0.0)) if node.live else 0.0,
        limits.LONGEST_INTERVAL_MS,
    )
    return Options(
        wanted.ClientHandle,
        max(size, 1),
        wanted.DiscardOldest,
        ChangeFilter.of(wanted.Filter, space, node, target.AttributeId),
        interval_ms,
        request.parameters.TimestampsToReturn,
    )


def _result(kind: type, options: Options) -> Any:
    result = kind(RevisedSamplingInterval=options.sampling_ms, RevisedQueueSize=options.queue_size)
    if isinstance(options.filter, EventFilter):
        result.StatusCode = status(options.filter.refusal or "Good")
        result.FilterResult = options.filter.result or ua.ExtensionObject()
    return result
