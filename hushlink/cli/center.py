import logging
import time

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop, print_json, printable


@flags.with_settings("center")
def center(given: flags.Given, as_json: flags.Json = False) -> None:
    """Run the receiver until stopped, then print what it received.

    It needs no model: a sensor states its own, or on a one-way link has it in --contracts.
    With --listen - it ends with its input.

    \b
    Examples:
      hushlink center --record tracks.db
      hushlink center --listen udp://:5555 --contracts sensors --record tracks.db
    """
    settings = given.load().center

    from fusion_center.center import FusionCenter, collect_garbage_rarely
    from fusion_center.network.topics import sensor_row
    from hushlink.contracts import ContractFolder

    log_to_stderr(stamped=True)
    collect_garbage_rarely()
    with FusionCenter(settings, contracts=ContractFolder.of(settings)) as running:
        on_stop(running.stop)
        log = logging.getLogger("hushlink")
        for address in running.listens_on:
            log.info("taking packets from %s", "standard input" if address == "-" else address)
        log.info("listening on %s, publishing on %s", running.address, running.publishes_on)
        running.run()
    receiver, curve, now = running.receiver, settings.key is not None, time.monotonic()
    rows = [sensor_row(s[-1], now, curve=curve) for s in receiver.roster.sensors.values()]
    if as_json:
        print_json(
            {"sensors": [row._asdict() for row in rows], "dropped": dict(receiver.news.dropped)}
        )
        return
    readings, messages = sum(row.readings for row in rows), sum(row.messages for row in rows)
    dropped = ", ".join(
        f"{cause}: {count:,}" for cause, count in receiver.news.dropped.most_common()
    )
    line = f"sensors: {len(rows):,}; readings: {readings:,}; messages: {messages:,}"
    print(printable(f"{line}; dropped: {dropped or 'none'}"))
