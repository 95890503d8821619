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
            metavar="[ADDRESS]",
            help="An MQTT broker as mqtt[s]://[USER@]HOST[:PORT][/PREFIX], where topics begin with "
            "PREFIX, by default hushlink. Or InfluxDB's write URL, as http:// or https://.",
        ),
    ] = None,
) -> None:
    """Send estimates on to Home Assistant or InfluxDB.

    An MQTT broker gets each track's live estimate, and InfluxDB every confirmed step.

    \b
    Examples:
      hushlink forward mqtt://localhost
      hushlink forward 'http://localhost:8086/write?db=sensors' --record tracks.db
    """
    config = given.load(broker=broker)

    from hushlink.export import forwarding

    log_to_stderr(stamped=True)
    stop = threading.Event()
    on_stop(stop.set)
    forwarding.forward(config.forward, stop.is_set, config.center)
