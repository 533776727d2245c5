"""Named users, with their roles and the hashes of their passwords."""

import hashlib
import hmac
import re
import secrets
from pathlib import Path
from typing import Literal, Self

from pydantic import Field

from gains.errors import UserError, suggest
from gains.files import Record, cannot_write
from node.storage.state.files import load, store

Role = Literal["viewer", "operator"]
MIN_PASSWORD_LENGTH = 8


class Account(Record):
    """The cost is OWASP's advice for scrypt in 16 MiB."""

    role: Role
    salt: str = Field(pattern="^([0-9a-f]{2})+$")
    scrypt: str = Field(pattern="^([0-9a-f]{2})*$")
    n: int = 2**14
    r: int = 8
    p: int = 5

    @classmethod
    def create(cls, role: Role, password: str) -> Self:
        blank = cls(role=role, salt=secrets.token_hex(16), scrypt="")
        return blank.model_copy(update={"scrypt": blank._hash(password)})

    def admits(self, password: str) -> bool:
        """Slow on purpose."""
        return hmac.compare_digest(self._hash(password), self.scrypt)

    def _hash(self, password: str) -> str:
        secret = password.encode(errors="replace")
        return hashlib.scrypt(
            secret, salt=bytes.fromhex(self.salt), n=self.n, r=self.r, p=self.p
        ).hex()


class StoredUsers(Record):
    format: Literal[1]
    users: dict[str, Account]


class Users:
    """The file is read again whenever it has changed, so a running node needs no restart."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "users.json"
        self._stamp: object = None
        self._accounts: dict[str, Account] = {}

    def accounts(self) -> dict[str, Account]:
        try:
            found = self._path.stat()
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise UserError(
                f"cannot read {self._path}: {error.strerror}; check its owner"
            ) from None
        if (stamp := (found.st_ino, found.st_mtime_ns, found.st_size)) != self._stamp:
            stored = load(self._path, StoredUsers)
            self._stamp, self._accounts = stamp, stored.users if stored else {}
        return self._accounts

    def add(self, name: str, role: Role, password: str) -> None:
        if not re.fullmatch(r"\w[\w.@-]{0,63}", name) or name.lower() == "anonymous":
            raise UserError(f"{name!r} cannot be a user's name; use letters, digits and . @ - _")
        if len(password) < MIN_PASSWORD_LENGTH:
            raise UserError(
                f"the password is too short; use {MIN_PASSWORD_LENGTH} characters or more"
            )
        self._save(self.accounts() | {name: Account.create(role, password)})

    def remove(self, name: str) -> None:
        if name not in (accounts := self.accounts()):
            cure = suggest(name, accounts) if accounts else "there are no users"
            raise UserError(f"there is no user {name!r}; {cure}")
        self._save({other: account for other, account in accounts.items() if other != name})

    def _save(self, accounts: dict[str, Account]) -> None:
        try:
            store(self._path, StoredUsers(format=1, users=accounts))
        except OSError as error:
            raise cannot_write(self._path, error) from None
