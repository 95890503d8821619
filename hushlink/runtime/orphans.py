"""The guard that keeps a child process from outliving a parent that was killed.

The parent holds the other end of the child's standard input, which closes however the parent ends.
"""

import os
import threading
from collections.abc import Callable
from typing import Any


def _read_byte() -> bytes:
    # Not through sys.stdin: a thread that waits there holds a lock that Python needs to exit.
    if byte := os.read(0, 1):
        return byte
    raise EOFError


def end_with_parent(
    on_message: Callable[[Any], object] = lambda message: None,
    read: Callable[[], object] = _read_byte,
) -> None:
    """End this process, whatever it is doing, as soon as its standard input closes.

    Until then a thread hands each message to `on_message`. A message is one byte, or what `read`
    returns; `read` must raise at the end of the input.
    """

    def listen() -> None:
        try:
            while True:
                on_message(read())
        finally:
            os._exit(1)

    threading.Thread(target=listen, name="orphan guard", daemon=True).start()
