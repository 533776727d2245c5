"""What a service gets: the request, its session, and the parts of the server."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from asyncua import ua

from node.opcua import limits
from node.opcua.basics import Refused
from node.opcua.model.space import Space
from node.opcua.subscriptions.clock import Timer
from node.opcua.subscriptions.engine import Engine
from node.opcua.subscriptions.publish_queue import PublishQueue
from node.station.logins import Caller, Logins
from node.station.recorder import Recorder
from node.storage.security.pki import Pki

HEADER_BYTES = 100  # of a response, at most, apart from its results


class Channel(Protocol):
    """A secure channel."""

    @property
    def host(self) -> str: ...

    @property
    def certificate(self) -> bytes | None:
        """The client's, unless the channel has no security."""

    @property
    def room(self) -> int:
        """The bytes of the longest response that the client takes."""

    async def introduce(self, url: str | None, nonce: bytes) -> ua.CreateSessionResult:
        """With the server's certificate, its endpoints, and its signature for this nonce."""

    def verify(self, signature: bytes | None, nonce: bytes) -> bool:
        """Whether the client has signed this nonce."""

    def credentials(self, token: ua.UserNameIdentityToken, nonce: bytes) -> tuple[str, str]:
        """The name and the password. Raises ValueError."""


class Continuations:
    """Where a session's unfinished reads go on. The oldest make way for new ones."""

    def __init__(self) -> None:
        self._kept: dict[bytes, Any] = {}

    def keep(self, state: object) -> bytes:
        self._kept[point := secrets.token_bytes(16)] = state
        if len(self._kept) > limits.CONTINUATION_POINTS:
            del self._kept[next(iter(self._kept))]
        return point

    def take(self, point: bytes | None) -> Any:
        """Each can be taken once. Raises Refused."""
        if point not in self._kept:
            raise Refused("BadContinuationPointInvalid")
        return self._kept.pop(point)


@dataclass(eq=False)
class Session:
    channel: Channel | None  # None while its client is away
    certificate: bytes | None
    client: ua.ApplicationDescription
    timeout_s: float
    most_bytes: int  # of a response
    publish_queue: PublishQueue
    heard_at: float
    token: ua.NodeId = field(default_factory=lambda: ua.NodeId(secrets.token_bytes(32)))
    nonce: bytes = field(default_factory=lambda: secrets.token_bytes(32))
    who: Caller | None = None  # from its activation
    timer: Timer | None = None
    browsing: Continuations = field(default_factory=Continuations)
    history: Continuations = field(default_factory=Continuations)


@dataclass
class Parts:
    space: Space
    engine: Engine
    logins: Logins
    pki: Pki
    recorder: Recorder
    sessions: dict[ua.NodeId, Session] = field(default_factory=dict)  # by their tokens


@dataclass
class Request:
    server: Parts
    channel: Channel
    header: ua.RequestHeader
    parameters: Any
    reply: Callable[[Any], None]  # for a response or a refusal that comes later

    @property
    def session(self) -> Session:
        if (session := self.server.sessions.get(self.header.AuthenticationToken)) is None:
            raise Refused("BadSessionIdInvalid")
        return session

    @property
    def who(self) -> Caller:
        if (who := self.session.who) is None:
            raise Refused("BadSessionNotActivated")
        return who

    @property
    def room(self) -> int:
        """The bytes that the results may take."""
        return min(self.channel.room, self.session.most_bytes) - HEADER_BYTES
