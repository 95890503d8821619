import logging
import sys
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import TYPE_CHECKING

from hushlink.cli import flags
from hushlink.runtime.terminal import log_to_stderr, on_stop, print_json
from protocol.errors import InputError, LinkError

if TYPE_CHECKING:
    from sensor_node.delivery.base import Summary


@flags.with_settings(
    "source", "columns", "trigger", "sensor", without=("link", "loss", "burst", "spreading_factor")
)
def sensor(given: flags.Given, source: flags.Source = None, as_json: flags.Json = False) -> None:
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
    settings = given.load()

    from hushlink.config import Config
    from hushlink.sending.nodes import check_holding, compare_with_file, for_its_link, plan_one_way
    from hushlink.sending.playback import Playback
    from hushlink.sending.sources import is_live, load_log, load_stream
    from sensor_node.delivery.recovery import SpoolRecovery

    log_to_stderr(stamped=True)
    settings = for_its_link(settings)
    check_holding(settings)
    if given.file is not None and settings.sensor.one_way:
        compare_with_file(Config.read(given.file), settings)
    if "track" in given.values and settings.sensor.one_way:
        logging.getLogger("hushlink").warning(
            "--track does not travel on a one-way link: set sensor.track in the center's copy "
            "of the config"
        )
    playback = Playback(SpoolRecovery.of(settings.sensor))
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
    except InputError:  # the readings before the bad one are sound, so a center should get them
        playback.hurry(settings.sensor.give_up)
        playback.close()
        raise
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
