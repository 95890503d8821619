"""The `hushlink` command: exit statuses, and nothing else."""

import atexit
import gc
import io
import os
import sys

from hushlink.interruption import exit_on_signals


def main() -> None:
    atexit.register(gc.freeze)  # or most of an exit goes into collecting what is about to vanish
    # Before the slow imports. As process 1 of a container, SIGTERM does nothing unless handled.
    with exit_on_signals():
        _run()


def _run() -> None:
    # The matrices are tiny, so threads within the linear algebra only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a column's name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")

    from hushlink.cli.app import app
    from hushlink.cli.terminal import printable
    from protocol.errors import InputError, LinkError

    try:
        app(prog_name="hushlink")
    except (InputError, LinkError) as error:
        print(f"hushlink: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:  # the container image leaves out the heavy libraries
        cure = "install it, or build the image with HUSHLINK_ANALYSIS=yes"
        print(f"hushlink: this needs the package {error.name}: {cure}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
