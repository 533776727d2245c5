"""Readings in OPC UA's types."""

from datetime import datetime
from enum import IntEnum

from asyncua import ua

from node.opcua import NAMESPACE_INDEX
from node.opcua.basics import IDS, status
from node.process.analog import Analog
from node.process.signals import SIGNALS, Origin, Signal
from node.process.snapshot import Reading

_V = ua.VariantType

AGGREGATES = {
    ua.NodeId(getattr(IDS, f"AggregateFunction_{name}")): name
    for name in ("Interpolative", "Average", "TimeAverage", "Minimum", "Maximum", "Count")
}
# How they are worked out unless a request says otherwise: as Part 13 has it by default.
AGGREGATION = {
    "TreatUncertainAsBad": ua.Variant(True),
    "PercentDataBad": ua.Variant(100, _V.Byte),
    "PercentDataGood": ua.Variant(100, _V.Byte),
    "UseSlopedExtrapolation": ua.Variant(False),
}


def own_id(*path: str) -> ua.NodeId:
    return ua.NodeId(".".join(filter(None, path)), NAMESPACE_INDEX)


def variant_type(signal: Signal) -> ua.VariantType:
    if isinstance(signal.kind, Analog):
        return _V.Double
    return _V.Boolean if signal.kind is bool else _V.UInt32


def is_stepped(signal: Signal) -> bool:
    """Whether it holds its value from one sample to the next, as orders and states do."""
    is_state = isinstance(signal.kind, type) and issubclass(signal.kind, IntEnum)
    return is_state or signal.origin in (Origin.OPERATOR, Origin.COMMAND)


_PYTHON_TYPES = {_V.Double: float, _V.UInt32: int, _V.Boolean: bool}
_TYPES = {name: (kind := variant_type(s), _PYTHON_TYPES[kind]) for name, s in SIGNALS.items()}


def variant(name: str, value: float | None) -> ua.Variant:
    """Of the variable's exact type."""
    kind, convert = _TYPES[name]
    return ua.Variant() if value is None else ua.Variant(convert(value), kind)


def data_value(name: str, reading: Reading, source: datetime, server: datetime) -> ua.DataValue:
    return ua.DataValue(variant(name, reading.value), status(reading.quality.value), source, server)
