"""Ends a command on Ctrl-C or SIGTERM, wherever in its code the signal lands."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Raise `SystemExit`, so that clean-ups run. A command may set its own handlers later."""
    received: list[int] = []
    report = sys.unraisablehook

    def leave(number: int, frame: object) -> None:
        received.append(number)
        sys.exit(128 + number)

    def repeat(lost: "sys.UnraisableHookArgs") -> None:
        """Python discards what a finaliser raises, and every import runs some."""
        if received and lost.exc_type is SystemExit:
            again = threading.Timer(0.05, os.kill, (os.getpid(), received[-1]))
            again.daemon = True
            again.start()
        else:
            report(lost)

    sys.unraisablehook = repeat
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, leave)
    try:
        yield
    except Exception:
        if received:  # a class or an extension that was being loaded has wrapped the exit
            sys.exit(128 + received[-1])
        raise
    finally:
        sys.unraisablehook = report
