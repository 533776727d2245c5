"""Setting up the OPC UA server."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from asyncua import Server, ua

from node.config.settings import Settings
from node.opcua import NAMESPACE
from node.opcua.internals.footprint import unload_address_space_builder
from node.opcua.internals.standard_nodes import standard_nodes
from node.opcua.internals.transport import Listener
from node.opcua.model.events import event_fields, notifiers
from node.opcua.model.live import LiveUnit
from node.opcua.model.server_object import CLOCK, CLOCK_TICK_S, describe_server
from node.opcua.model.space import Space
from node.opcua.services.request import Parts
from node.opcua.subscriptions.engine import Engine
from node.process.events import Event
from node.runtime.addresses import cannot_listen
from node.runtime.startup import building_to_keep
from node.station.logins import Logins
from node.station.recorder import Recorder
from node.station.station import Station
from node.storage.security.certificates import Identity
from node.storage.security.pki import Pki

SECURE_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


@asynccontextmanager
async def serving_opc_ua(
    settings: Settings,
    stations: Sequence[Station],
    identity: Identity,
    pki: Pki,
    logins: Logins,
    recorder: Recorder,
) -> AsyncIterator[None]:
    with building_to_keep():
        space = Space(standard_nodes(), stations)
        describe_server(space, identity.uri)
    unload_address_space_builder()
    engine = Engine(asyncio.get_running_loop())
    for unit in space.units.values():
        unit.station.on_change.append(partial(_show, engine, unit))
        unit.station.on_event.append(partial(_announce, engine))

    parts = Parts(space, engine, logins, pki, recorder)
    listener = Listener(await _stack(settings, identity), parts)
    try:
        await listener.listen(identity.uri)
    except OSError as error:
        raise cannot_listen(settings.address, "--endpoint", error) from None
    ticking = asyncio.create_task(_tick(engine))
    try:
        yield
    finally:
        ticking.cancel()
        await listener.stop()


async def _stack(settings: Settings, identity: Identity) -> Server:
    stack = Server()
    stack.name, stack.product_uri = "vrb-node", NAMESPACE
    stack.application_type = ua.ApplicationType.Server
    # Some clients want a certificate even with policy None.
    await stack.load_certificate(identity.certificate_der, "der")
    await stack.load_private_key(identity.key_pem, format="pem")
    stack.set_endpoint(settings.endpoint)
    stack.set_security_policy(
        [ua.SecurityPolicyType.NoSecurity] * settings.insecure + SECURE_POLICIES
    )
    stack.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
    return stack


async def _show(engine: Engine, unit: LiveUnit) -> None:
    unit.update()
    engine.changed(unit.station.name)


async def _announce(engine: Engine, event: Event) -> None:
    engine.announce(event_fields(event), notifiers(event))


async def _tick(engine: Engine) -> None:
    while True:
        await asyncio.sleep(CLOCK_TICK_S)
        engine.changed(CLOCK)
