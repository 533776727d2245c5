"""The state folder: what must outlast a restart."""

import errno
import json
import logging
import os
import time
from pathlib import Path
from typing import TypeVar

from gains.errors import UserError
from gains.files import Record, cannot_write, check_format, write_atomically

log = logging.getLogger(__name__)

R = TypeVar("R", bound=Record)


class DamagedError(Exception):
    """A file is there, but what it held cannot be had."""


def prepare_for_command(state_dir: Path) -> None:
    """Before a command writes there: files of another owner would lock the node out of them."""
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        owner = state_dir.stat().st_uid
    except OSError as error:
        raise cannot_write(state_dir, error) from None
    if owner != os.geteuid():
        raise UserError(f"{state_dir} belongs to another user; run this with sudo -u '#{owner}'")


def store(path: Path, record: Record) -> None:
    """On disk when this returns. Raises OSError."""
    write_atomically(path, record.model_dump_json(indent=2).encode() + b"\n", 0o600)


def overwrite(path: Path, record: Record, synced: bool = False) -> None:
    """In place, which takes no new space. A kill cannot tear it, but a power cut can."""
    file = os.open(path, os.O_WRONLY | os.O_CREAT, 0o600)
    try:
        data = record.model_dump_json().encode().ljust(os.fstat(file).st_size)
        if os.write(file, data) < len(data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if synced:
            os.fsync(file)
    finally:
        os.close(file)


def read(path: Path, model: type[R]) -> R | None:
    """None if there is no such file. Raises DamagedError."""
    try:
        data = json.loads(path.read_bytes())
        if isinstance(data, dict):
            check_format(data, 1, path)
        return model.model_validate(data)
    except FileNotFoundError:
        return None
    except OSError as error:
        if error.errno in (errno.EIO, errno.EISDIR, errno.EBADMSG):
            raise DamagedError(path) from None
        raise UserError(f"cannot read {path}: {error.strerror}; check its owner") from None
    except (ValueError, RecursionError):
        raise DamagedError(path) from None


def load(path: Path, model: type[R]) -> R | None:
    """None if there is no such file, or if it is damaged; it is then kept aside and reported."""
    try:
        return read(path, model)
    except DamagedError:
        set_aside(path)
        return None


def set_aside(path: Path) -> None:
    """As `keep_aside`, but a disk that refuses is only reported."""
    try:
        keep_aside(path)
    except OSError as error:
        log.error(
            "%s is damaged and cannot be moved: %s; going on without it", path, error.strerror
        )


def keep_aside(path: Path) -> None:
    """Raises OSError."""
    aside = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
    path.rename(aside)
    log.error("%s is damaged: kept it as %s, and going on without it", path, aside.name)


def has_damaged_files(state_dir: Path) -> bool:
    return any(state_dir.glob("*.damaged-*")) or any(state_dir.glob("pki/*.damaged-*"))
