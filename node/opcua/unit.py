"""One battery as an OPC UA object, built from the table of signals."""

from collections.abc import Mapping
from datetime import UTC, datetime
from enum import IntEnum

from asyncua import Node, Server, ua

from gains.model import Model
from node.desk import Desk
from node.signals import SIGNALS, Analog, Origin, Signal
from node.snapshot import Quality, Reading, no_readings

_UNITS_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"
_PYTHON_TYPES = {
    ua.VariantType.Double: float,
    ua.VariantType.UInt32: int,
    ua.VariantType.Boolean: bool,
}


def variant_type(signal: Signal) -> ua.VariantType:
    if isinstance(signal.kind, Analog):
        return ua.VariantType.Double
    return ua.VariantType.Boolean if signal.kind is bool else ua.VariantType.UInt32


def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))


def data_value(signal: Signal, reading: Reading, time: float) -> ua.DataValue:
    """With both timestamps, and of the variable's exact type: asyncua drops any other silently."""
    kind = variant_type(signal)
    return ua.DataValue(
        ua.Variant()
        if reading.value is None
        else ua.Variant(_PYTHON_TYPES[kind](reading.value), kind),
        status(reading.quality.value),
        SourceTimestamp=datetime.fromtimestamp(time, UTC),
        ServerTimestamp=datetime.now(UTC),
    )


class UnitObject:
    def __init__(self, server: Server, namespace: int, name: str, desk: Desk) -> None:
        self.desk = desk
        self.node_ids = {signal: ua.NodeId(f"{name}.{signal}", namespace) for signal in SIGNALS}
        self._server = server
        self._namespace = namespace
        self._name = name
        self._shown_orders: dict[str, float] = {}

    async def build(self, model: Model) -> None:
        parent = await self._server.nodes.objects.add_object(
            ua.NodeId(self._name, self._namespace), ua.QualifiedName(self._name, self._namespace)
        )
        for signal in SIGNALS.values():
            await self._add_variable(parent, signal, model)
        await self.publish(no_readings(Quality.WAITING), datetime.now(UTC).timestamp())

    async def publish(self, readings: Mapping[str, Reading], time: float) -> None:
        for name, reading in readings.items():
            await self._show(name, reading, time)
        await self.publish_orders()

    async def publish_orders(self) -> None:
        for name, value in self.desk.values().items():
            if self._shown_orders.get(name) != value:
                self._shown_orders[name] = value
                await self._show(name, Reading(value, Quality.GOOD), datetime.now(UTC).timestamp())

    async def _show(self, name: str, reading: Reading, time: float) -> None:
        value = data_value(SIGNALS[name], reading, time)
        await self._server.write_attribute_value(self.node_ids[name], value)

    async def _add_variable(self, parent: Node, signal: Signal, model: Model) -> None:
        kind, node_id = signal.kind, self.node_ids[signal.name]
        definition = ua.ObjectIds.BaseDataVariableType
        properties: dict[str, tuple[ua.Variant, int]] = {}
        if isinstance(kind, Analog):
            definition = ua.ObjectIds.AnalogItemType
            unit = ua.EUInformation(
                _UNITS_NAMESPACE,
                int.from_bytes(kind.unit.code.encode()),
                ua.LocalizedText(kind.unit.symbol),
                ua.LocalizedText(kind.unit.name),
            )
            properties["EngineeringUnits"] = ua.Variant(unit), ua.ObjectIds.EUInformation
            span = ua.Range(*map(float, kind.range(model)))
            properties["EURange"] = ua.Variant(span), ua.ObjectIds.Range
        elif issubclass(kind, IntEnum):
            definition = ua.ObjectIds.MultiStateDiscreteType
            names = [ua.LocalizedText(member.name.title()) for member in kind]
            properties["EnumStrings"] = ua.Variant(names), ua.ObjectIds.LocalizedText

        access = ua.AccessLevel.CurrentRead.mask
        if signal.origin is Origin.OPERATOR:
            access |= ua.AccessLevel.CurrentWrite.mask
        item = ua.AddNodesItem(
            ParentNodeId=parent.nodeid,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HasComponent),
            RequestedNewNodeId=node_id,
            BrowseName=ua.QualifiedName(signal.name, self._namespace),
            NodeClass=ua.NodeClass.Variable,
            NodeAttributes=ua.VariableAttributes(
                DisplayName=ua.LocalizedText(signal.name),
                Description=ua.LocalizedText(signal.description),
                DataType=ua.NodeId(variant_type(signal).value),
                ValueRank=ua.ValueRank.Scalar,
                AccessLevel=access,
                UserAccessLevel=access,
            ),
            TypeDefinition=ua.NodeId(definition),
        )
        (result,) = await parent.session.add_nodes([item])
        result.StatusCode.check()
        for name, (value, data_type) in properties.items():
            await self._server.get_node(node_id).add_property(
                ua.NodeId(f"{node_id.Identifier}.{name}", self._namespace),
                ua.QualifiedName(name, 0),
                value,
                datatype=ua.NodeId(data_type),
            )
