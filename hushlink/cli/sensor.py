import logging
import sys
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop, print_json

if TYPE_CHECKING:
    from sensor_node.summary import Summary


def sensor(
    source: flags.Source = None,
    config: flags.ConfigFile = None,
    connect: Annotated[
        str | None,
        Option(
            help="The center: tcp://HOST:PORT, or one way udp://HOST:PORT, or - to print the "
            "packets as lines. Default: tcp://127.0.0.1:5555."
        ),
    ] = None,
    repeat: flags.Repeat = None,
    max_payload: flags.MaxPayload = None,
    name: Annotated[
        str | None, Option(help="The sensor's name. Default: the name on --key, or sensor.")
    ] = None,
    track: Annotated[
        str | None, Option(help="Sensors of one track feed one estimate. Default: the name.")
    ] = None,
    speed: Annotated[
        float | None, Option(help="Times real time, for a file; 0 is flat out. Default: 1.")
    ] = None,
    tolerance: flags.Tolerance = None,
    alpha: flags.Alpha = None,
    beta: flags.Beta = None,
    predictor: flags.Predictor = None,
    max_silence: flags.MaxSilence = None,
    live_tolerance: flags.LiveTolerance = None,
    max_delay: flags.MaxDelay = None,
    min_interval: flags.MinInterval = None,
    max_dropout: Annotated[
        int | None, Option(help="Steps without a reading before it says so. Default: 10.")
    ] = None,
    steps: flags.Steps = None,
    seed: flags.Seed = None,
    column: flags.Column = None,
    angle: flags.Angle = None,
    missing: flags.Missing = None,
    time_column: flags.TimeColumn = None,
    id_column: flags.IdColumn = None,
    dates: flags.Dates = None,
    timezone: flags.Timezone = None,
    time_unit: flags.TimeUnit = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    period: flags.Period = None,
    baud: Annotated[
        int | None, Option(help="The speed of a serial port. Default: as the port is set.")
    ] = None,
    backlog: Annotated[
        int | None, Option(help="Messages kept for replay. Default: 100000.")
    ] = None,
    give_up: Annotated[
        float | None, Option(help="Seconds to wait at the end for a center. Default: 60.")
    ] = None,
    spool: Annotated[
        Path | None, Option(help="A file that keeps the backlog through a restart.")
    ] = None,
    keepalive: Annotated[
        float | None,
        Option(help="Probe after this many quiet seconds, so that a NAT keeps the connection."),
    ] = None,
    key: flags.Key = None,
    center_key: flags.CenterKey = None,
    truth: Annotated[
        str | None, Option(help="The center's --truth address, for a simulated target.")
    ] = None,
    wall_clock: Annotated[
        bool | None,
        Option("--wall-clock", help="Simulate by the time of day, so late sensors join in step."),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Run one transmitter.

    At the end of its source it waits until the center has everything, and exits with 0.
    If it has to give up, it exits with 1. On a one-way link it waits for nothing, and the center
    needs its --config.

    \b
    Examples:
      hushlink sensor --alpha 20 --name target
      gpspipe -r | hushlink sensor - --config van.toml --connect tcp://center:5555
      hushlink sensor /dev/ttyUSB0 --baud 9600 --tolerance 10
      mosquitto_sub -v -t 'home/#' | hushlink sensor - --tolerance 0.5
    """
    settings = flags.configured(locals(), "trigger", "source", "sensor")

    from hushlink.config import Config
    from hushlink.sending.early import check_holding
    from hushlink.sending.nodes import compare_with_file, for_its_link, plan_one_way
    from hushlink.sending.playback import Playback
    from hushlink.sending.sources import is_live, load_log, load_stream
    from sensor_node.depot import Depot

    log_to_stderr(stamped=True)
    settings = for_its_link(settings)
    check_holding(settings)
    if config is not None and settings.sensor.one_way:
        compare_with_file(Config.read(config), settings)
    if track and settings.sensor.one_way:
        logging.getLogger("hushlink").warning(
            "--track does not travel on a one-way link: set sensor.track in the center's copy "
            "of the config"
        )
    playback = Playback(Depot.of(settings.sensor))
    stream = load_stream(source, settings) if source and is_live(source) else None
    plans = None
    if source and not stream and settings.sensor.one_way:
        plans = plan_one_way(load_log(source, settings), settings)
    elif source and not stream:
        from hushlink.tuning.planning import plan_log

        plans = plan_log(load_log(source, settings), settings)
    on_stop(playback.stop)
    try:
        if stream is not None:
            playback.play_stream(stream, settings)
        elif plans is not None:
            playback.play_plans(plans, settings.sensor.speed)
        else:
            playback.play_simulation(settings)
    except BaseException:
        playback.stop()
        playback.close()
        raise
    summaries = playback.close()
    # Where the packets are printed, nothing else may come among them.
    with redirect_stdout(sys.stderr if settings.sensor.connect == "-" else sys.stdout):
        _report(summaries, playback.skipped, as_json)


def _report(summaries: "list[Summary]", skipped: Counter[str], as_json: bool) -> None:
    from hushlink.sending.sources import tell_skipped
    from protocol.errors import LinkError
    from sensor_node.node import Summary

    total = sum(summaries, Summary())
    tell_skipped(skipped)
    if as_json:
        document = asdict(total)
        document |= document.pop("traffic") | {"skipped": dict(skipped)}
        print_json(document | {"event_rate": total.events / max(1, total.steps)})
    else:
        traffic = total.traffic
        print(
            f"{total.steps:,} steps, {total.events:,} events; {traffic.messages:,} messages, "
            f"{traffic.payload_bytes:,} payload bytes, {traffic.wire_bytes:,} wire bytes (derived)"
        )
    if total.problem:
        raise LinkError(total.problem)
