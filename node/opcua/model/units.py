"""The template made into nodes: once as the type, and once for each unit."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

from asyncua import ua

from gains.battery.model import Model
from gains.design.choices import Design
from node.config.settings import UnitSettings
from node.opcua import NAMESPACE_INDEX
from node.opcua.basics import IDS
from node.opcua.model.events import SERVER
from node.opcua.model.nodes import NOTIFIER, Link, Node
from node.opcua.model.template import engineering_units, members
from node.opcua.model.values import own_id
from node.process.analog import Analog
from node.process.signals import SIGNALS

TYPE_ROOT = "Type:FlowBattery"  # no unit's name has a colon

_MANDATORY = Link(ua.NodeId(IDS.HasModellingRule), ua.NodeId(IDS.ModellingRule_Mandatory))
_RELEASE = version("vrb-node")


class Tree(NamedTuple):
    """The type or a unit. Its thousand nodes are made when they are asked for."""

    root: Node
    constants: Mapping[str, ua.Variant]  # by path, where the template has no value

    def node(self, path: str) -> Node | None:
        if not path:
            return self.root
        if (member := members().get(path)) is None:
            return None
        attributes, definition = member.attributes, ua.NodeId(member.definition)
        if path in self.constants:
            attributes = replace(attributes, Value=self.constants[path])
        name = self.root.id.Identifier
        links = [*_links(name, path), Link(ua.NodeId(IDS.HasTypeDefinition), definition)]
        if self.root.node_class == ua.NodeClass.ObjectType:
            links.append(_MANDATORY)
        is_object = isinstance(attributes, ua.ObjectAttributes)
        node_class = ua.NodeClass.Object if is_object else ua.NodeClass.Variable
        return Node(own_id(name, path), node_class, member.name, attributes, definition, links)


def type_tree() -> Tree:
    name = ua.QualifiedName("FlowBatteryType", NAMESPACE_INDEX)
    attributes = ua.ObjectTypeAttributes(
        DisplayName=ua.LocalizedText(name.Name),
        Description=ua.LocalizedText("A vanadium flow battery under the node's control"),
        IsAbstract=False,
    )
    links = [
        Link(ua.NodeId(IDS.HasSubtype), ua.NodeId(IDS.BaseObjectType), forward=False),
        *_links(TYPE_ROOT, ""),
    ]
    root = Node(own_id(TYPE_ROOT), ua.NodeClass.ObjectType, name, attributes, ua.NodeId(), links)
    return Tree(root, {})


def unit_tree(settings: UnitSettings, model: Model, design: Design) -> Tree:
    unit, definition = settings.unit, own_id(TYPE_ROOT)
    attributes = ua.ObjectAttributes(
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(f"Battery {unit}"),
        EventNotifier=NOTIFIER,
    )
    links = [
        Link(ua.NodeId(IDS.Organizes), ua.NodeId(IDS.ObjectsFolder), forward=False),
        Link(ua.NodeId(IDS.HasNotifier), SERVER, forward=False),
        Link(ua.NodeId(IDS.HasTypeDefinition), definition),
        *_links(unit, ""),
    ]
    name = ua.QualifiedName(unit, NAMESPACE_INDEX)
    root = Node(own_id(unit), ua.NodeClass.Object, name, attributes, definition, links)
    constants: dict[str, object] = {
        "Nameplate.Manufacturer": settings.nameplate.manufacturer,
        "Nameplate.Model": settings.nameplate.model or model.battery.name,
        "Nameplate.SerialNumber": settings.nameplate.serial_number,
        "Nameplate.SoftwareRevision": _RELEASE,
        "Nameplate.Design": design,
        "Nameplate.SampleTime": float(settings.sample_time_s),
        "Nameplate.RatedCurrent": float(model.battery.limits.current_a),
    }
    for signal in SIGNALS.values():
        if isinstance(signal.kind, Analog):
            constants[f"{signal.name}.EURange"] = ua.Range(*map(float, signal.kind.range(model)))
            if signal.kind.is_pumps:
                unit_of_pump = engineering_units(signal.kind.unit_for(model))
                constants[f"{signal.name}.EngineeringUnits"] = unit_of_pump
    return Tree(root, {path: ua.Variant(value) for path, value in constants.items()})


def _links(root: str, path: str) -> list[Link]:
    return [
        Link(ua.NodeId(kind), own_id(root, to) if isinstance(to, str) else ua.NodeId(to), forward)
        for kind, to, forward in members()[path].links
    ]
