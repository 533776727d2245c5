"""The listener alone, in this process, where its timeout can be shortened."""

import asyncio

from node.config.settings import load_settings
from node.opcua import limits
from node.opcua.internals.transport import Listener
from node.opcua.server import _stack
from node.opcua.services.request import Parts
from node.opcua.services.sessions import end
from node.opcua.subscriptions.engine import Engine
from node.station.logins import Logins
from node.storage.security.certificates import Identity
from tests.node.opcua.wire import Wire
from tests.rig import until


async def test_a_connection_whose_session_has_ended_is_closed(rig, monkeypatch):
    """Or each link that died unnoticed would hold one of the server's connections for good."""
    monkeypatch.setattr(limits, "IDLE_CONNECTION_S", 0.05)
    monkeypatch.setattr("node.opcua.internals.transport.is_in_use", lambda *_: True)
    settings = load_settings(None, {"endpoint": rig.endpoint, "insecure": True})
    engine, identity = Engine(asyncio.get_running_loop()), Identity.create("vrb-node")
    parts = Parts(None, engine, Logins(None, True, print), None, None)
    await (listener := Listener(await _stack(settings, identity), parts)).listen(identity.uri)
    wire = await Wire(rig.endpoint).open()
    monkeypatch.undo()  # now that the login is done, however long it took
    monkeypatch.setattr(limits, "IDLE_CONNECTION_S", 0.05)
    try:
        await asyncio.sleep(0.2)
        await wire.subscribe()
        (session,) = parts.sessions.values()
        end(parts, session, delete_subscriptions=True)
        await until(lambda: not listener.clients)
    finally:
        wire.drop()
        await listener.stop()
