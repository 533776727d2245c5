"""Read and Write."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from asyncua import ua

from node.opcua.basics import (
    Refused,
    check_timestamps,
    each,
    moment,
    parse_range,
    part_of,
    stamped,
    status,
)
from node.opcua.model.nodes import Node
from node.opcua.services.methods import is_executable
from node.opcua.services.request import Request
from node.process.signals import SIGNALS
from node.station.orders import Outcome

_A = ua.AttributeIds
_NUMBERS = range(ua.VariantType.Boolean.value, ua.VariantType.Double.value + 1)
_ASYNCUA = "urn:freeopcua.github.io:client"


def read(request: Request) -> ua.ReadResponse:
    """Every value is the latest sample's, which meets any MaxAge as well as the server can."""
    wanted, timestamps = request.parameters, request.parameters.TimestampsToReturn
    if not wanted.MaxAge >= 0:
        raise Refused("BadMaxAgeInvalid")
    check_timestamps(timestamps)
    # asyncua's client asks for Source without giving its user a choice, and they rely on both.
    if request.session.client.ProductUri == _ASYNCUA and timestamps == ua.TimestampsToReturn.Source:
        timestamps = ua.TimestampsToReturn.Both

    def one(target: ua.ReadValueId) -> ua.DataValue:
        return stamped(reader(request, target)(), timestamps)

    return ua.ReadResponse(Results=each(wanted.NodesToRead, one, ua.DataValue))


def reader(request: Request, target: ua.ReadValueId) -> Callable[[], ua.DataValue]:
    """What reads that attribute for this client, now or later. Raises Refused."""
    space, which = request.server.space, target.AttributeId
    node, slices = space[target.NodeId], parse_range(target.IndexRange)
    if which == _A.Value and node.live:
        whole = node.live
    else:
        source = space.started if which == _A.Value else None
        constant = _as_seen_by(request, node, which)
        value = ua.DataValue(constant, status("Good"), source, moment(time.time()))

        def whole() -> ua.DataValue:
            return value

    if encoding := target.DataEncoding.Name:
        if which != _A.Value or whole().Value.VariantType != ua.VariantType.ExtensionObject:
            raise Refused("BadDataEncodingInvalid")
        if encoding != "Default Binary":
            raise Refused("BadDataEncodingUnsupported")
    return partial(_read_part, whole, slices) if slices else whole


async def write(request: Request) -> ua.WriteResponse:
    who, space, results = request.who, request.server.space, []
    for item in request.parameters.NodesToWrite:
        try:
            space[item.NodeId].attribute(item.AttributeId)
            parse_range(item.IndexRange)
        except Refused as refused:
            results.append(refused.status)
            continue
        unit, name = space.locate(item.NodeId)
        outcome = Outcome.NOT_WRITABLE
        if item.AttributeId == _A.Value and unit in space.units and name in SIGNALS:
            odd = item.IndexRange or (item.Value.StatusCode and not item.Value.StatusCode.is_good())
            outcome = await space.units[unit].station.write(
                who, name, _plain(item.Value.Value), Outcome.NOT_SUPPORTED if odd else None
            )
        results.append(status(outcome.value))
    return ua.WriteResponse(Results=results)


def _as_seen_by(request: Request, node: Node, which: int) -> ua.Variant:
    """The standard's own nodes claim rights that nobody has here."""
    value = node.attribute(which)
    if which in (_A.Executable, _A.UserExecutable, _A.AccessLevel, _A.UserAccessLevel):
        may_operate = which in (_A.Executable, _A.AccessLevel) or request.server.logins.may_operate(
            request.who
        )
        if which in (_A.Executable, _A.UserExecutable):
            return ua.Variant(is_executable(node.id, may_operate))
        if not (may_operate and node.id.NamespaceIndex):
            return ua.Variant(value.Value & ~ua.AccessLevel.CurrentWrite.mask, value.VariantType)
    return value


def _read_part(whole: Callable[[], ua.DataValue], slices: list[slice]) -> ua.DataValue:
    value = whole()
    try:
        return replace(value, Value=part_of(value.Value, slices))
    except Refused as refused:
        return replace(value, Value=ua.Variant(), StatusCode=refused.status)


def _plain(variant: ua.Variant | None) -> object:
    """A Float counts as the decimal that the operator typed. Only numbers may look like numbers."""
    if variant is None or variant.Value is None:
        return None
    if variant.VariantType is ua.VariantType.Float and isinstance(variant.Value, float):
        return float(f"{variant.Value:.7g}")
    return variant.Value if variant.VariantType.value in _NUMBERS else str(variant.Value)
