import sys
from typing import Annotated

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import print_json


def demo(
    duration: Annotated[
        float | None,
        Option(
            min=0,
            metavar="SECONDS",
            help="End after this long. Default: on q, or after 15 without a terminal.",
        ),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """See it work: a center, five sensors and the dashboard.

    Press c to cut a sensor's link, and again to restore it. Press q for the closing report.
    Without a terminal it prints plain lines, and cuts and restores a link by itself.

    \b
    Example:
      hushlink demo
    """
    from hushlink.demo.processes import Processes

    with Processes() as processes:
        # Imported while the processes start, so that the picture comes sooner.
        from hushlink.demo import show

        summary = show.show(processes, sys.stderr if as_json else sys.stdout, duration)
    if as_json:
        print_json(show.as_dict(summary))
    else:
        print(show.as_text(summary))
