"""Client sessions. This module alone extends asyncua's internals, so its version is bounded.

asyncua's own write accepts NaN, arrays and Bad values, and its hooks can only fail a whole request.
It also lets a client log in over a channel with no security when none is offered.
"""

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from node.desk import Outcome
from node.opcua.unit import UnitObject, status
from node.signals import SIGNALS, Origin

_NUMBERS = range(ua.VariantType.SByte.value, ua.VariantType.Double.value + 1)


class GuardedServer(InternalServer):
    def __init__(self, insecure: bool) -> None:
        super().__init__()
        self.insecure = insecure
        self.allow_remote_admin = False
        self.writable: dict[ua.NodeId, tuple[UnitObject, str]] = {}

    def add_unit(self, unit: UnitObject) -> None:
        for name, signal in SIGNALS.items():
            if signal.origin is Origin.OPERATOR:
                self.writable[unit.node_ids[name]] = unit, name

    def create_session(
        self, name: str, user: User | None = None, external: bool = False
    ) -> InternalSession:
        return Session(
            self, self.aspace, self.subscription_service, name, User(UserRole.Anonymous), external
        )


class Session(InternalSession):
    iserver: GuardedServer

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        if not peer_certificate and not self.iserver.insecure:
            raise ServiceError(ua.StatusCodes.BadSecurityPolicyRejected)
        return super().activate_session(params, peer_certificate)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [status(await self._write(item)) for item in params.NodesToWrite]

    async def _write(self, item: ua.WriteValue) -> str:
        """Returns the name of the status code."""
        if item.NodeId not in self.aspace:
            return "BadNodeIdUnknown"
        if item.AttributeId not in self.aspace[item.NodeId].attributes:
            return "BadAttributeIdInvalid"
        if item.AttributeId != ua.AttributeIds.Value or item.NodeId not in self.iserver.writable:
            return "BadNotWritable"
        if not self.iserver.insecure:
            return Outcome.NOT_ALLOWED.value
        if item.IndexRange or (item.Value.StatusCode and not item.Value.StatusCode.is_good()):
            return "BadWriteNotSupported"
        unit, name = self.iserver.writable[item.NodeId]
        outcome = await unit.desk.set(name, _number(item.Value.Value))
        await unit.publish_orders()
        return outcome.value


def _number(variant: ua.Variant | None) -> object:
    """A number of any type. A Float counts as the decimal that the operator typed."""
    if variant is None or variant.VariantType.value not in _NUMBERS:
        return None
    if variant.VariantType is ua.VariantType.Float and isinstance(variant.Value, float):
        return float(f"{variant.Value:.7g}")
    return variant.Value
