import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import on_stop


def dashboard(
    connect: Annotated[
        list[str] | None,
        Option(help="A center's --publish address. May repeat. Default: tcp://127.0.0.1:5556."),
    ] = None,
    track: Annotated[str | None, Option(help="The track to show first.")] = None,
    duration: Annotated[
        float | None, Option(min=0, metavar="SECONDS", help="End after this long.")
    ] = None,
    key: flags.Key = None,
    center_key: Annotated[
        list[Path] | None, Option(help="The centers' .pub file, or one for each --connect.")
    ] = None,
) -> None:
    """Watch running centers: estimates, savings and faults.

    Press ? for the keys, and q to quit. Without a terminal it prints a line every 2 seconds.

    \b
    Example:
      hushlink dashboard --connect tcp://127.0.0.1:5556
    """
    from fusion_center.network.subscription import Subscription
    from hushlink.dashboard.display import Display
    from hushlink.dashboard.watch import Watch
    from protocol.transport import keys

    own = keys.read_secret(key) if key else None
    centers = [keys.read_public(path) for path in center_key or []]
    with closing(Subscription(connect or ["localhost"], own, centers)) as subscription:
        display = Display(Watch(subscription, track), sys.stdout)
        on_stop(display.stop)
        display.run(duration)
