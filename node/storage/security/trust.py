"""Whom the node trusts: single clients, and all those that an authority vouches for.

Each objection is the name of an OPC UA status code.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.x509 import Certificate, CertificateRevocationList
from cryptography.x509.oid import ExtendedKeyUsageOID

from gains.errors import UserError
from node.storage.security.certificates import application_uris, extension

LONGEST_CHAIN = 8
_UNREADABLE = (ValueError, x509.DuplicateExtension, x509.UnsupportedGeneralNameType)


def is_authority(certificate: Certificate) -> bool:
    """Many applications' own certificates claim to be one too. Those vouch only for themselves."""
    with suppress(*_UNREADABLE):
        limits = extension(certificate, x509.BasicConstraints)
        usage = extension(certificate, x509.KeyUsage)
        may_sign = limits is not None and limits.ca and (usage is None or usage.key_cert_sign)
        return may_sign and not application_uris(certificate)
    return False


def has_signed(authority: Certificate, revocations: CertificateRevocationList) -> bool:
    with suppress(TypeError, ValueError, UnsupportedAlgorithm):
        key = authority.public_key()
        return revocations.issuer == authority.subject and revocations.is_signature_valid(key)  # type: ignore[arg-type]
    return False


class TrustList:
    def __init__(
        self, certificates: Iterable[bytes] = (), lists: Iterable[CertificateRevocationList] = ()
    ) -> None:
        self._exact = set(certificates)
        self._lists: dict[Certificate, list[CertificateRevocationList]] = {}
        lists = list(lists)
        for der in self._exact:
            with suppress(ValueError):
                if is_authority(authority := x509.load_der_x509_certificate(der)):
                    self._lists[authority] = [each for each in lists if has_signed(authority, each)]
        self.objection = lru_cache(1000)(self._objection)

    def unfit(self, der: bytes, application_uri: str | None) -> str | None:
        """Of a trusted client, for a new session. A step of the clock ends none that is open."""
        certificate, now = x509.load_der_x509_certificate(der), datetime.now(UTC)
        if not _is_in_date(certificate, now):
            return "BadCertificateTimeInvalid"
        if der in self._exact:
            return None
        chains = self._chains([certificate])
        if not any(all(_is_in_date(link, now) for link in chain) for chain in chains):
            return "BadCertificateIssuerTimeInvalid"
        with suppress(*_UNREADABLE):
            if application_uri in application_uris(certificate):
                return None
        return "BadCertificateUriInvalid"

    def concern(self, authority: Certificate) -> str | None:
        """What is amiss with its revocation list, in words."""
        if not (lists := self._lists.get(authority)):
            return "it has no revocation list, so its clients are refused"
        due = max(lists, key=lambda each: each.last_update_utc).next_update_utc
        if due and due < datetime.now(UTC):
            return f"its revocation list was due for renewal on {due.date()}, and is still used"
        return None

    def signer_of_new(self, revocations: CertificateRevocationList) -> Certificate:
        """Raises UserError unless this list can take the place of that authority's others."""
        issuer = revocations.issuer.rfc4514_string()
        signer = next((each for each in self._lists if has_signed(each, revocations)), None)
        if signer is None:
            raise UserError(
                f"no trusted authority has signed this list of {issuer!r}; "
                "first give its certificate to `vrb-node trust add`"
            )
        if any(isinstance(each.value, x509.DeltaCRLIndicator) for each in revocations.extensions):
            raise UserError(f"this list of {issuer!r} has only the changes; give the complete one")
        if any(each.last_update_utc > revocations.last_update_utc for each in self._lists[signer]):
            raise UserError(f"the node has a later list of {issuer!r}; give the latest")
        return signer

    def _objection(self, der: bytes) -> str | None:
        """A revocation counts even against a certificate that is trusted by itself."""
        certificate = x509.load_der_x509_certificate(der)
        chains = [chain for chain in self._chains([certificate]) if len(chain) > 1]
        links = [(link, issuer) for chain in chains for link, issuer in pairwise(chain)]
        for link, issuer in links:
            for revocations in self._lists[issuer]:
                if (
                    revocations.get_revoked_certificate_by_serial_number(link.serial_number)
                    is not None
                ):
                    return "BadCertificate" + (
                        "Revoked" if link == certificate else "IssuerRevoked"
                    )
        if der in self._exact:
            return None
        if not chains:
            return "BadCertificateUntrusted"
        if is_authority(certificate) or not _may_be_a_client(certificate):
            return "BadCertificateUseNotAllowed"
        if not all(map(_is_within_its_length, chains)):
            return "BadCertificateIssuerUseNotAllowed"
        for link, issuer in links:
            if not self._lists[issuer]:
                return f"BadCertificate{'' if link == certificate else 'Issuer'}RevocationUnknown"
        return None

    def _chains(self, chain: list[Certificate]) -> Iterator[list[Certificate]]:
        """Each goes up as far as there are trusted authorities. A renewed one makes two."""
        top = chain[-1]
        is_root = len(chain) == LONGEST_CHAIN or (len(chain) > 1 and top.issuer == top.subject)
        issuers = [a for a in self._lists if not is_root and a not in chain and _has_issued(a, top)]
        if not issuers:
            yield chain
        for issuer in issuers:
            yield from self._chains([*chain, issuer])


def _has_issued(authority: Certificate, certificate: Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _is_in_date(certificate: Certificate, now: datetime) -> bool:
    return certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc


def _may_be_a_client(certificate: Certificate) -> bool:
    with suppress(*_UNREADABLE):
        uses = extension(certificate, x509.ExtendedKeyUsage)
        return uses is None or ExtendedKeyUsageOID.CLIENT_AUTH in uses
    return False


def _is_within_its_length(chain: list[Certificate]) -> bool:
    """An authority may limit how many others stand between it and a client."""
    limits = (extension(authority, x509.BasicConstraints) for authority in chain[1:])
    return all(
        limit is None or limit.path_length is None or below <= limit.path_length
        for below, limit in enumerate(limits)
    )
