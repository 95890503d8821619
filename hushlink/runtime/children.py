"""Child processes that exchange pickles with us, and that never outlive us.

A child must call `end_with_parent`, which covers a parent that was killed: the parent holds the
other end of the child's standard input, and that closes however the parent ends. The pools of
multiprocessing and loky share semaphores and trackers, which can hang or complain on Ctrl-C.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from protocol.errors import LinkError

_ONE_THREAD = {f"{blas}_NUM_THREADS": "1" for blas in ("OPENBLAS", "MKL", "OMP")}


class Child:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None and process.stdout is not None
        self._in, self._out = process.stdin, process.stdout

    def tell(self, message: object) -> None:
        import cloudpickle  # it takes a script's own functions and classes too

        with contextlib.suppress(BrokenPipeError):  # `hear` reports it
            cloudpickle.dump(message, self._in)
            self._in.flush()

    def hear(self) -> Any:
        """The child's next answer. An exception is raised here."""
        try:
            message = pickle.load(self._out)
        except (EOFError, pickle.UnpicklingError):
            raise LinkError("a worker died before its time, perhaps for lack of memory") from None
        if isinstance(message, Exception):
            raise message
        return message


@contextlib.contextmanager
def child(module: str) -> Iterator[Child]:
    """Run a module as a process, and kill it on the way out."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD,
        # Ctrl-C is the parent's to handle. A new session would also escape `nice`, on Linux.
        process_group=0,
    )
    try:
        yield Child(process)
    finally:
        process.kill()
        with contextlib.suppress(BrokenPipeError), process:
            pass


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
