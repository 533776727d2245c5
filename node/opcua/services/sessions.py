"""Sessions, and who may have one. A session outlasts its channel until its timeout."""

import secrets
import uuid
from functools import partial
from typing import Any

from asyncua import ua

from gains.errors import UserError
from node.opcua import limits
from node.opcua.basics import Refused, status
from node.opcua.services.request import Channel, Parts, Request, Session
from node.opcua.subscriptions.publish_queue import Owner, PublishQueue
from node.station.logins import Caller

NONCE_BYTES = 32


def check_channel(server: Parts, channel: Channel) -> None:
    """Before every service but discovery, so that a change of trust takes effect at once."""
    if server.logins.insecure:
        return
    if (der := channel.certificate) is None:
        raise Refused("BadSecurityPolicyRejected")
    if objection := server.pki.objection(der):
        server.pki.reject(der)
        raise Refused(objection)


def admit(server: Parts, channel: Channel, token: ua.NodeId, activated: bool = True) -> None:
    """Before a service that needs a session."""
    session = server.sessions.get(token)
    if session is None or session.channel is not channel:
        raise Refused("BadSessionIdInvalid")
    if session.who is None:
        if activated:
            raise Refused("BadSessionNotActivated")
    elif not server.logins.is_current(session.who):
        end(server, session, delete_subscriptions=True)
        raise Refused("BadSessionClosed")
    session.heard_at = server.engine.clock.time()


async def create(request: Request) -> ua.CreateSessionResponse:
    server, channel, wanted = request.server, request.channel, request.parameters
    if (der := channel.certificate) and not server.logins.insecure:
        if not (wanted.ClientCertificate or der).startswith(der):  # its issuers may follow
            raise Refused("BadSecurityChecksFailed")
        if len(wanted.ClientNonce or b"") < NONCE_BYTES:
            raise Refused("BadNonceInvalid")
        if objection := server.pki.trust_list.unfit(der, wanted.ClientDescription.ApplicationUri):
            raise Refused(objection)
    result = await channel.introduce(wanted.EndpointUrl, wanted.ClientNonce or b"")
    _make_room(server)
    timeout_ms = limits.revised(wanted.RequestedSessionTimeout, *limits.SESSION_TIMEOUT_MS)
    session = Session(
        channel,
        der,
        wanted.ClientDescription,
        timeout_ms / 1000,
        wanted.MaxResponseMessageSize or limits.MESSAGE_BYTES,
        PublishQueue(server.engine.clock),
        server.engine.clock.time(),
    )
    server.sessions[session.token] = session
    _watch(server, session)
    result.SessionId, result.AuthenticationToken = ua.NodeId(uuid.uuid4(), 1), session.token
    result.RevisedSessionTimeout, result.ServerNonce = timeout_ms, session.nonce
    result.MaxRequestMessageSize = limits.MESSAGE_BYTES
    return ua.CreateSessionResponse(Parameters=result)


async def activate(request: Request) -> ua.ActivateSessionResponse:
    """Nothing changes until every check has passed."""
    session, channel, wanted = request.session, request.channel, request.parameters
    if session.channel is not channel and (
        session.who is None or session.certificate != channel.certificate
    ):
        raise Refused("BadSessionIdInvalid")
    if not channel.verify(wanted.ClientSignature.Signature, session.nonce):
        raise Refused("BadApplicationSignatureInvalid")
    session.heard_at = request.server.engine.clock.time()
    who = await _identify(request, wanted.UserIdentityToken)
    session = request.session  # which may have ended during that wait
    if session.channel is not channel:
        if _user(who) != _user(request.who):
            raise Refused("BadIdentityChangeNotSupported")
        session.channel = channel
        session.publish_queue.reconnect()
    session.who, session.nonce = who, secrets.token_bytes(NONCE_BYTES)
    session.publish_queue.owner = Owner(session.certificate, _user(who))
    session.heard_at = request.server.engine.clock.time()
    results = [status("Good") for _ in wanted.ClientSoftwareCertificates or ()]
    return ua.ActivateSessionResponse(Parameters=ua.ActivateSessionResult(session.nonce, results))


def close(request: Request) -> ua.CloseSessionResponse:
    end(request.server, request.session, delete_subscriptions=request.parameters)
    return ua.CloseSessionResponse()


def cancel(request: Request) -> ua.CancelResponse:
    """A channel's requests are served in order, so only those for Publish can still be waiting."""
    count = request.session.publish_queue.refuse_requests(
        "BadRequestCancelledByClient", request.parameters.RequestHandle
    )
    return ua.CancelResponse(Parameters=ua.CancelResult(count))


def is_in_use(server: Parts, channel: Channel) -> bool:
    return any(s.channel is channel and s.who for s in server.sessions.values())


def lose_channel(server: Parts, channel: Channel) -> None:
    """Its Publish requests go with it, so that no notification is spent on them."""
    for session in [s for s in server.sessions.values() if s.channel is channel]:
        session.channel = None
        session.publish_queue.refuse_requests("BadSecureChannelClosed")
        if session.who is None:
            end(server, session)


def end(server: Parts, session: Session, delete_subscriptions: bool = False) -> None:
    if session.timer:
        session.timer.cancel()
    server.engine.close(
        session.publish_queue, delete_subscriptions or not session.publish_queue.owner.is_known
    )
    del server.sessions[session.token]


def _watch(server: Parts, session: Session) -> None:
    clock, deadline = server.engine.clock, session.heard_at + session.timeout_s
    if clock.time() >= deadline:
        end(server, session)
    else:
        session.timer = clock.call_at(deadline, partial(_watch, server, session))


def _make_room(server: Parts) -> None:
    """A session whose client is gone, or never logged in, makes way for a client that is here."""
    if len(server.sessions) < limits.SESSIONS:
        return
    idle = [s for s in server.sessions.values() if s.channel is None or s.who is None]
    if not idle:
        raise Refused("BadTooManySessions")
    end(server, min(idle, key=lambda s: (bool(s.publish_queue.subscriptions), s.heard_at)))


async def _identify(request: Request, token: Any) -> Caller:
    host, absent = request.channel.host, isinstance(token, ua.ExtensionObject) and not token
    if absent or isinstance(token, ua.AnonymousIdentityToken):
        return Caller("anonymous", f"opc.tcp {host}")
    if not isinstance(token, ua.UserNameIdentityToken):
        raise Refused("BadIdentityTokenRejected")
    try:
        name, password = request.channel.credentials(token, request.session.nonce)
        who = await request.server.logins.log_in(name, password, "opc.tcp", host)
    except (ValueError, UserError):
        who = None
    if who is None:
        raise Refused("BadUserAccessDenied")
    return who


def _user(who: Caller) -> str | None:
    """None for an anonymous client, which a user named "anonymous" is not."""
    return who.name if who.account else None
