import os
import sys
import threading
from typing import Annotated, Literal

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import on_stop


def watch(
    connect: flags.Publisher = None,
    track: flags.Tracks = None,
    once: Annotated[
        bool | None, Option("--once", help="Print each track's current estimate, and end.")
    ] = None,
    confirmed: Annotated[
        bool | None,
        Option("--confirmed", help="Print every step once it is certain, in place of live ones."),
    ] = None,
    format: Annotated[
        Literal["jsonl", "csv", "influx"] | None,
        Option(help="JSON Lines, CSV, or InfluxDB's line protocol. Default: jsonl."),
    ] = None,
    key: flags.Key = None,
    center_key: flags.CenterKey = None,
    config: flags.ConfigFile = None,
) -> None:
    """Print a running center's estimates as they come.

    \b
    Example:
      hushlink watch --once
    """
    settings = flags.configured(locals(), "watch").watch

    from hushlink.export import watching

    stop = threading.Event()
    if not settings.once:
        on_stop(stop.set)
    try:
        watching.watch(settings, sys.stdout, stop.is_set)
    except BrokenPipeError:  # as after `| head`; Python would try to flush again as it ends
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
