"""One node for each state folder."""

import errno
import fcntl
import os
from contextlib import ExitStack, suppress
from pathlib import Path

from gains.errors import UserError

# What a sound choice of folder can meet with. Any other error is a mistake in that choice.
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.EPERM)


class FolderLock(ExitStack):
    """The system drops the lock however this process ends."""

    def __init__(self, state_dir: Path) -> None:
        super().__init__()
        self.held = False
        self._state_dir = state_dir

    def take(self) -> None:
        """Make the folder and lock it. If the disk cannot make it, `held` stays false."""
        try:
            if not self._state_dir.is_dir():
                self._state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The folder itself, which takes no space and no leave to write.
            self._lock(os.open(self._state_dir, os.O_RDONLY))
        except OSError as error:
            if error.errno in _DISK_FAULTS:
                return
            raise UserError(
                f"cannot use {self._state_dir} as the state folder: {error.strerror}; "
                "choose another with --state-dir"
            ) from None
        with suppress(OSError):  # a file too, for earlier releases and for NFS
            self._lock(os.open(self._state_dir / "lock", os.O_CREAT | os.O_RDWR, 0o600))
        self.held = True

    def _lock(self, descriptor: int) -> None:
        self.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(
                f"another node is using {self._state_dir}; "
                "stop it, or give this one its own --state-dir"
            ) from None
        except OSError:
            pass  # this file system cannot lock it
