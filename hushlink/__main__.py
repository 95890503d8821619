"""The `hushlink` command: exit statuses, and nothing else."""

import atexit
import gc
import io
import os
import sys
from typing import NoReturn

from hushlink.runtime import shadowing
from hushlink.runtime.interruption import exit_on_signals
from hushlink.runtime.terminal import printable


def main() -> None:
    atexit.register(gc.freeze)  # or most of an exit goes into collecting what is about to vanish
    # Before the slow imports. As process 1 of a container, SIGTERM does nothing unless handled.
    with exit_on_signals():
        try:
            _run()
        except Exception:  # of any kind, if Python ran a user's file in place of ours
            _fail_if_shadowed()
            raise


def _run() -> None:
    # The matrices are tiny, so threads within the linear algebra only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")

    from hushlink.cli.app import app
    from protocol.errors import InputError, LinkError

    try:
        app(prog_name="hushlink")
    except (InputError, LinkError) as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:  # the container image leaves out the heavy libraries
        _fail_if_shadowed()
        cure = "install it, or build the image with HUSHLINK_ANALYSIS=yes"
        _fail(f"this needs the package {error.name}: {cure}", 2)


def _fail_if_shadowed() -> None:
    try:
        shadowing.check()
    except shadowing.ShadowedError as error:
        _fail(str(error), 2)


def _fail(message: str, status: int) -> NoReturn:
    print(f"hushlink: {printable(message)}", file=sys.stderr)
    sys.exit(status)


if __name__ == "__main__":
    main()
