"""The audit log: a line of JSON for each action, in files of bounded size."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gains.files import sync_folder
from node.process.events import Event
from node.runtime.times import iso_time

FILE_BYTES = 10_000_000
LEAST_FILES = 10  # that a limit is spread over, so that deleting one takes little of the log

_KEYS = ("user", "source", "unit", "kind", "name", "old", "new", "comment", "result")


class AuditLog:
    """Its limit is a size and its files are numbered, so no clock decides what is deleted."""

    def __init__(self, state_dir: Path, max_mb: float | None) -> None:
        self.path = state_dir / "audit.jsonl"
        self._max_bytes = None if max_mb is None else 1e6 * max_mb
        self._file_bytes = FILE_BYTES
        if self._max_bytes:
            self._file_bytes = min(FILE_BYTES, int(self._max_bytes / LEAST_FILES))
        self._tidy = False

    def append(self, actions: Sequence[Event]) -> None:
        """They are on disk when this returns. Blocks, and raises OSError with none written."""
        if actions and self._size() > self._file_bytes:
            self._set_aside()
        if not self._tidy:
            self._delete_oldest()
            self._tidy = True
        if actions:
            self._write("".join(map(_line, actions)).encode())

    def _size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def _write(self, lines: bytes) -> None:
        with self.path.open("a+b", buffering=0) as file:
            size = file.tell()
            if size and os.pread(file.fileno(), 1, size - 1) != b"\n":  # torn by a power cut
                lines = b"\n" + lines
            try:
                while lines:
                    lines = lines[file.write(lines) :]
                os.fsync(file.fileno())
                if not size:
                    sync_folder(self.path.parent)
            except OSError:
                with suppress(OSError):
                    file.truncate(size)  # the next attempt brings them again
                raise

    def _set_aside(self) -> None:
        date = iso_time(self.path.stat().st_mtime).replace(":", "")
        number = max(map(_number, self._full_files()), default=0) + 1
        self.path.rename(self.path.with_name(f"audit-{date}.n{number}.jsonl"))
        self._tidy = False

    def _delete_oldest(self) -> None:
        """The newest full file always stays, even if it is from before the limit was lowered."""
        if self._max_bytes is None:
            return
        total = self._file_bytes  # which the open file will grow to
        for age, path in enumerate(reversed(self._full_files())):
            total += path.stat().st_size
            if age and total > self._max_bytes:
                path.unlink()

    def _full_files(self) -> list[Path]:
        """Oldest first."""
        found = self.path.parent.glob("audit-????-??-??T*.jsonl")
        return sorted(found, key=lambda path: (_number(path), path.name))


def _number(path: Path) -> int:
    """Files that have only a date are older than all with a number."""
    found = re.search(r"\.n(\d+)$", path.stem)
    return int(found[1]) if found else 0


def _line(action: Event) -> str:
    entry = {"format": 1, "time": iso_time(action.time)} | {k: getattr(action, k) for k in _KEYS}
    if action.onset is not None:
        entry |= {"count": action.count, "since": iso_time(action.onset)}
    return json.dumps(entry, ensure_ascii=True) + "\n"
