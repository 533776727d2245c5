"""One line for each message, on standard error: plain text or JSON."""

import atexit
import json
import logging
import sys
from typing import Literal

from gains.errors import printable
from node.runtime.log_stream import LogStream
from node.runtime.times import iso_time

LogFormat = Literal["text", "json"]


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {"time": iso_time(record.created), "level": record.levelname, "logger": record.name}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry | {"message": record.getMessage()})


def start_logging(style: LogFormat = "text") -> None:
    """From here on nothing waits for standard error: no message, warning or last word."""
    text = _Text("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")
    formatter = _Json() if style == "json" else text

    def notice(lines: int) -> str:
        message = f"dropped {lines} lines of this log, as nobody was reading it"
        record = logging.LogRecord(__name__, logging.WARNING, "", 0, message, None, None)
        return formatter.format(record) + "\n"

    if sys.__stderr__ and sys.stderr is sys.__stderr__:
        sys.stderr = stream = LogStream(sys.__stderr__.fileno(), notice)
        atexit.register(stream.drain)
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.raiseExceptions = False  # a log on a full disk must not disturb control
    quieten_libraries()


def quieten_libraries() -> None:
    """They log each retry and each refusal. We say what matters ourselves, once."""
    for library in ("pymodbus", "asyncua", "aiohttp"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
