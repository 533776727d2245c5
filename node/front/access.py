"""The users and the certificates as the servers see them: from memory while the disk hangs."""

import logging
from contextlib import suppress
from functools import partial
from pathlib import Path

from gains.errors import UserError
from node.runtime.worker import Worker
from node.storage.security.certificates import Identity
from node.storage.security.pki import Pki
from node.storage.security.users import Account, Users

log = logging.getLogger(__name__)

TIMEOUT_S = 2.0
START_TIMEOUT_S = 20.0  # two keys may have to be made


class ServedUsers(Users):
    def __init__(self, state_dir: Path) -> None:
        super().__init__(state_dir)
        self._worker = Worker()
        self._known: dict[str, Account] = {}

    def accounts(self) -> dict[str, Account]:
        self._worker.try_now(self._read)
        return self._known

    async def refresh(self) -> dict[str, Account]:
        """Raises UserError if the file cannot be used."""
        with suppress(OSError):
            await self._worker.do(self._read, TIMEOUT_S)
        return self._known

    def _read(self) -> None:
        try:
            self._known = super().accounts()
        except UserError:
            self._known = {}
            raise


class ServedPki(Pki):
    def __init__(self, state_dir: Path) -> None:
        super().__init__(state_dir)
        self._reader, self._writer = Worker(), Worker()

    async def start(self, *hosts: str) -> Identity:
        """The node's identity, or on a disk that cannot even be read, one for this run alone."""
        try:
            identity = await self._reader.do(partial(self.prepare, *hosts), START_TIMEOUT_S)
        except OSError as error:
            log.error("cannot read %s: %s; using a temporary certificate", self.folder, error)
            return Identity.create("vrb-node", hosts)
        await self.refresh()
        if self.unsaved:
            log.error("cannot write %s; the new certificate is in memory until it can", self.folder)
        return identity

    async def refresh(self) -> None:
        if self.unsaved:
            with suppress(OSError, UserError):
                await self._writer.do(super().save, TIMEOUT_S)
        with suppress(OSError):
            await self._reader.do(self.read_trusted, TIMEOUT_S)

    def save(self) -> None:
        self._writer.start(super().save)

    def objection(self, der: bytes) -> str | None:
        self._reader.try_now(self.read_trusted)
        return self.trust_list.objection(der)

    def reject(self, der: bytes) -> None:
        self._writer.try_now(partial(super().reject, der))
