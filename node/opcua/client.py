"""The client behind `vrb-node read`, `vrb-node write` and the demo's status view."""

import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties

from gains.errors import UserError, suggest
from node.opcua import NAMESPACE
from node.process.analog import Analog
from node.process.signals import SIGNALS, Origin, Signal, label
from node.runtime.addresses import reason
from node.station.orders import EXPLANATIONS, Outcome
from node.storage.security.certificates import thumbprint
from node.storage.security.pki import Pki
from node.storage.state.files import prepare_for_command

TIMEOUT_S = 15.0  # longer than the wait after failed logins


class Shown(NamedTuple):
    """A value as a client got it."""

    signal: Signal
    value: float | None
    status: str
    symbol: str = ""  # of its unit, where the battery decides that

    def __str__(self) -> str:
        kind = self.signal.kind
        if self.value is None:
            return self.status
        if isinstance(kind, Analog):
            text = f"{self.value:.5g} {self.symbol or kind.unit.symbol}".removesuffix(" 1")
        elif issubclass(kind, IntEnum):
            text = f"{self.value} ({label(kind(int(self.value)))})"
        else:
            text = str(self.value)
        return text if self.status == "Good" else f"{text} ({self.status})"


def find_signal(name: str) -> Signal:
    for signal in SIGNALS.values():
        if signal.name.lower() == name.lower():
            return signal
    raise UserError(f"there is no variable {name!r}; {suggest(name, SIGNALS)}")


def parse_value(signal: Signal, text: str) -> float:
    """A number, or the name of a mode."""
    if signal.origin is not Origin.OPERATOR:
        writable = [s.name for s in SIGNALS.values() if s.origin is Origin.OPERATOR]
        raise UserError(f"{signal.name} is read-only; you can write {', '.join(writable)}")
    if signal.kind is bool and text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    if isinstance(signal.kind, type) and issubclass(signal.kind, IntEnum):
        with suppress(KeyError):
            return signal.kind[text.upper()]
        names = [member.name.title() for member in signal.kind]
        raise UserError(f"{text!r} is not a {signal.name}; {suggest(text, names)}")
    raise UserError(f"{text!r} is not a number; write it with a point, as in 0.14")


class UnitClient:
    def __init__(self, client: Client, namespace: int, unit: str) -> None:
        self._client = client
        self._namespace = namespace
        self._unit = unit

    async def read(self, signals: Sequence[Signal]) -> list[Shown]:
        nodes = [self._client.get_node(self._node_id(signal.name)) for signal in signals]
        return [
            Shown(
                signal,
                data.Value.Value if data.Value else None,
                self._status(data.StatusCode),
                await self._symbol(signal),
            )
            for signal, data in zip(signals, await self._client.read_attributes(nodes), strict=True)
        ]

    async def _symbol(self, signal: Signal) -> str:
        if not (isinstance(signal.kind, Analog) and signal.kind.is_pumps):
            return ""
        unit = self._client.get_node(self._node_id(f"{signal.name}.EngineeringUnits"))
        return str((await unit.read_value()).DisplayName.Text)

    async def write(self, signal: Signal, value: float) -> None:
        data = ua.DataValue(ua.Variant(float(value), ua.VariantType.Double))
        item = ua.WriteValue(self._node_id(signal.name), ua.AttributeIds.Value, Value=data)
        (code,) = await self._client.uaclient.write(ua.WriteParameters([item]))
        if (status := self._status(code)) != "Good":
            raise UserError(
                f"{signal.name} = {value:g}: {status}; {await self._cure(signal, status)}"
            )

    async def _cure(self, signal: Signal, status: str) -> str:
        if status == Outcome.NOT_ALLOWED.value:
            return "log in as an operator with --user"
        if status != Outcome.OUT_OF_RANGE.value:
            known = (words for outcome, words in EXPLANATIONS.items() if outcome.value == status)
            return next(known, "the node's log has the cause")
        if signal.kind is bool:
            return "write true or false"
        if isinstance(signal.kind, Analog):
            span = await self._client.get_node(self._node_id(f"{signal.name}.EURange")).read_value()
            return f"choose a value from {span.Low:.7g} to {span.High:.7g}"
        names = await self._client.get_node(
            self._node_id(f"{signal.name}.EnumStrings")
        ).read_value()
        return "choose from " + ", ".join(f"{i} ({name.Text})" for i, name in enumerate(names))

    def _node_id(self, name: str) -> ua.NodeId:
        return ua.NodeId(f"{self._unit}.{name}", self._namespace)

    def _status(self, code: ua.StatusCode | None) -> str:
        name = code.name if code else "Good"
        if name == "BadNodeIdUnknown":
            raise UserError(f"the node has no unit {self._unit!r}; name its unit with --unit")
        return name


@asynccontextmanager
async def connect(
    endpoint: str, unit: str, state_dir: Path | None = None, login: tuple[str, str] | None = None
) -> AsyncIterator[UnitClient]:
    """Anonymous clients use policy None where it is offered. All else is signed and encrypted."""
    client = Client(endpoint, timeout=TIMEOUT_S, watchdog_intervall=TIMEOUT_S)
    try:
        offers = await client.connect_and_get_server_endpoints()
        is_open = any(offer.SecurityMode == ua.MessageSecurityMode.None_ for offer in offers)
        if state_dir and offers and (login or not is_open):
            await _secure(client, state_dir, endpoint, offers[0].ServerCertificate or b"")
        if login:
            client.set_user(login[0])
            client.set_password(login[1])
        async with client:
            namespaces = await client.get_namespace_array()
            if NAMESPACE not in namespaces:
                raise UserError(f"the server at {endpoint} is no vrb-node; check --endpoint")
            yield UnitClient(client, namespaces.index(NAMESPACE), unit)
    except ua.uaerrors.BadUserAccessDenied:
        raise UserError("wrong user or password; `vrb-node user list` shows the users") from None
    except ua.uaerrors.BadCertificateUntrusted:
        raise UserError(
            "the node does not trust this client; give the node's own --state-dir, or run there: "
            f"vrb-node trust add {thumbprint(client.security_policy.host_certificate)[:12]}"
        ) from None
    except (OSError, ua.UaError) as error:
        cause = reason(error) if isinstance(error, OSError) else str(error)
        raise UserError(
            f"cannot talk to a node at {endpoint}: {cause}; start one, or check --endpoint"
        ) from None


async def _secure(client: Client, state_dir: Path, endpoint: str, server_der: bytes) -> None:
    prepare_for_command(state_dir)
    pki = Pki(state_dir)
    pki.check_server(endpoint, server_der)
    identity = pki.shell()
    client.application_uri = identity.uri
    await client.set_security(
        SecurityPolicyBasic256Sha256,
        CertProperties(identity.certificate_der, "der"),
        CertProperties(identity.key_pem, "pem"),
        server_certificate=CertProperties(server_der, "der"),
    )
