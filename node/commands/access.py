"""`user`, `trust` and `certificate`: who may connect, and what they may do."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from gains.errors import UserError
from node.commands.common import AddParser, add_endpoint, ask_password, command, print_table
from node.config.settings import Settings
from node.storage.security.users import Role, Users
from node.storage.state.files import prepare_for_command

if TYPE_CHECKING:
    from node.storage.security.pki import Pki


def add_commands(add_parser: AddParser) -> None:
    user = (
        add_parser("user", help="add, list or remove users")
        .add_subparsers(required=True)
        .add_parser
    )
    add = command(user, "add", "add a user, or give one a new password and role", _add_user)
    add.add_argument("name")
    add.add_argument("--role", choices=get_args(Role), required=True)
    command(user, "list", "list the users", _list_users)
    command(user, "remove", "remove a user and end their sessions", _remove_user).add_argument(
        "name"
    )

    trust = add_parser("trust", help="list, trust or distrust OPC UA clients")
    trust_parser = trust.add_subparsers(required=True).add_parser
    command(trust_parser, "list", "list the rejected and the trusted clients", _list_clients)
    command(
        trust_parser, "add", "trust a client or an authority, or take its revocation list", _trust
    ).add_argument("client", metavar="THUMBPRINT|FILE")
    command(
        trust_parser, "remove", "stop trusting a client or an authority", _distrust
    ).add_argument("client", metavar="THUMBPRINT")

    certificate = command(
        add_parser, "certificate", "show or renew the node's certificate", _certificate
    )
    certificate.add_argument(
        "--renew", action="store_true", help="make a new one; clients must trust it again"
    )
    add_endpoint(certificate)


def _users(settings: Settings) -> Users:
    prepare_for_command(settings.state_dir)
    return Users(settings.state_dir)


def _add_user(args: argparse.Namespace, settings: Settings) -> None:
    users = _users(settings)
    password = ask_password(f"Password for {args.name}: ")
    if sys.stdin.isatty() and ask_password("Again: ") != password:
        raise UserError("the two passwords differ; try again")
    verb = "Updated" if args.name in users.accounts() else "Added"
    users.add(args.name, args.role, password)
    print(f"{verb} {args.name} as {args.role} in {settings.state_dir}")


def _list_users(args: argparse.Namespace, settings: Settings) -> None:
    rows = [(name, account.role) for name, account in sorted(_users(settings).accounts().items())]
    print_table(rows or [(f"No users in {settings.state_dir}",)])


def _remove_user(args: argparse.Namespace, settings: Settings) -> None:
    _users(settings).remove(args.name)
    print(f"Removed {args.name}")


def _pki(settings: Settings) -> "Pki":
    from node.storage.security.pki import Pki

    prepare_for_command(settings.state_dir)
    return Pki(settings.state_dir)


def _describe(der: bytes) -> tuple[str, str, str]:
    from node.storage.security.certificates import parse_certificate, thumbprint

    certificate = parse_certificate(der)
    return (
        thumbprint(der),
        f"until {certificate.not_valid_after_utc.date()}",
        certificate.subject.rfc4514_string(),
    )


def _trusted_rows(pki: "Pki", certificates: Iterable[bytes]) -> list[tuple[str, ...]]:
    """An authority, and a client that is refused all the same, get a remark."""
    from node.storage.security.certificates import parse_certificate
    from node.storage.security.trust import is_authority

    rows: list[tuple[str, ...]] = []
    for der in certificates:
        objection, (name, until, subject) = pki.objection(der), _describe(der)
        remark = objection and f"refused: {objection}"
        if authority := is_authority(certificate := parse_certificate(der)):
            remark = remark or pki.trust_list.concern(certificate) or "with its revocation list"
        subject += f" ({remark})" if remark else ""
        rows.append(("authority" if authority else "trusted", name, until, subject))
    return rows


def _list_clients(args: argparse.Namespace, settings: Settings) -> None:
    pki = _pki(settings)
    refused = [der for der in pki.in_store("rejected").values() if not pki.is_trusted(der)]
    rows: list[tuple[str, ...]] = [("rejected", *_describe(der)) for der in refused]
    rows += _trusted_rows(pki, pki.in_store("trusted").values())
    print_table(rows or [(f"No client has come to the node of {settings.state_dir} yet",)])


def _trust(args: argparse.Namespace, settings: Settings) -> None:
    from node.storage.security.certificates import parse_revocations

    pki = _pki(settings)
    try:
        revocations = parse_revocations(Path(args.client).read_bytes())
    except (OSError, ValueError):
        changed = pki.trust(args.client)
    else:
        changed = [pki.add_revocations(revocations)]
    print_table(_trusted_rows(pki, changed))


def _distrust(args: argparse.Namespace, settings: Settings) -> None:
    print_table([("rejected", *_describe(_pki(settings).distrust(args.client)))])


def _certificate(args: argparse.Namespace, settings: Settings) -> None:
    pki = _pki(settings)
    identity = pki.renew(*settings.certificate_hosts) if args.renew else pki.own()
    if identity is None:
        raise UserError(
            f"{settings.state_dir} has no certificate yet; start the node, or add --renew"
        )
    name, validity, _ = _describe(identity.certificate_der)
    print_table(
        [
            ("File", str(pki.folder / "own" / "certificate.der")),
            ("Thumbprint", name),
            ("Valid", validity),
            ("Application", identity.uri),
            ("Hosts", ", ".join(identity.hosts)),
        ]
    )
    if args.renew:
        print("Restart the node to use it.")
