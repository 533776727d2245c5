"""A text stream that never makes its writer wait, whether or not anybody reads it."""

import io
import os
import select
import threading
from collections import deque
from collections.abc import Callable

WAITING_CHARACTERS = 250_000
DRAIN_S = 1.0


class LogStream(io.TextIOBase):
    """A thread writes to the descriptor. `notice` words the number of lines that found no room."""

    def __init__(self, descriptor: int, notice: Callable[[int], str]) -> None:
        self._descriptor = descriptor
        self._notice = notice
        self._waiting: deque[str] = deque()  # the first is being written
        self._size = 0
        self._dropped = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._write_queued, daemon=True).start()

    def fileno(self) -> int:
        return self._descriptor

    def write(self, text: str) -> int:
        with self._changed:
            # A gap lasts until all before it is out, so that its notice stands in its place.
            if self._dropped or self._size >= WAITING_CHARACTERS:
                self._dropped += text.count("\n")
            else:
                self._add(text)
        return len(text)

    def drain(self) -> None:
        """For the process's end. It gives up on a reader that does not read."""
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, DRAIN_S)

    def _add(self, text: str) -> None:
        self._waiting.append(text)
        self._size += len(text)
        self._changed.notify_all()

    def _write_queued(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                text = self._waiting[0]
            self._send(text.encode(errors="backslashreplace"))
            with self._changed:
                self._size -= len(self._waiting.popleft())
                if self._dropped and not self._waiting:
                    self._add(self._notice(self._dropped))
                    self._dropped = 0
                self._changed.notify_all()

    def _send(self, data: bytes) -> None:
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            except OSError:  # a full disk, or a reader that has left
                return
