"""A released pki folder keeps the node's identity and whom it trusts.

The folder is stored without its private keys. So each certificate that needs one is issued again as it
was, but for a new key and for today.
"""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from asyncua.ua import uaerrors
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from gains.errors import UserError
from node.storage.security.certificates import Identity, thumbprint
from node.storage.security.pki import Pki
from tests.rig import ROOT, Tags, secure_client

STORED = ROOT / "tests/stored"


@pytest.fixture(params=sorted(STORED.glob("release-*/pki")), ids=lambda folder: folder.parent.name)
def released(request):
    return request.param


def the_client(store):
    """An authority's certificate has its revocation list beside it."""
    (path,) = (path for path in store.glob("*.der") if not path.with_suffix(".crl").exists())
    return path


def reissue(path):
    old = x509.load_der_x509_certificate(path.read_bytes())
    key = rsa.generate_private_key(65537, old.public_key().key_size)
    start = datetime.now(UTC) - timedelta(days=1)
    end = start + (old.not_valid_after_utc - old.not_valid_before_utc)
    builder = x509.CertificateBuilder(
        old.issuer, old.subject, key.public_key(), old.serial_number, start, end, [*old.extensions]
    )
    path.write_bytes(builder.sign(key, old.signature_hash_algorithm).public_bytes(Encoding.DER))
    key_pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return Identity(path.read_bytes(), key_pem)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


async def test_the_node_keeps_its_certificate_and_its_clients(rig, released):
    pki = shutil.copytree(released, rig.state_dir / "pki")
    for folder in (pki / "own", pki / "shell"):
        (folder / "key.pem").write_bytes(reissue(folder / "certificate.der").key_pem)
    clients = {}
    for store in ("trusted", "rejected"):
        path = the_client(pki / store)
        clients[store] = reissue(path)
        path.rename(path.with_stem(thumbprint(path.read_bytes())))
    before = contents(pki)

    await rig.node(insecure=False)
    async with await secure_client(rig.endpoint, clients["trusted"]) as client:
        assert await (await Tags.of(client)).get("Mode") is not None
        shown = {offer.ServerCertificate for offer in await client.get_endpoints()}
    assert shown == {before[pki / "own/certificate.der"]}
    with pytest.raises(uaerrors.BadCertificateUntrusted):
        await (await secure_client(rig.endpoint, clients["rejected"])).connect()
    assert (await rig.shell("read", "Mode")).returncode == 0
    assert contents(pki) == before


def test_the_stores_and_the_remembered_servers_are_read_as_they_are(tmp_path, released):
    folder, pki = shutil.copytree(released, tmp_path / "pki"), Pki(tmp_path)
    trusted, rejected, server = (
        the_client(folder / name).read_bytes() for name in ("trusted", "rejected", "servers")
    )
    assert pki.is_trusted(trusted)
    assert not pki.is_trusted(rejected)
    assert pki.trust(thumbprint(rejected)) == [rejected]
    with pytest.raises(UserError, match="now shows the certificate"):
        pki.check_server("opc.tcp://other.example:4840", trusted)
    pki.check_server("opc.tcp://other.example:4840", server)


def test_an_authority_keeps_its_revocation_list(tmp_path):
    shutil.copytree(STORED / "release-e9ae451/pki", tmp_path / "pki")
    ((path, revoked),) = (pki := Pki(tmp_path)).revocation_lists().items()
    assert len(revoked) == 1
    assert pki.is_trusted(path.with_suffix(".der").read_bytes())
