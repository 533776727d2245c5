"""Monitored items.

asyncua measures a deadband from the previous sample, so a slow ramp is never reported; it swallows a
change of status within the deadband; it has no percent deadband; and its filters drop the events
that frame a ConditionRefresh. It also names a logger after each subscription, which `logging` then
keeps for good.
"""

import logging
from collections.abc import Collection
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # what is decoded; ua has a subclass

from node.opcua.internals.filters import matches, selected
from node.opcua.values import Fields, status

# Before any subscription's logger, or a placeholder under this name would hold on to them all.
log = logging.getLogger(MonitoredItemService.__module__)


class MonitoredItems(MonitoredItemService):
    logger: logging.Logger

    def __init__(self, subscription: Any, address_space: Any) -> None:
        super().__init__(subscription, address_space)
        log.manager.loggerDict.pop(self.logger.name, None)
        self.logger = log

    def __len__(self) -> int:
        return len(self._monitored_items)

    def __contains__(self, item_id: int) -> bool:
        return item_id in self._monitored_items

    async def create_monitored_items(self, params: Any) -> list[ua.MonitoredItemCreateResult]:
        results = []
        for request in params.ItemsToCreate:
            if refusal := self._refusal(request.ItemToMonitor, request.RequestedParameters.Filter):
                results.append(ua.MonitoredItemCreateResult(status(refusal)))
            elif request.ItemToMonitor.AttributeId == ua.AttributeIds.EventNotifier:
                results.append(self._create_events_monitored_item(request))
            else:
                results.append(await self._create_data_change_monitored_item(request))
        return results

    def _modify_monitored_item(self, request: Any) -> ua.MonitoredItemModifyResult:
        item, wanted = (
            self._monitored_items.get(request.MonitoredItemId),
            request.RequestedParameters,
        )
        if item is None:
            return ua.MonitoredItemModifyResult(status("BadMonitoredItemIdInvalid"))
        if refusal := self._refusal(item.read_value_id, wanted.Filter):
            return ua.MonitoredItemModifyResult(status(refusal))
        item.filter, item.queue_size = wanted.Filter, self._revise_queue_size(wanted.QueueSize)
        interval_ms = self.isub.data.RevisedPublishingInterval
        return ua.MonitoredItemModifyResult(status("Good"), interval_ms, item.queue_size)

    async def trigger_datachange(self, handle: int, node_id: ua.NodeId, attribute: int) -> None:
        """Report the value whether it has changed or not, as when an item is enabled."""
        self._monitored_items[self._monitored_datachange[handle]].reported = None
        await super().trigger_datachange(handle, node_id, attribute)

    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: Any = None
    ) -> None:
        if error:
            await self.trigger_statuschange(error)
            return
        item = self._monitored_items[self._monitored_datachange[handle]]
        if item.mode == ua.MonitoringMode.Reporting and self._is_news(item, value):
            item.reported = value
            notification = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(
                item.monitored_item_id, notification, item.queue_size
            )

    async def deliver(
        self, fields: Fields, notifiers: Collection[ua.NodeId] | None, only_item: int | None = None
    ) -> None:
        """To the items on these notifiers whose filter it passes; with None, to all and unfiltered."""
        for notifier, item_ids in self._monitored_events.items():
            for item in (self._monitored_items[i] for i in item_ids if only_item in (None, i)):
                wanted = notifiers is None or (
                    notifier in notifiers and matches(item.filter, fields)
                )
                if wanted and item.mode == ua.MonitoringMode.Reporting:
                    event = ua.EventFieldList(item.client_handle, selected(item.filter, fields))
                    # Many clients ask for a queue of 1, which would lose most of a refresh.
                    await self.isub.enqueue_event(
                        item.monitored_item_id, event, self.isub.max_queue_size
                    )

    def _is_news(self, item: Any, value: ua.DataValue) -> bool:
        last, rule = item.reported, item.filter
        if last is None or last.StatusCode != value.StatusCode:
            return True
        if not isinstance(rule, DataChangeFilter):
            return last.Value != value.Value
        if rule.Trigger == ua.DataChangeTrigger.Status:
            return False
        if rule.DeadbandType == ua.DeadbandType.None_ or value.Value.Value is None:
            timed = rule.Trigger == ua.DataChangeTrigger.StatusValueTimestamp
            return last.Value != value.Value or (
                timed and last.SourceTimestamp != value.SourceTimestamp
            )
        band = rule.DeadbandValue
        if rule.DeadbandType == ua.DeadbandType.Percent:
            span = self._range(item.read_value_id.NodeId)
            band *= (span.High - span.Low) / 100
        return abs(value.Value.Value - last.Value.Value) > band

    def _refusal(self, target: ua.ReadValueId, rule: Any) -> str | None:
        if target.NodeId not in self.aspace:
            return "BadNodeIdUnknown"
        if target.AttributeId == ua.AttributeIds.EventNotifier:
            return None if isinstance(rule, ua.EventFilter) else "BadMonitoredItemFilterInvalid"
        if not isinstance(rule, DataChangeFilter):
            return "BadMonitoredItemFilterUnsupported" if rule else None
        if rule.DeadbandType == ua.DeadbandType.None_:
            return None
        data_type = self.aspace.read_attribute_value(
            target.NodeId, ua.AttributeIds.DataType
        ).Value.Value
        numeric = data_type in (ua.NodeId(ua.ObjectIds.Double), ua.NodeId(ua.ObjectIds.UInt32))
        if target.AttributeId != ua.AttributeIds.Value or not numeric:
            return "BadFilterNotAllowed"
        if rule.DeadbandType == ua.DeadbandType.Percent:
            valid = 0 <= rule.DeadbandValue <= 100 and self._range(target.NodeId) is not None
        else:
            valid = rule.DeadbandType == ua.DeadbandType.Absolute and rule.DeadbandValue >= 0
        return None if valid else "BadDeadbandFilterInvalid"

    def _range(self, node_id: ua.NodeId) -> ua.Range:
        range_id = ua.NodeId(f"{node_id.Identifier}.EURange", node_id.NamespaceIndex)
        return self.aspace.read_attribute_value(range_id, ua.AttributeIds.Value).Value.Value
