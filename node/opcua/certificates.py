"""Self-signed application certificates."""

import ipaddress
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID

from gains.errors import UserError
from gains.files import cannot_write, write_atomically

VALID_DAYS = 5 * 365


class Identity(NamedTuple):
    certificate_der: bytes
    key_pem: bytes

    @classmethod
    def create(cls, name: str, hosts: Iterable[str] = ()) -> Self:
        key = cert_gen.generate_private_key()
        machine = socket.gethostname()
        names = dict.fromkeys([machine, "localhost", "127.0.0.1", *hosts])
        certificate = cert_gen.generate_self_signed_app_certificate(
            key,
            name,
            {},
            [x509.UniformResourceIdentifier(f"urn:{machine}:{name}"), *map(_host_name, names)],
            [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH],
            VALID_DAYS,
        )
        return cls(certificate.public_bytes(Encoding.DER), cert_gen.dump_private_key_as_pem(key))

    @classmethod
    def kept_in(cls, folder: Path, name: str, hosts: Iterable[str] = ()) -> Self:
        """The identity in `folder`, which is made on first use."""
        certificate, key = folder / "certificate.der", folder / "key.pem"
        if not certificate.exists():
            made = cls.create(name, hosts)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(key, made.key_pem, 0o600)
                write_atomically(certificate, made.certificate_der)
            except OSError as error:
                raise cannot_write(folder, error) from None
        try:
            identity = cls(certificate.read_bytes(), key.read_bytes())
            public_key = load_pem_private_key(identity.key_pem, None).public_key()
            if public_key == identity.certificate.public_key() and identity.uri:
                return identity
        except (OSError, ValueError, TypeError, IndexError, x509.ExtensionNotFound):
            pass
        raise UserError(
            f"{certificate} and {key.name} are not a usable certificate and its key; "
            "restore them, or remove both to have new ones made"
        )

    @property
    def certificate(self) -> x509.Certificate:
        return x509.load_der_x509_certificate(self.certificate_der)

    @property
    def uri(self) -> str:
        names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
