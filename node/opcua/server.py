"""Setting up the OPC UA server."""

from datetime import UTC, datetime
from importlib.metadata import version

from asyncua import Server, ua

from gains.model import Model
from node.addresses import cannot_listen, parse_address
from node.desk import Desk
from node.opcua import NAMESPACE
from node.opcua.certificates import Identity
from node.opcua.sessions import GuardedServer
from node.opcua.unit import UnitObject
from node.settings import Settings

SECURE_POLICIES = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class OpcUaServer:
    unit: UnitObject

    def __init__(self, settings: Settings, model: Model, desk: Desk) -> None:
        self._settings = settings
        self._model = model
        self._desk = desk
        self._internals = GuardedServer(settings.insecure)
        self._server = Server(self._internals)

    async def start(self) -> None:
        settings, server = self._settings, self._server
        address = parse_address(settings.endpoint, "opc.tcp")
        # Some clients want a certificate even with policy None.
        identity = Identity.kept_in(settings.state_dir / "pki" / "own", "vrb-node", [address.host])
        server.name = server.manufacturer_name = "vrb-node"
        server.product_uri = NAMESPACE
        server.application_type = ua.ApplicationType.Server
        await server.init()
        await server.set_application_uri(identity.uri)
        release = version("vrb-node")
        await server.set_build_info(
            NAMESPACE, "vrb-node", "vrb-node", release, release, datetime.now(UTC)
        )
        await server.load_certificate(identity.certificate_der, "der")
        await server.load_private_key(identity.key_pem, format="pem")
        server.set_endpoint(settings.endpoint)
        open_policy = [ua.SecurityPolicyType.NoSecurity] if settings.insecure else []
        server.set_security_policy(open_policy + SECURE_POLICIES)
        server.set_identity_tokens([ua.AnonymousIdentityToken])

        namespace = await server.register_namespace(NAMESPACE)
        self.unit = UnitObject(server, namespace, settings.unit, self._desk)
        await self.unit.build(self._model)
        self._internals.add_unit(self.unit)
        try:
            await server.start()
        except OSError as error:
            raise cannot_listen(address, "--endpoint", error) from None

    async def stop(self) -> None:
        await self._server.stop()
