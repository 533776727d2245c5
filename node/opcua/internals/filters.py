"""Event filters. asyncua's OfType ignores subtypes, and its operands cannot reach ActiveState/Id."""

import logging
from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import WhereClauseEvaluator

from node.opcua.values import ANCESTRY, Fields

_QUIET = logging.getLogger("asyncua")


def selected(event_filter: ua.EventFilter, fields: Fields) -> list[ua.Variant]:
    return [_field(operand, fields) for operand in event_filter.SelectClauses]


def matches(event_filter: ua.EventFilter, fields: Fields) -> bool:
    return _Evaluator(_QUIET, None, event_filter.WhereClause).eval(fields)


def _field(operand: ua.SimpleAttributeOperand, fields: Fields) -> ua.Variant:
    return fields.get("/".join(name.Name or "" for name in operand.BrowsePath or ()), ua.Variant())


class _Evaluator(WhereClauseEvaluator):
    def _eval_el(self, index: int, fields: Fields) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return (
                self._eval_op(element.FilterOperands[0], fields)
                in ANCESTRY[fields["EventType"].Value]
            )
        return super()._eval_el(index, fields)

    def _eval_op(self, operand: Any, fields: Fields) -> Any:
        if isinstance(operand, ua.SimpleAttributeOperand):
            return _field(operand, fields).Value
        return super()._eval_op(operand, fields)
