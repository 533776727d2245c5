"""One line for each message, on standard error."""

import logging


class _OneLine(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        """Escape control characters, so that a client's text cannot forge a line."""
        return "".join(
            c if c.isprintable() else repr(c)[1:-1] for c in super().formatMessage(record)
        )


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    quieten_libraries()


def quieten_libraries() -> None:
    """They log each retry and each refusal. We say what matters ourselves, once."""
    for library in ("pymodbus", "asyncua"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
