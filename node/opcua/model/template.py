"""The nodes that every unit has, declared once from the tables of signals and alarms.

They are the members of FlowBatteryType. A node's identifier is its path of browse names from the unit
or the type, joined by dots.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from typing import Any

from asyncua import ua

from node.opcua import NAMESPACE_INDEX
from node.opcua.basics import IDS
from node.opcua.model.events import CONDITION_FIELDS
from node.opcua.model.values import AGGREGATES, AGGREGATION, is_stepped, variant_type
from node.points.units import Unit
from node.process.alarms import ALARMS, Alarm
from node.process.analog import Analog
from node.process.signals import RECORDED, SIGNALS, Origin, Signal, label

NAMEPLATE = {
    **dict.fromkeys(("Manufacturer", "Model", "SerialNumber", "SoftwareRevision"), IDS.String),
    "Design": IDS.String,
    "SampleTime": IDS.Double,
    "RatedCurrent": IDS.Double,
}
_UNITS_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"
_READ = ua.AccessLevel.CurrentRead.mask
_CONDITION_METHODS = (
    IDS.AcknowledgeableConditionType_Acknowledge,
    IDS.ConditionType_AddComment,
    IDS.ConditionType_Enable,
    IDS.ConditionType_Disable,
)
_SHELVING_METHODS = (
    IDS.ShelvedStateMachineType_TimedShelve,
    IDS.ShelvedStateMachineType_Unshelve,
    IDS.ShelvedStateMachineType_OneShotShelve,
)


@dataclass(slots=True)
class Member:
    name: ua.QualifiedName
    attributes: Any
    definition: int
    live: bool = False
    # The kind of reference; a path, or the number of a standard node; whether it is forward.
    links: list[tuple[int, str | int, bool]] = field(default_factory=list)


@cache
def members() -> dict[str, Member]:
    """By path, parents first. The empty path is the unit itself."""
    template = _Template()
    for signal in SIGNALS.values():
        template.signal(signal)
    template.object("Nameplate", IDS.BaseObjectType, "What this battery is")
    for name, data_type in NAMEPLATE.items():
        template.variable(f"Nameplate.{name}", data_type, standard=False)
    template.object("Alarms", IDS.FolderType, "A condition for each alarm")
    for name, alarm in ALARMS.items():
        template.condition(f"Alarms.{name}", alarm)
    return template.members


def engineering_units(unit: Unit) -> ua.EUInformation:
    symbol, words, code = unit
    return ua.EUInformation(
        _UNITS_NAMESPACE,
        int.from_bytes(code.encode()),
        ua.LocalizedText(symbol),
        ua.LocalizedText(words),
    )


class _Template:
    def __init__(self) -> None:
        self.members = {"": Member(ua.QualifiedName(), None, 0)}

    def signal(self, signal: Signal) -> None:
        name, kind, recorded = signal.name, signal.kind, signal.name in RECORDED
        access = _READ | recorded * ua.AccessLevel.HistoryRead.mask
        if signal.origin is Origin.OPERATOR:
            access |= ua.AccessLevel.CurrentWrite.mask
        attributes = ua.VariableAttributes(
            Description=ua.LocalizedText(signal.description),
            DataType=ua.NodeId(variant_type(signal).value),
            ValueRank=ua.ValueRank.Scalar,
            AccessLevel=access,
            UserAccessLevel=access,
            Historizing=recorded,
        )
        if isinstance(kind, Analog):
            self._add(name, IDS.HasComponent, IDS.AnalogItemType, attributes)
            unit = None if kind.is_pumps else ua.Variant(engineering_units(kind.unit))
            self.variable(f"{name}.EngineeringUnits", IDS.EUInformation, unit)
            self.variable(f"{name}.EURange", IDS.Range)
        elif issubclass(kind, IntEnum):
            self._add(name, IDS.HasComponent, IDS.MultiStateDiscreteType, attributes)
            names = [ua.LocalizedText(label(member)) for member in kind]
            self.variable(f"{name}.EnumStrings", IDS.LocalizedText, ua.Variant(names))
        else:
            self._add(name, IDS.HasComponent, IDS.BaseDataVariableType, attributes)
        self.members[name].live = True
        if recorded:
            self._history(f"{name}.HA Configuration", signal)

    def condition(self, path: str, alarm: Alarm) -> None:
        self.object(path, IDS.AlarmConditionType, alarm.message)
        for name in ("Action", "Causes", "Check"):
            text = ua.Variant(getattr(alarm, name.lower()))
            self.variable(f"{path}.{name}", IDS.String, text, standard=False)
        self._link("", IDS.HasCondition, path)
        shelving = f"{path}.ShelvingState"
        self.object(shelving, IDS.ShelvedStateMachineType, standard=True)
        for name, (data_type, definition) in CONDITION_FIELDS.items():
            child = f"{path}.{name.replace('/', '.')}"
            self.variable(child, data_type, definition=definition)
            self.members[child].live = True
        for owner, methods in ((path, _CONDITION_METHODS), (shelving, _SHELVING_METHODS)):
            self.members[owner].links += [(IDS.HasComponent, method, True) for method in methods]

    def object(
        self,
        path: str,
        definition: int,
        text: str | None = None,
        standard: bool = False,
        reference: int = IDS.HasComponent,
    ) -> None:
        attributes = ua.ObjectAttributes(Description=ua.LocalizedText(text))
        self._add(path, reference, definition, attributes, standard)

    def variable(
        self,
        path: str,
        data_type: int,
        value: ua.Variant | None = None,
        standard: bool = True,
        definition: int = IDS.PropertyType,
    ) -> None:
        """Read-only. With no `value`, each unit has its own."""
        value = value or ua.Variant()
        attributes = ua.VariableAttributes(
            Value=value,
            DataType=ua.NodeId(data_type),
            ValueRank=ua.ValueRank.OneDimension if value.is_array else ua.ValueRank.Scalar,
            AccessLevel=_READ,
            UserAccessLevel=_READ,
        )
        reference = IDS.HasProperty if definition == IDS.PropertyType else IDS.HasComponent
        self._add(path, reference, definition, attributes, standard)

    def _history(self, path: str, signal: Signal) -> None:
        self.object(
            path,
            IDS.HistoricalDataConfigurationType,
            standard=True,
            reference=IDS.HasHistoricalConfiguration,
        )
        self.variable(f"{path}.Stepped", IDS.Boolean, ua.Variant(is_stepped(signal)))
        self.object(f"{path}.AggregateConfiguration", IDS.AggregateConfigurationType, standard=True)
        for name, value in AGGREGATION.items():
            self.variable(f"{path}.AggregateConfiguration.{name}", value.VariantType.value, value)
        self.object(functions := f"{path}.AggregateFunctions", IDS.FolderType, standard=True)
        self.members[functions].links += [(IDS.Organizes, n.Identifier, True) for n in AGGREGATES]

    def _add(
        self, path: str, reference: int, definition: int, attributes: Any, standard: bool = False
    ) -> None:
        """A `standard` browse name is OPC UA's own, and so in namespace 0."""
        parent, _, name = path.rpartition(".")
        attributes.DisplayName = ua.LocalizedText(name)
        browse_name = ua.QualifiedName(name, 0 if standard else NAMESPACE_INDEX)
        self.members[path] = Member(browse_name, attributes, definition)
        self._link(parent, reference, path)

    def _link(self, source: str, reference: int, target: str) -> None:
        self.members[source].links.append((reference, target, True))
        self.members[target].links.append((reference, source, False))
