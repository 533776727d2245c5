"""The information model as files for a SCADA project: NodeSet2 XML, and a list of tags."""

from collections.abc import Iterator, Sequence
from enum import IntEnum

from gains.battery.model import Model
from gains.design.table import GainTable
from node.config.settings import UnitSettings
from node.opcua import NAMESPACE
from node.opcua.model.node_set import node_set_xml
from node.opcua.model.units import type_tree, unit_tree
from node.opcua.model.values import variant_type
from node.process.analog import Analog
from node.process.signals import RECORDED, SIGNALS, Origin, label

Units = Sequence[tuple[UnitSettings, GainTable]]


def tag_rows(units: Units) -> Iterator[Sequence[object]]:
    yield (
        "name",
        "node_id",
        "type",
        "access",
        "unit",
        "low",
        "high",
        "states",
        "history",
        "description",
    )
    for settings, table in units:
        model = Model(table.battery)
        for signal in SIGNALS.values():
            kind, name = signal.kind, f"{settings.unit}.{signal.name}"
            scale: Sequence[object] = ("", "", "", "")
            if isinstance(kind, Analog):
                ends = (round(end, 6) for end in kind.range(model))
                scale = kind.unit_for(model).symbol, *ends, ""
            elif issubclass(kind, IntEnum):
                scale = (
                    "",
                    "",
                    "",
                    "; ".join(f"{member.value} {label(member)}" for member in kind),
                )
            yield (
                name,
                f"nsu={NAMESPACE};s={name}",
                variant_type(signal).name,
                "write" if signal.origin is Origin.OPERATOR else "read",
                *scale,
                "yes" if signal.name in RECORDED else "no",
                signal.description,
            )


async def node_set(units: Units) -> str:
    trees = [unit_tree(settings, Model(table.battery), table.design) for settings, table in units]
    return node_set_xml([type_tree(), *trees])
