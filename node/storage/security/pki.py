"""The certificates in the state folder.

pki/own/        the node's certificate and key
pki/shell/      those of `vrb-node read` and `write`, which the node of the same folder trusts
pki/trusted/    the clients that may connect, and authorities with their revocation lists
pki/rejected/   the latest that were refused
pki/servers/    other nodes that the shell client has met
"""

import logging
import socket
import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from gains.errors import UserError
from gains.files import cannot_write, write_atomically
from node.storage.security.certificates import (
    Identity,
    parse_certificate,
    parse_certificates,
    parse_revocations,
    thumbprint,
)
from node.storage.security.trust import TrustList, has_signed, is_authority
from node.storage.state.files import set_aside

log = logging.getLogger(__name__)

MAX_REJECTED = 50
SETTLED_NS = 100_000_000
Store = Literal["trusted", "rejected"]


class Pki:
    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / "pki"
        self.unsaved: dict[Path, Identity] = {}  # new ones by their folder, until `save`
        self.trust_list = TrustList()
        self._trusted_stamp: object = None
        self._revocation_files: list[Path] = []

    def prepare(self, *hosts: str) -> Identity:
        """For the node's start. Returns its identity. A new one serves even if it cannot be saved."""
        self._shell()
        identity = self._kept("own")
        if identity and identity.is_postdated() and identity.uri.endswith(":vrb-node"):
            log.warning("the certificate is dated in the future; clients must trust a new one")
            identity = None
        identity = identity or self._create("own", "vrb-node", hosts)
        with suppress(UserError):
            self.save()
        named = {host.lower() for host in identity.hosts}
        if missing := [
            host for host in _reachable_as(hosts, guess=False) if host.lower() not in named
        ]:
            log.warning(
                "the certificate does not name %s; run `vrb-node certificate --renew` and restart",
                ", ".join(missing),
            )
        return identity

    def own(self) -> Identity | None:
        with suppress(OSError, ValueError):
            return Identity.load(self.folder / "own")
        return None

    def renew(self, *hosts: str) -> Identity:
        """The old identity is kept beside the new one."""
        identity = self._create("own", "vrb-node", hosts)
        self.save()
        return identity

    def shell(self) -> Identity:
        identity = self._shell()
        self.save()
        return identity

    def save(self) -> None:
        """Raises UserError."""
        for folder, identity in list(self.unsaved.items()):
            try:
                self.folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                if folder.name == "own" and (folder / "certificate.der").exists():
                    folder.rename(f"{folder}.until-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}")
            except OSError as error:
                raise cannot_write(folder, error) from None
            identity.save(folder)
            del self.unsaved[folder]

    def in_store(self, store: Store) -> dict[Path, bytes]:
        """Each certificate as DER, oldest first. Other files are passed over."""
        found = {}
        for path in (self.folder / store).glob("[!.]*"):
            with suppress(OSError, ValueError):
                der = parse_certificate(path.read_bytes()).public_bytes(Encoding.DER)
                found[path.stat().st_mtime_ns, path] = der
        return {path: der for (_, path), der in sorted(found.items())}

    def revocation_lists(self) -> dict[Path, x509.CertificateRevocationList]:
        found = {}
        for path in (self.folder / "trusted").glob("[!.]*"):
            with suppress(OSError, ValueError):
                found[path] = parse_revocations(path.read_bytes())
        return found

    def is_trusted(self, der: bytes) -> bool:
        return self.objection(der) is None

    def objection(self, der: bytes) -> str | None:
        """Why this client may not connect, as the name of an OPC UA status code."""
        self.read_trusted()
        return self.trust_list.objection(der)

    def read_trusted(self) -> None:
        """The folders are read again whenever they have changed, so the node needs no restart."""
        # A revocation list may be overwritten in place, which its folder does not show.
        places = (self.folder / "trusted", self.folder / "shell", *self._revocation_files)
        stamp = [place.exists() and place.stat().st_mtime_ns for place in places]
        if stamp != self._trusted_stamp:
            trusted, lists = set(self.in_store("trusted").values()), self.revocation_lists()
            with suppress(OSError):
                trusted.add((self.folder / "shell" / "certificate.der").read_bytes())
            self._revocation_files = sorted({*lists, *places[0].glob("*.crl")})
            # A second change within one tick of the file system's clock would leave no trace.
            settled = all(abs(time.time_ns() - changed) > SETTLED_NS for changed in stamp)
            self._trusted_stamp = stamp if settled else None
            self.trust_list = TrustList(trusted, lists.values())

    def reject(self, der: bytes) -> None:
        name = thumbprint(der)
        if (self.folder / "rejected" / f"{name}.der").exists():
            return
        subject = parse_certificate(der).subject.rfc4514_string()
        cure = f"to let it in: vrb-node trust add {name[:12]}"
        if (objection := self.trust_list.objection(der)) not in (None, "BadCertificateUntrusted"):
            cure = f"{objection}; see its authority in `vrb-node trust list`"
        log.warning("refused the client %r; %s", subject[:100], cure)
        with suppress(UserError):
            self._put("rejected", der)
        for path in list(self.in_store("rejected"))[:-MAX_REJECTED]:
            path.unlink()

    def trust(self, thumbprint_or_file: str) -> list[bytes]:
        """Of a file that begins with a client's certificate, that alone: not its issuers."""
        path = Path(thumbprint_or_file)
        if not path.is_file():
            return [self._move(thumbprint_or_file, "rejected", "trusted")]
        try:
            found = parse_certificates(path.read_bytes())
        except (OSError, ValueError):
            raise UserError(
                f"{path} is not a readable certificate or revocation list; give a DER or PEM file"
            ) from None
        wanted = found if all(map(is_authority, found)) else found[:1]
        for der in (added := [certificate.public_bytes(Encoding.DER) for certificate in wanted]):
            self._put("trusted", der)
        return added

    def add_revocations(self, revocations: x509.CertificateRevocationList) -> bytes:
        """It takes the place of its authority's earlier lists. Returns that authority."""
        self.read_trusted()
        authority = self.trust_list.signer_of_new(revocations)
        earlier = {p for p, each in self.revocation_lists().items() if has_signed(authority, each)}
        der = authority.public_bytes(Encoding.DER)
        new = self.folder / "trusted" / f"{thumbprint(der)}.crl"
        _write(new, revocations.public_bytes(Encoding.DER))
        for path in earlier - {new}:
            path.unlink()
        return der

    def distrust(self, prefix: str) -> bytes:
        return self._move(prefix, "trusted", "rejected")

    def check_server(self, endpoint: str, der: bytes) -> None:
        """Before a password is sent: this is our own node, or the one that answered here first."""
        if (own := self.own()) and own.certificate_der == der:
            return
        known = self.folder / "servers" / f"{quote(endpoint, safe='')}.der"
        if not known.exists():
            log.warning("remembering the certificate %s of %s", thumbprint(der), endpoint)
            _write(known, der)
        elif known.read_bytes() != der:
            raise UserError(
                f"{endpoint} now shows the certificate {thumbprint(der)}; "
                f"if it was renewed, remove {known}"
            )

    def _shell(self) -> Identity:
        identity = self._kept("shell")
        if identity and not identity.expires_soon() and not identity.is_postdated():
            return identity
        return self._create("shell", "vrb-node-shell", ())

    def _kept(self, folder_name: str) -> Identity | None:
        folder = self.folder / folder_name
        try:
            if (folder / "certificate.der").exists():
                return Identity.load(folder)
        except PermissionError:
            raise UserError(f"cannot read {folder}; run this as the node's user") from None
        except (OSError, ValueError):
            set_aside(folder)
        return None

    def _create(self, folder_name: str, name: str, hosts: Iterable[str]) -> Identity:
        identity = Identity.create(name, _reachable_as(hosts))
        self.unsaved[self.folder / folder_name] = identity
        return identity

    def _move(self, prefix: str, source: Store, target: Store) -> bytes:
        wanted = prefix.lower().replace(":", "")
        found = {
            p: der for p, der in self.in_store(source).items() if thumbprint(der).startswith(wanted)
        }
        if len(wanted) < 8 or len(set(found.values())) != 1:
            raise UserError(
                f"{prefix!r} does not name one {source} certificate; give 8 digits or more of a "
                "thumbprint from `vrb-node trust list`"
            )
        for path, der in found.items():
            self._put(target, der)
            path.unlink()
        return der

    def _put(self, store: Store, der: bytes) -> None:
        _write(self.folder / store / f"{thumbprint(der)}.der", der)


def _write(path: Path, der: bytes) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, der)
    except OSError as error:
        raise cannot_write(path, error) from None


def _reachable_as(hosts: Iterable[str], guess: bool = True) -> list[str]:
    """A node that listens everywhere is reached by the machine's own names and addresses."""
    names = []
    for host in hosts:
        if host not in ("0.0.0.0", "::"):
            names.append(host)
        elif guess:
            with suppress(OSError):
                full_name, aliases, addresses = socket.gethostbyname_ex(socket.gethostname())
                names += [full_name, *aliases, *addresses]
    return names
