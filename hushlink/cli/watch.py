import os
import sys
import threading

from hushlink.cli import flags
from hushlink.runtime.terminal import on_stop


@flags.with_settings("watch")
def watch(given: flags.Given) -> None:
    """Print a running center's estimates as they come.

    \b
    Example:
      hushlink watch --once
    """
    settings = given.load().watch

    from hushlink.export import watching

    stop = threading.Event()
    if not settings.once:
        on_stop(stop.set)
    try:
        watching.watch(settings, sys.stdout, stop.is_set)
    except BrokenPipeError:  # as after `| head`; Python would try to flush again as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
