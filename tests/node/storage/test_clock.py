"""Certificates that were made while the clock was fast."""

from datetime import UTC, datetime, timedelta, timezone
from types import SimpleNamespace

import pytest
from asyncua.crypto import cert_gen

from node.storage.security import certificates
from node.storage.security.pki import Pki

LATER = datetime.now(UTC) + timedelta(days=4000)


@pytest.mark.parametrize("dated_back", [True, False], ids=["this release", "an earlier one"])
def test_they_are_valid_once_it_is_set(tmp_path, monkeypatch, dated_back):
    fast = SimpleNamespace(now=lambda zone: LATER)
    with monkeypatch.context() as patch:
        patch.setattr(cert_gen, "datetime", SimpleNamespace(datetime=fast, timezone=timezone))
        if not dated_back:
            patch.setattr(certificates, "LONG_AGO", LATER)
        first = Pki(tmp_path).prepare()
    pki = Pki(tmp_path)
    own, shell = pki.prepare(), pki.shell()
    assert (own == first) is dated_back
    assert own == pki.own()
    assert pki.is_trusted(shell.certificate_der)
    for identity in (own, shell):
        assert identity.certificate.not_valid_before_utc < datetime.now(UTC)
