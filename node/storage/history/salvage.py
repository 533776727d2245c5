"""A damaged history: every row that can still be read goes into a new file."""

import errno
import logging
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import TypeVar

from node.storage.history.database import History, is_damage
from node.storage.history.pages import readable_rows
from node.storage.state.files import keep_aside

log = logging.getLogger(__name__)

T = TypeVar("T")

BATCH = 5000


def salvage(damaged: Path, new: Path) -> int:
    """Returns the rows saved, and leaves `damaged` as it is. Raises OSError and sqlite3.Error."""
    if shutil.disk_usage(new.parent).free < damaged.stat().st_size:
        raise OSError(errno.ENOSPC, f"no room in {new.parent} for a copy of the damaged history")
    log.info("salvaging %s", damaged)
    columns, rows, saved = _columns(damaged), readable_rows(damaged), 0
    with closing(History(new, writable=True)) as history:
        while batch := list(islice(rows, BATCH)):
            saved += history.restore(batch, columns)
    return saved


def _columns(damaged: Path) -> list[str] | None:
    """None if the schema is what was hit."""
    with suppress(sqlite3.Error), closing(History(damaged, writable=False)) as history:
        if all(map(str.isidentifier, names := history.stored_columns())):
            return names
    return None


class RecoveringHistory:
    """The node's history: opened when it can be, and salvaged when it proves damaged.

    Its methods block, and raise OSError and sqlite3.Error. One thread at a time may use it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._copy = path.with_name(f".{path.name}.new")
        self._history: History | None = None

    def use(self, work: Callable[[History], T]) -> T:
        try:
            return work(self._open())
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith("SQLITE_READONLY"):
                self.close()  # or it would stay read-only after the disk is repaired
            if not is_damage(error):
                raise
        self._recover()
        return work(self._open())

    def close(self) -> None:
        history, self._history = self._history, None
        if history:
            history.close()

    def _open(self) -> History:
        if not self._path.exists():
            self.close()  # SQLite would go on writing to a file that was removed
            if self._copy.exists():  # the node was killed between the two renames of `_recover`
                self._copy.rename(self._path)
        self._history = self._history or History(self._path, writable=True)
        return self._history

    def _recover(self) -> None:
        """The damaged file stays in place until its copy is whole, so a kill loses nothing."""
        self.close()
        self._remove_copy()
        try:
            saved = salvage(self._path, self._copy)
        except (OSError, sqlite3.Error):
            self._remove_copy()
            raise
        _, write_ahead_log, index = _files(self._path)
        index.unlink(missing_ok=True)
        if write_ahead_log.exists() and write_ahead_log.stat().st_size:
            keep_aside(write_ahead_log)
        keep_aside(self._path)
        self._copy.rename(self._path)
        log.warning("salvaged %d rows into a new %s", saved, self._path)

    def _remove_copy(self) -> None:
        for path in _files(self._copy):
            path.unlink(missing_ok=True)


def _files(database: Path) -> tuple[Path, Path, Path]:
    return database, Path(f"{database}-wal"), Path(f"{database}-shm")
