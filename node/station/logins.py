"""Who a client is. Every protocol asks here."""

import asyncio
import hmac
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from node.process.events import Event
from node.storage.security.users import Account, Users

FIRST_PENALTY_S, LONGEST_PENALTY_S = 0.5, 8.0
REMEMBERED_SOURCES = 1000
MAX_WAITING = 60  # attempts from one source
REMEMBERED_FAILURES = 64  # of one source

_NOBODY = Account(role="viewer", salt="00", scrypt="")  # so that an unknown name takes as long


@dataclass(frozen=True)
class Caller:
    name: str
    source: str  # the protocol and the client's address
    account: Account | None = None  # None for an anonymous client


@dataclass
class _Source:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    penalty_s: float = 0.0
    not_before: float = 0.0
    # Fingerprints of the attempts that failed, the oldest first, with the account they failed on.
    failures: dict[bytes, Account | None] = field(default_factory=dict)

    def has_failed(self, attempt: bytes, account: Account | None) -> bool:
        return attempt in self.failures and self.failures[attempt] == account

    def note_failure(self, attempt: bytes, account: Account | None) -> None:
        self.failures.pop(attempt, None)
        self.failures[attempt] = account
        if len(self.failures) > REMEMBERED_FAILURES:
            del self.failures[next(iter(self.failures))]


class Logins:
    def __init__(self, users: Users, insecure: bool, record: Callable[[Event], None]) -> None:
        self.insecure = insecure
        self._users = users
        self._key = secrets.token_bytes(32)
        self._record = record
        self._sources: dict[str, _Source] = {}

    def is_current(self, who: Caller) -> bool:
        """A login ends when its user is removed, or given another password or role."""
        return who.account is None or self._users.accounts().get(who.name) == who.account

    def may_operate(self, who: Caller) -> bool:
        return who.account.role == "operator" if who.account else self.insecure

    async def log_in(self, name: str, password: str, protocol: str, host: str) -> Caller | None:
        """A host's guesses take turns, and each failure doubles the wait before its next.

        To repeat a failed attempt is no guess. It is refused out of turn and adds no wait, so a
        client with a stale password holds up nobody else at its address.
        """
        self._sources[host] = source = self._sources.pop(host, None) or _Source()
        if len(self._sources) > REMEMBERED_SOURCES:
            del self._sources[next(iter(self._sources))]
        attempt = hmac.digest(self._key, ascii((name, password)).encode(), "sha256")
        if source.has_failed(attempt, self._users.accounts().get(name)):
            await asyncio.sleep(FIRST_PENALTY_S)  # for a client that retries as fast as it can
        elif source.waiting < MAX_WAITING and (
            account := await self._guess(source, attempt, name, password)
        ):
            return Caller(name, f"{protocol} {host}", account)
        self._record(
            Event(
                unit="",
                kind="login",
                name="",
                message=f"Failed login as {name[:64]!r}",
                user=name[:64],
                source=f"{protocol} {host}",
                result="BadUserAccessDenied",
            )
        )
        return None

    async def _guess(
        self, source: _Source, attempt: bytes, name: str, password: str
    ) -> Account | None:
        source.waiting += 1
        try:
            async with source.turn:
                if source.has_failed(
                    attempt, self._users.accounts().get(name)
                ):  # while this one waited
                    return None
                await asyncio.sleep(source.not_before - time.monotonic())
                # To hang up now neither dodges the penalty nor leaves the failure unknown.
                return await asyncio.shield(self._check(source, attempt, name, password))
        finally:
            source.waiting -= 1

    async def _check(
        self, source: _Source, attempt: bytes, name: str, password: str
    ) -> Account | None:
        account = self._users.accounts().get(name)
        penalty_s, source.penalty_s = source.penalty_s, _doubled(source.penalty_s)
        source.not_before = time.monotonic() + source.penalty_s
        if await asyncio.to_thread((account or _NOBODY).admits, password):
            source.penalty_s, source.not_before = penalty_s / 2, 0.0
            return account
        source.note_failure(attempt, account)
        return None


def _doubled(penalty_s: float) -> float:
    return min(max(2 * penalty_s, FIRST_PENALTY_S), LONGEST_PENALTY_S)
