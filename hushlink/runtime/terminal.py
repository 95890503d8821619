"""Results go to standard output; logs and progress to standard error. Users' text stays text."""

import json
import logging
import math
import signal
import sys
import time
from collections.abc import Callable
from typing import Any


class _Lines(logging.Formatter):
    stamped = False

    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%H:%M:%S ", time.localtime(record.created)) if self.stamped else ""
        level = "warning: " if record.levelno >= logging.WARNING else ""
        return stamp + level + printable(record.getMessage())


def log_to_stderr(*, stamped: bool = False) -> None:
    """`stamped` puts the time on each line, for the commands that run until stopped."""
    handler, lines = logging.StreamHandler(), _Lines()
    lines.stamped = stamped
    handler.setFormatter(lines)
    for name in ("hushlink", "sensor_node"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.INFO)


def on_stop(stop: Callable[[], None]) -> None:
    """From here on, Ctrl-C and SIGTERM call `stop` instead of ending the process."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop())


def print_json(document: object) -> None:
    print(json.dumps(for_json(document), indent=2, allow_nan=False))
    sys.stdout.flush()


def for_json(value: Any) -> Any:
    """JSON has no infinity, so β = inf is the string "inf", and an undefined figure is null."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def printable(text: str) -> str:
    """The text with every control character spelled out, so that none reaches the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
