import threading
from typing import Annotated

from typer import Argument, Option

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop


def forward(
    broker: Annotated[
        str | None,
        Argument(
            metavar="[BROKER]",
            help="mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS. "
            "Topics begin with PREFIX, by default hushlink.",
        ),
    ] = None,
    connect: flags.Publisher = None,
    track: flags.Tracks = None,
    password_file: flags.PasswordFile = None,
    discovery: Annotated[
        str | None,
        Option(help="Home Assistant's discovery prefix, or none. Default: homeassistant."),
    ] = None,
    key: flags.Key = None,
    center_key: flags.CenterKey = None,
    config: flags.ConfigFile = None,
) -> None:
    """Put live estimates on an MQTT broker, for Home Assistant.

    \b
    Example:
      hushlink forward mqtt://localhost
    """
    settings = flags.configured(locals(), "forward").forward

    from hushlink.export import forwarding

    log_to_stderr(stamped=True)
    stop = threading.Event()
    on_stop(stop.set)
    forwarding.forward(settings, stop.is_set)
