"""Trust by a plant's certificate authority."""

import argparse
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from gains.errors import UserError
from node.commands import access
from node.storage.security.pki import Pki
from tests.authority import Authority, der


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path)


@pytest.fixture
def add(tmp_path, capsys):
    def add(*items):
        """As `vrb-node trust add` does. Returns what it printed."""
        for item in items:
            (path := tmp_path / "given").write_bytes(der(item))
            access._trust(argparse.Namespace(client=str(path)), SimpleNamespace(state_dir=tmp_path))
        return capsys.readouterr().out

    return add


def test_an_authority_needs_its_list_and_a_later_list_revokes(pki, add):
    plant = Authority("plant")
    hmi, scada = plant.issue("hmi"), plant.issue("scada")
    assert pki.objection(der(hmi)) == "BadCertificateUntrusted"
    with pytest.raises(UserError, match="first give its certificate"):
        add(plant.revocations())
    assert "no revocation list" in add(plant.certificate)
    assert pki.objection(der(hmi)) == "BadCertificateRevocationUnknown"
    first = plant.revocations(days_ago=40)
    assert "due for renewal" in add(first)
    assert pki.is_trusted(der(hmi))
    assert "refused: BadCertificateRevoked" in add(plant.revocations(hmi), hmi)
    assert [pki.objection(der(each)) for each in (hmi, scada)] == ["BadCertificateRevoked", None]
    with pytest.raises(UserError, match="a later list"):
        add(first)


def test_a_list_that_is_overwritten_in_place_counts_and_a_torn_one_lets_nobody_in(pki, add):
    plant = Authority("plant")
    add(plant.certificate, plant.revocations())
    hmi = plant.issue("hmi")
    assert pki.is_trusted(der(hmi))
    (path,) = pki.revocation_lists()
    path.write_bytes(b"torn")
    assert pki.objection(der(hmi)) == "BadCertificateRevocationUnknown"
    path.write_bytes(der(plant.revocations(hmi)))
    assert pki.objection(der(hmi)) == "BadCertificateRevoked"


def test_a_chain_is_checked_up_to_its_root(pki, add):
    site = Authority("site", issuer=(root := Authority("root")))
    add(root.certificate, site.certificate, site.revocations())
    hmi = der(site.issue("hmi"))
    assert pki.objection(hmi) == "BadCertificateIssuerRevocationUnknown"
    add(root.revocations(days_ago=1))
    assert pki.is_trusted(hmi)
    add(root.revocations(site.certificate))
    assert pki.objection(hmi) == "BadCertificateIssuerRevoked"


def test_only_a_real_authority_vouches_and_only_for_clients(pki, add):
    plant, namesake = Authority("plant", path_length=0), Authority("plant")
    too_deep, application = Authority("site", issuer=plant), Authority("hmi", uri="urn:hmi")
    add(plant.certificate, plant.revocations(), application.certificate)
    add(too_deep.certificate, too_deep.revocations())
    web_server = plant.issue("www", use=x509.oid.ExtendedKeyUsageOID.SERVER_AUTH)
    clients = namesake.issue("x"), application.issue("x"), too_deep.issue("x"), web_server
    assert [pki.objection(der(client)) for client in clients] == [
        "BadCertificateUntrusted",
        "BadCertificateUntrusted",
        "BadCertificateIssuerUseNotAllowed",
        "BadCertificateUseNotAllowed",
    ]
    with pytest.raises(UserError, match="no trusted authority"):
        add(namesake.revocations())


def test_a_new_session_needs_the_dates_and_the_applications_name_to_be_right(pki, add):
    plant, lapsed = Authority("plant"), Authority("lapsed", days=-1)
    add(plant.certificate, plant.revocations(), lapsed.certificate, lapsed.revocations())
    pki.read_trusted()
    cases = [
        (plant.issue("hmi"), "urn:hmi", None),
        (plant.issue("hmi"), "urn:other", "BadCertificateUriInvalid"),
        (plant.issue("hmi", days=-1), "urn:hmi", "BadCertificateTimeInvalid"),
        (lapsed.issue("hmi"), "urn:hmi", "BadCertificateIssuerTimeInvalid"),
    ]
    assert [pki.trust_list.unfit(der(c), uri) for c, uri, _ in cases] == [case[2] for case in cases]


def test_a_bundle_of_authorities_is_taken_whole_but_a_clients_issuers_are_not(pki, tmp_path):
    site = Authority("site", issuer=(root := Authority("root")))
    for bundle, taken in (
        ([site.issue("hmi"), site.certificate], 1),
        ([site.certificate, root.certificate], 2),
    ):
        (path := tmp_path / "bundle.pem").write_bytes(
            b"".join(c.public_bytes(Encoding.PEM) for c in bundle)
        )
        assert pki.trust(str(path)) == list(map(der, bundle[:taken]))
