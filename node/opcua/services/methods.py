"""Call: the methods of the conditions and of the Server object."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from asyncua import ua

from node.opcua.basics import IDS, Refused, status
from node.opcua.model.events import SERVER, event_fields, notifiers, server_event
from node.opcua.services.request import Request
from node.opcua.subscriptions.items import EventItem, Mode
from node.opcua.subscriptions.subscription import Subscription
from node.process.alarms import ALARMS
from node.station.alarm_actions import AlarmActions
from node.station.logins import Caller
from node.station.orders import Outcome

_CONDITION_TYPE = ua.NodeId(IDS.ConditionType)
# The Python types that an argument may have. Null stands for an empty one.
_ID, _DURATION = (int,), (int, float)
_EVENT_ID, _COMMENT = (bytes, type(None)), (ua.LocalizedText, str, type(None))


class _Action(NamedTuple):
    """An operator's, on a condition."""

    arguments: tuple[tuple[type, ...], ...]
    run: Callable[..., Awaitable[Outcome]]


class _Query(NamedTuple):
    """Anybody's, on a subscription of their own. It returns the output arguments."""

    arguments: tuple[tuple[type, ...], ...]
    run: Callable[..., list[ua.Variant]]
    objects: tuple[ua.NodeId, ...] = (SERVER,)


async def call(request: Request) -> ua.CallResponse:
    results = []
    for wanted in request.parameters.MethodsToCall:
        try:
            results.append(await _call(request, wanted))
        except Refused as refused:
            results.append(ua.CallMethodResult(refused.status))
    return ua.CallResponse(Results=results)


def is_executable(method: ua.NodeId, may_operate: bool) -> bool:
    return method in _METHODS and (may_operate or isinstance(_METHODS[method], _Query))


async def _call(request: Request, wanted: ua.CallMethodRequest) -> ua.CallMethodResult:
    space = request.server.space
    target, node = space[wanted.ObjectId], space.get(wanted.MethodId)
    if node is None or node.node_class != ua.NodeClass.Method:
        raise Refused("BadMethodInvalid")
    if (method := _METHODS.get(node.id)) is None:
        raise Refused("BadNotExecutable")
    given = [argument.Value for argument in wanted.InputArguments or ()]
    if (spare := len(given) - len(method.arguments)) != 0:
        raise Refused("BadTooManyArguments" if spare > 0 else "BadArgumentsMissing")
    fits = [type(value) in types for value, types in zip(given, method.arguments, strict=True)]
    if not all(fits):
        codes = [status("Good" if fit else "BadTypeMismatch") for fit in fits]
        return ua.CallMethodResult(status("BadInvalidArgument"), codes)
    if isinstance(method, _Query):
        if target.id not in method.objects:
            raise Refused("BadMethodInvalid")
        return ua.CallMethodResult(OutputArguments=method.run(request, *given))
    unit, path = space.locate(target.id)
    folder, _, alarm = path.removesuffix(".ShelvingState").partition(".")
    if unit not in space.units or folder != "Alarms" or alarm not in ALARMS:
        raise Refused("BadNodeIdInvalid")
    outcome = await method.run(space.units[unit].station.alarms, request.who, alarm, *given)
    return ua.CallMethodResult(status(outcome.value))


async def _acknowledge(
    alarms: AlarmActions, who: Caller, alarm: str, event_id: bytes | None, comment: Any
) -> Outcome:
    return await alarms.acknowledge(who, alarm, (event_id or b"").hex(), _words(comment))


async def _add_comment(
    alarms: AlarmActions, who: Caller, alarm: str, event_id: bytes | None, comment: Any
) -> Outcome:
    return await alarms.comment(who, alarm, (event_id or b"").hex(), _words(comment))


async def _shelve(alarms: AlarmActions, who: Caller, alarm: str, milliseconds: float) -> Outcome:
    return await alarms.shelve(who, alarm, milliseconds / 1000)


def _words(comment: Any) -> str:
    return getattr(comment, "Text", comment) or ""


def _own(request: Request, number: int) -> Subscription:
    queue = request.session.publish_queue
    if number in request.server.engine.subscriptions and number not in queue.subscriptions:
        raise Refused("BadUserAccessDenied")
    return queue.own(number)


def _refresh(request: Request, number: int, only: int | None = None) -> list[ua.Variant]:
    everything = _own(request, number).items
    if only is not None and not isinstance(everything.get(only), EventItem):
        raise Refused("BadMonitoredItemIdInvalid")
    items = [
        item
        for item in everything.values()
        if isinstance(item, EventItem) and item.mode == Mode.Reporting and only in (None, item.id)
    ]
    if any(item.refreshing for item in items):
        raise Refused("BadRefreshInProgress")
    units = request.server.space.units.values()
    retained = [(notifiers(e), event_fields(e)) for unit in units for e in unit.station.retained()]
    start = server_event(IDS.RefreshStartEventType, "Refresh start")
    end = server_event(IDS.RefreshEndEventType, "Refresh end")
    for item in items:
        item.refresh(start, (event for heard_on, event in retained if item.topic in heard_on), end)
    return []


def _monitored_items(request: Request, number: int) -> list[ua.Variant]:
    items = _own(request, number).items
    handles = [item.options.handle for item in items.values()]
    return [ua.Variant(numbers, ua.VariantType.UInt32) for numbers in (list(items), handles)]


def _resend_data(request: Request, number: int) -> list[ua.Variant]:
    _own(request, number).resend_values()
    return []


_BY_NUMBER: dict[int, _Action | _Query] = {
    IDS.AcknowledgeableConditionType_Acknowledge: _Action((_EVENT_ID, _COMMENT), _acknowledge),
    IDS.ConditionType_AddComment: _Action((_EVENT_ID, _COMMENT), _add_comment),
    IDS.ShelvedStateMachineType_TimedShelve: _Action((_DURATION,), _shelve),
    IDS.AlarmConditionType_ShelvingState_TimedShelve: _Action((_DURATION,), _shelve),
    IDS.ShelvedStateMachineType_Unshelve: _Action((), AlarmActions.unshelve),
    IDS.AlarmConditionType_ShelvingState_Unshelve: _Action((), AlarmActions.unshelve),
    IDS.ConditionType_ConditionRefresh: _Query((_ID,), _refresh, (_CONDITION_TYPE, SERVER)),
    IDS.ConditionType_ConditionRefresh2: _Query((_ID, _ID), _refresh, (_CONDITION_TYPE, SERVER)),
    IDS.Server_GetMonitoredItems: _Query((_ID,), _monitored_items),
    IDS.Server_ResendData: _Query((_ID,), _resend_data),
}
_METHODS = {ua.NodeId(number): method for number, method in _BY_NUMBER.items()}
