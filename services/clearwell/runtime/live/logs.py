"""Logs as one JSON object a line, on standard error."""

import logging
import time
from collections import Counter

from pythonjsonlogger.json import JsonFormatter

_MOST_A_MINUTE = 20


class _Throttle(logging.Filter):
    """Keeps a flood of bad input from becoming a flood of logs. The metrics still count it all."""

    def __init__(self) -> None:
        super().__init__()
        self._minute = 0
        self._seen: Counter[tuple[str, int]] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._seen = minute, Counter()
        self._seen[record.pathname, record.lineno] += 1
        return self._seen[record.pathname, record.lineno] <= _MOST_A_MINUTE


def log_as_json(**fields: str | int) -> None:
    """Set up the process's logging. `fields` go on every line."""
    handler = logging.StreamHandler()
    handler.addFilter(_Throttle())
    handler.setFormatter(
        JsonFormatter(
            "{levelname}{message}",
            style="{",
            rename_fields={"levelname": "level"},
            static_fields=fields,
            timestamp="time",
        )
    )
    # Libraries stay at warnings: below that some of them print requests, credentials and all.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("clearwell").setLevel(logging.INFO)
    logging.captureWarnings(True)
