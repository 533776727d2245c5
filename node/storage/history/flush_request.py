"""A running node keeps its latest samples in memory. An empty file asks it to write them now."""

import time
from contextlib import suppress
from pathlib import Path

TIMEOUT_S = 5.0


def request_path(history: Path) -> Path:
    return history.with_suffix(".wanted")


def ask_for_the_latest(history: Path) -> None:
    """The node removes the file when it has written. With no node or no leave to write, go on."""
    request, deadline = request_path(history), time.monotonic() + TIMEOUT_S
    with suppress(OSError):
        if not history.with_name(f"{history.name}-wal").stat().st_size:  # no writer has it open
            return
        request.touch()
        while request.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        request.unlink(missing_ok=True)
