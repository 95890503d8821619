"""Keys as they are pressed, on Unix and on Windows."""

import contextlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterator

# Waits up to so many seconds, and returns the keys pressed: characters, or names of arrows.
Keys = Callable[[float], list[str]]

_KEY = re.compile(r"\x1b[\[O][0-?]*[@-~]|.", re.DOTALL)
_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left", "Z": "left"}  # Z is Shift-Tab
_WINDOWS_ARROWS = {"H": "up", "P": "down", "M": "right", "K": "left"}


def keys_in(typed: str) -> list[str]:
    """An escape sequence is one key, so that no letter within it acts as a command."""
    return [key if len(key) == 1 else _ARROWS.get(key[-1], "other") for key in _KEY.findall(typed)]


def _no_keys(timeout: float) -> list[str]:
    time.sleep(timeout)
    return []


@contextlib.contextmanager
def keyboard() -> Iterator[Keys]:
    """Takes the terminal's keys without echo, and gives it back as it was."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield _no_keys
    elif sys.platform == "win32":
        import msvcrt

        def read(timeout: float) -> list[str]:
            keys = _no_keys(timeout)
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                special = key in "\0\xe0"
                keys.append(_WINDOWS_ARROWS.get(msvcrt.getwch(), "other") if special else key)
            return keys

        yield read
    else:
        import select
        import termios

        terminal = sys.stdin.fileno()

        def read(timeout: float) -> list[str]:
            if not select.select([terminal], [], [], timeout)[0]:
                return []
            typed = os.read(terminal, 1024)
            return keys_in(typed.decode(errors="ignore")) if typed else ["\x1b", "q"]  # hung up

        before, mode = termios.tcgetattr(terminal), termios.tcgetattr(terminal)
        mode[3] &= ~(termios.ECHO | termios.ICANON)
        mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
        # Ctrl-Z would leave the shell on our screen, with no cursor.
        mode[6][termios.VSUSP] = os.fpathconf(terminal, "PC_VDISABLE")
        try:
            termios.tcsetattr(terminal, termios.TCSANOW, mode)
            yield read
        finally:
            with contextlib.suppress(termios.error):
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
