"""Who gets in, and what they can do there, on one secured node."""

import asyncio
import json
import socket
import struct
import time

import pytest
from asyncua import Client, ua
from asyncua.ua import uaerrors

from node.opcua import limits
from node.runtime.addresses import parse_address
from node.station import logins
from node.storage.security.certificates import Identity, thumbprint
from node.storage.security.pki import Pki
from node.storage.security.users import Users
from tests.authority import Authority, der
from tests.rig import Collector, Tags, assert_refused, rig_in, secure_client, until

PASSWORD = "correct horse"
SCADA, OTHER = Identity.create("scada"), Identity.create("other")


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    async def start():
        await rig.plant("--current", "constant", "--amps", "1")
        rig.first_start = await rig.node(
            *rig.config('host_names = ["plant.example"]'), insecure=False
        )
        for name, role in (("olive", "operator"), ("victor", "viewer")):
            assert (
                await rig.shell("user", "add", name, "--role", role, password=PASSWORD)
            ).returncode == 0
        for identity in (SCADA, OTHER):
            trust(rig, identity)

    with rig_in(tmp_path_factory.mktemp("secure")) as rig:
        asyncio.run(start())
        yield rig


def trust(rig, identity):
    (path := rig.folder / "client.der").write_bytes(identity.certificate_der)
    Pki(rig.state_dir).trust(str(path))


async def client_of(rig, user=None, password=PASSWORD, identity=SCADA):
    return await secure_client(rig.endpoint, identity, user, password)


def audit(rig):
    return [json.loads(line) for line in (rig.state_dir / "audit.jsonl").read_text().splitlines()]


async def test_the_first_start_says_what_to_type_and_makes_a_certificate(rig):
    assert (
        f"vrb-node user add NAME --role operator --state-dir {rig.state_dir}" in rig.first_start.log
    )
    offers = await Client(rig.endpoint).connect_and_get_server_endpoints()
    assert {offer.SecurityMode for offer in offers} == {ua.MessageSecurityMode.SignAndEncrypt}
    shown = (await rig.shell("certificate")).stdout
    for words in (
        thumbprint(offers[0].ServerCertificate),
        "plant.example",
        "127.0.0.1",
        socket.gethostname(),
    ):
        assert words in shown
    assert offers[0].Server.ApplicationUri in shown
    for secret in ("users.json", "pki/own/key.pem"):
        assert (rig.state_dir / secret).stat().st_mode & 0o077 == 0
    assert PASSWORD not in (rig.state_dir / "users.json").read_text()


async def test_a_client_is_rejected_then_trusted_then_thrown_out(rig):
    stranger = Identity.create("=stranger\x1b[2J")
    name = thumbprint(stranger.certificate_der)
    with pytest.raises(uaerrors.BadCertificateUntrusted):
        await (await client_of(rig, "olive", identity=stranger)).connect()
    listed = (await rig.shell("trust", "list")).stdout
    assert f"rejected  {name}" in listed
    assert "\x1b" not in listed + rig.first_start.log
    assert_refused(await rig.shell("trust", "add", name[:3]), "8 digits or more")

    await rig.shell("trust", "add", name[:12])
    async with await client_of(rig, identity=stranger) as client:
        tags = await Tags.of(client)
        assert await tags.get("Mode") == 2
        await rig.shell("trust", "remove", name)
        with pytest.raises(uaerrors.BadCertificateUntrusted):
            await tags.get("Mode")


@pytest.mark.parametrize(
    ("user", "code"),
    [("olive", "Good"), ("victor", "BadUserAccessDenied"), (None, "BadUserAccessDenied")],
)
async def test_only_an_operator_writes_and_every_attempt_is_audited(rig, user, code):
    async with await client_of(rig, user) as client:
        tags = await Tags.of(client)
        before = await tags.get("ConversionSetpoint")
        assert await tags.write(("ConversionSetpoint", before + 0.01)) == [code]
        assert (await tags.get("ConversionSetpoint") != before) == (code == "Good")
        access = await tags.node("ConversionSetpoint").get_user_access_level()
        assert (ua.AccessLevel.CurrentWrite in access) == (code == "Good")
        with pytest.raises(uaerrors.BadUserAccessDenied):
            await tags.node("Mode").delete()
    entry = audit(rig)[-1]
    assert (entry["user"], entry["source"], entry["result"]) == (
        user or "anonymous",
        "opc.tcp 127.0.0.1",
        code,
    )
    assert (entry["name"], entry["old"], entry["new"]) == (
        "ConversionSetpoint",
        before,
        before + 0.01,
    )
    assert entry["time"].endswith("+00:00")


