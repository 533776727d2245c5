"""Self-signed application certificates."""

import hashlib
import ipaddress
import socket
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID

from gains.files import cannot_write, write_atomically

E = TypeVar("E", bound=x509.ExtensionType)

VALID_DAYS = 5 * 365
WARNING = timedelta(days=30)
# Certificates are dated back to here, so that one made under a fast clock is valid once it is set.
LONG_AGO = datetime(2020, 1, 1, tzinfo=UTC)


class Identity(NamedTuple):
    certificate_der: bytes
    key_pem: bytes

    @classmethod
    def create(cls, name: str, hosts: Iterable[str] = (), days: int = VALID_DAYS) -> Self:
        key = cert_gen.generate_private_key()
        machine = socket.gethostname()
        names = dict.fromkeys([machine, "localhost", "127.0.0.1", *hosts])
        draft = cert_gen.generate_self_signed_app_certificate(
            key,
            name,
            {},
            [x509.UniformResourceIdentifier(f"urn:{machine}:{name}"), *map(_host_name, names)],
            [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH],
            days,
        )
        certificate = x509.CertificateBuilder(
            issuer_name=draft.issuer,
            subject_name=draft.subject,
            public_key=key.public_key(),
            serial_number=draft.serial_number,
            not_valid_before=min(LONG_AGO, draft.not_valid_before_utc),
            not_valid_after=draft.not_valid_after_utc,
            extensions=list(draft.extensions),
        ).sign(key, SHA256())
        return cls(certificate.public_bytes(Encoding.DER), cert_gen.dump_private_key_as_pem(key))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Raises OSError, or ValueError if the two files are not a certificate and its key."""
        identity = cls((folder / "certificate.der").read_bytes(), (folder / "key.pem").read_bytes())
        try:
            key = load_pem_private_key(identity.key_pem, None, unsafe_skip_rsa_key_validation=True)
            if key.public_key() == identity.certificate.public_key() and identity.uri:
                return identity
        except (TypeError, IndexError, x509.ExtensionNotFound):
            pass
        raise ValueError(f"{folder} holds no application certificate with its key")

    def save(self, folder: Path) -> None:
        """The certificate goes last: a folder without one holds no identity yet."""
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(folder / "key.pem", self.key_pem, 0o600)
            write_atomically(folder / "certificate.der", self.certificate_der)
        except OSError as error:
            raise cannot_write(folder, error) from None

    def expires_soon(self) -> bool:
        return self.certificate.not_valid_after_utc - datetime.now(UTC) < WARNING

    def is_postdated(self) -> bool:
        """It was made under a fast clock, unless today's is so slow that it cannot be right."""
        return LONG_AGO < datetime.now(UTC) < self.certificate.not_valid_before_utc

    @property
    def hosts(self) -> list[str]:
        kinds = x509.DNSName | x509.IPAddress
        return [str(name.value) for name in self._names() if isinstance(name, kinds)]

    @property
    def certificate(self) -> x509.Certificate:
        return x509.load_der_x509_certificate(self.certificate_der)

    @property
    def uri(self) -> str:
        return self._names().get_values_for_type(x509.UniformResourceIdentifier)[0]

    def _names(self) -> x509.SubjectAlternativeName:
        return self.certificate.extensions.get_extension_for_class(
            x509.SubjectAlternativeName
        ).value


def thumbprint(certificate_der: bytes) -> str:
    """SHA-1, as OPC UA clients show it. It only names a certificate; trust compares all its bytes."""
    return hashlib.sha1(certificate_der, usedforsecurity=False).hexdigest()


def parse_certificate(data: bytes) -> x509.Certificate:
    """DER or PEM. Raises ValueError."""
    if b"-----BEGIN" in data:
        return x509.load_pem_x509_certificate(data)
    return x509.load_der_x509_certificate(data)


def parse_certificates(data: bytes) -> list[x509.Certificate]:
    """All those of a PEM file, or the one of a DER file. Raises ValueError."""
    if b"-----BEGIN" in data:
        return x509.load_pem_x509_certificates(data)
    return [x509.load_der_x509_certificate(data)]


def parse_revocations(data: bytes) -> x509.CertificateRevocationList:
    """DER or PEM. Raises ValueError."""
    return x509.load_pem_x509_crl(data) if b"-----BEGIN" in data else x509.load_der_x509_crl(data)


def extension(certificate: x509.Certificate, kind: type[E]) -> E | None:
    try:
        return certificate.extensions.get_extension_for_class(kind).value
    except x509.ExtensionNotFound:
        return None


def application_uris(certificate: x509.Certificate) -> list[str]:
    names = extension(certificate, x509.SubjectAlternativeName)
    return names.get_values_for_type(x509.UniformResourceIdentifier) if names else []


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
