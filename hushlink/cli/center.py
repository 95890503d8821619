import logging
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop, print_json, printable


def center(
    config: flags.ConfigFile = None,
    bind: Annotated[
        str | None, Option(help="Where sensors connect. Default: tcp://127.0.0.1:5555.")
    ] = None,
    publish: Annotated[
        str | None, Option(help="Where dashboards connect. Default: the next port, on loopback.")
    ] = None,
    listen: Annotated[
        list[str] | None,
        Option(
            help="Also take one-way packets: from udp://HOST:PORT, from a LoRaWAN server's "
            "mqtt[s]://[USER@]HOST[:PORT][/TOPIC], or as lines from -. May repeat.",
        ),
    ] = None,
    contracts: Annotated[
        Path | None,
        Option(
            help="Holds each one-way sensor's config as NAME.toml, or default.toml for the rest.",
        ),
    ] = None,
    password_file: flags.PasswordFile = None,
    lorawan_port: Annotated[
        int | None, Option(help="Take only the uplinks on this FPort. Default: all.")
    ] = None,
    estimator: flags.Estimator = None,
    reselections: flags.Reselections = None,
    record: Annotated[
        Path | None, Option(help="Store all messages in this SQLite file, and resume from it.")
    ] = None,
    grace: Annotated[
        float | None, Option(help="Seconds that a heartbeat may be late. Default: 2.")
    ] = None,
    max_sensors: Annotated[
        int | None, Option(help="The most that it serves at once. Default: 20000.")
    ] = None,
    trusted_network: Annotated[
        bool | None,
        Option("--trusted-network", help="Do not warn that an address is open without keys."),
    ] = None,
    key: flags.Key = None,
    sensor_keys: Annotated[
        Path | None, Option(help="A folder of the .pub files that may send.")
    ] = None,
    reader_keys: Annotated[
        Path | None, Option(help="A folder of the .pub files that may read estimates.")
    ] = None,
    truth: Annotated[
        str | None, Option(help="Where simulated sensors hand in the truth, for dashboards.")
    ] = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
) -> None:
    """Run the receiver until stopped, then print what it received.

    It needs no model: a sensor states its own, or on a one-way link has it in --contracts.
    With --listen - it ends with its input.

    \b
    Examples:
      hushlink center --record tracks.db
      hushlink center --listen udp://:5555 --contracts sensors --record tracks.db
    """
    settings = flags.configured(locals(), "center").center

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