@pytest.mark.parametrize(("user", "code"), [("olive", "Good"), ("victor", "BadUserAccessDenied")])
async def test_only_an_operator_resets_alarms(rig, user, code):
    async with await client_of(rig, user) as client:
        assert await (await Tags.of(client)).write(("ResetAlarms", True)) == [code]
    entry = audit(rig)[-1]
    assert (entry["user"], entry["name"], entry["result"]) == (user, "ResetAlarms", code)


async def test_the_shell_client_logs_in(rig):
    assert "Auto" in (await rig.shell("read", "Mode")).stdout
    assert_refused(await rig.shell("write", "Mode", "auto"), "BadUserAccessDenied", "--user")
    assert (
        await rig.shell("write", "Mode", "auto", "--user", "olive", password=PASSWORD)
    ).returncode == 0
    assert_refused(
        await rig.shell("read", "--user", "olive", password="wrong"), "wrong user or password"
    )
    assert_refused(
        await rig.shell("user", "add", "x", "--role", "viewer", password="short"), "too short"
    )
    assert "victor  viewer" in (await rig.shell("user", "list")).stdout


async def test_admin_is_nobody_special(rig):
    with pytest.raises(uaerrors.BadUserAccessDenied):
        await (await client_of(rig, "admin", "anything")).connect()
    await until(lambda: (rig.state_dir / "audit.jsonl").exists())
    await until(lambda: ("login", "admin") in [(e["kind"], e["user"]) for e in audit(rig)])


async def test_a_channel_without_security_gets_no_session_and_registers_no_server(rig):
    client = Client(rig.endpoint)
    await client.connect_sessionless()
    try:
        with pytest.raises(uaerrors.BadSecurityPolicyRejected):
            await client.create_session()
        with pytest.raises(uaerrors.BadServiceUnsupported):
            await client.uaclient.register_server(
                ua.RegisteredServer("urn:x", ServerNames=[ua.LocalizedText("x")])
            )
    finally:
        await client.disconnect_sessionless()


async def test_a_removed_user_is_logged_out(rig):
    Users(rig.state_dir).add("temp", "operator", PASSWORD)
    async with await client_of(rig, "temp") as client:
        tags = await Tags.of(client)
        await rig.shell("user", "remove", "temp")
        with pytest.raises(uaerrors.BadSessionClosed):
            await tags.write(("Mode", 0))


@pytest.mark.parametrize(
    ("identity", "user", "refusal"),
    [
        (OTHER, "olive", uaerrors.BadSessionIdInvalid),
        (SCADA, "victor", uaerrors.BadIdentityChangeNotSupported),
        (SCADA, "olive", None),
    ],
    ids=["other client", "other user", "its owner"],
)
async def test_only_its_owner_can_move_a_session_to_a_new_channel(rig, identity, user, refusal):
    async with await client_of(rig, "olive") as owner:
        token = owner.uaclient.session.authentication_token
        assert len(token.Identifier) == 32
        second = await client_of(rig, identity=identity)
        await second.connect_sessionless()
        try:
            second.uaclient.protocol.authentication_token = token
            second._server_nonce, second._policy_ids = owner._server_nonce, owner._policy_ids
            if refusal:
                with pytest.raises(refusal):
                    await second.activate_session(user, PASSWORD)
            else:
                await second.activate_session(user, PASSWORD)
            keeper, loser = (owner, second) if refusal else (second, owner)
            assert await (await Tags.of(keeper)).get("Mode") == 2
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                await loser.get_namespace_array()
        finally:
            await second.disconnect_sessionless()


async def test_a_subscription_is_its_owners_alone(rig):
    async with (
        await client_of(rig, "olive") as owner,
        await client_of(rig, "victor", identity=OTHER) as other,
    ):
        seen = Collector()
        subscription = await owner.create_subscription(50, seen)
        await subscription.subscribe_data_change((await Tags.of(owner)).node("Heartbeat"))
        ids = [subscription.subscription_id]

        (taken,) = await other.uaclient.transfer_subscriptions(
            ua.TransferSubscriptionsParameters(ids)
        )
        (paused,) = await other.uaclient.set_publishing_mode(
            ua.SetPublishingModeParameters(False, ids)
        )
        (deleted,) = await other.uaclient.delete_subscriptions(ids)
        assert {code.name for code in (taken.StatusCode, paused, deleted)} == {
            "BadSubscriptionIdInvalid"
        }
        with pytest.raises(uaerrors.BadSubscriptionIdInvalid):
            await other.uaclient.delete_monitored_items(
                ua.DeleteMonitoredItemsParameters(ids[0], [112])
            )
        count = len(seen)
        await until(lambda: len(seen) > count + 2)

        async with await client_of(rig, "olive") as heir:
            (moved,) = await heir.uaclient.transfer_subscriptions(
                ua.TransferSubscriptionsParameters(ids)
            )
            assert moved.StatusCode.is_good()


