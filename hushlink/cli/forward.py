import threading
from typing import Annotated

from typer import Argument

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop


@flags.with_settings("forward")
def forward(
    given: flags.Given,
    broker: Annotated[
        str | None,
        Argument(
            metavar="[BROKER]",
            help="mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS. "
            "Topics begin with PREFIX, by default hushlink.",
        ),
    ] = None,
) -> None:
    """Put live estimates on an MQTT broker, for Home Assistant.

    \b
    Example:
      hushlink forward mqtt://localhost
    """
    settings = given.load(broker=broker).forward

    from hushlink.export import forwarding

    log_to_stderr(stamped=True)
    stop = threading.Event()
    on_stop(stop.set)
    forwarding.forward(settings, stop.is_set)