async def test_requests_at_the_limits_are_served_and_those_past_them_refused(rig):
    async with await client_of(rig, "olive") as client:
        tags = await Tags.of(client)
        advertised = client.get_node(
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        )
        most = await advertised.read_value()
        item = ua.ReadValueId(tags.node("Mode").nodeid, ua.AttributeIds.Value)
        assert (
            len(await client.uaclient.read(ua.ReadParameters(NodesToRead=[item] * most))) == 10_000
        )
        with pytest.raises(uaerrors.BadTooManyOperations):
            await client.uaclient.read(ua.ReadParameters(NodesToRead=[item] * (most + 1)))
        with pytest.raises(uaerrors.BadTooManyOperations):
            await tags.write(*[("Mode", 0)] * 1001)
        assert await tags.get("Mode") == 2

        params = ua.CreateSubscriptionParameters(0.001, 1000, 100)
        made = [
            await client.uaclient.create_subscription(params, print)
            for _ in range(limits.SUBSCRIPTIONS_PER_SESSION)
        ]
        assert made[0].RevisedPublishingInterval == 50
        with pytest.raises(uaerrors.BadTooManySubscriptions):
            await client.uaclient.create_subscription(params, print)


async def test_an_oversized_message_ends_the_connection(rig):
    reader, writer = await asyncio.open_connection(*parse_address(rig.endpoint, "opc.tcp"))
    writer.write(b"HELF" + struct.pack("<I", 2**30) + bytes(200_000))
    with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
        await asyncio.wait_for(reader.readexactly(1), 20)
    writer.transport.abort()


async def test_sessions_are_limited(tmp_path):
    with rig_in(tmp_path) as rig:
        await rig.node()
        clients = [
            Client(rig.endpoint, timeout=30, watchdog_intervall=60)
            for _ in range(limits.SESSIONS + 1)
        ]
        try:
            for client in clients[:-1]:
                await client.connect()
            with pytest.raises(uaerrors.BadTooManySessions):
                await clients[-1].connect()
            await clients[0].disconnect()
            await clients[-1].connect()
        finally:
            await asyncio.gather(*(client.disconnect() for client in clients[1:]))


async def test_each_failed_login_doubles_the_wait_even_when_tried_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(logins, "FIRST_PENALTY_S", 0.4)
    Users(tmp_path).add("olive", "operator", PASSWORD)
    failures = []
    gate = logins.Logins(Users(tmp_path), False, failures.append)
    began = time.monotonic()
    tries = await asyncio.gather(
        *(gate.log_in("olive", p, "test", "a") for p in ("x", "y", "z", PASSWORD))
    )
    assert time.monotonic() - began >= 0.4 + 0.8 + 1.6
    assert [bool(who) for who in tries] == [False, False, False, True]
    assert len(failures) == 3


async def test_an_expiring_certificate_is_announced_and_can_be_renewed(tmp_path):
    with rig_in(tmp_path) as rig:
        old = Identity.create("vrb-node", days=10)
        old.save(rig.state_dir / "pki" / "own")
        node = await rig.node(*rig.config('host_names = ["new.example"]'))
        await node.says("the certificate expires on")
        assert "does not name new.example" in node.log
        async with rig.tags() as tags:
            await tags.reaches("CertificateExpiringAlarm", True)
        renewed = await rig.shell(
            "certificate", "--renew", *rig.config('host_names = ["new.example"]')
        )
        assert "new.example" in renewed.stdout
        assert not Pki(rig.state_dir).own().expires_soon()
        assert Identity.load(next(rig.state_dir.glob("pki/own.until-*"))) == old


async def test_an_expired_client_certificate_is_refused(rig):
    trust(rig, expired := Identity.create("expired", days=0))
    with pytest.raises(uaerrors.BadCertificateTimeInvalid):
        await (await client_of(rig, identity=expired)).connect()


async def test_a_plants_authority_lets_a_client_in_until_it_is_revoked(rig):
    plant = Authority("plant")
    certificate = plant.issue("hmi", OTHER.certificate.public_key())
    hmi = Identity(der(certificate), OTHER.key_pem)
    (path := rig.folder / "authority.der").write_bytes(der(plant.certificate))
    (pki := Pki(rig.state_dir)).trust(str(path))
    with pytest.raises(uaerrors.BadCertificateRevocationUnknown):
        await (await client_of(rig, identity=hmi)).connect()
    pki.add_revocations(plant.revocations(days_ago=1))
    async with await client_of(rig, identity=hmi) as client:
        tags = await Tags.of(client)
        assert await tags.get("Mode") == 2
        path.write_bytes(der(plant.revocations(certificate)))
        assert "authority" in (await rig.shell("trust", "add", path)).stdout
        with pytest.raises(uaerrors.BadCertificateRevoked):
            await tags.get("Mode")
