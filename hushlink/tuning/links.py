"""The settings that a one-way link asks of a config: repeats, and LoRaWAN's rules."""

import logging
import math

from hushlink.config import Config
from hushlink.tuning.replay import Sent
from protocol.contract import DEFAULT_MAX_SILENCE
from protocol.errors import InputError
from protocol.limits import MAX_JUMP
from protocol.one_way import MAX_REPEAT
from protocol.times import DAY
from protocol.transport import lorawan

log = logging.getLogger("hushlink")

LOST_FOR_GOOD = 0.01  # the share of events of which every copy may be lost
HEARTBEAT_SHARE = 0.25  # of the airtime
_HEARTBEAT_BYTES = 14  # a heartbeat carries an event


def with_repeats(config: Config) -> Config:
    """With enough repeats for its `loss`, if each packet is lost by itself. Its own count stays."""
    loss = config.sensor.loss
    if not loss or "repeat" in config.sensor.model_fields_set:
        return config
    if config.sensor.one_way is None:
        raise InputError("TCP loses nothing: give --loss with --link udp or --link lorawan")
    enough = (n for n in range(MAX_REPEAT) if loss ** (n + 1) <= LOST_FOR_GOOD * (1 + 1e-9))
    return config.overridden(sensor={"repeat": next(enough, MAX_REPEAT)})


def within_lorawan(config: Config, period: float, allowance: float) -> Config:
    """With the duty cycle, a payload that the radio takes, and a heartbeat it affords."""
    terms, factor = config.sensor.one_way, config.sensor.spreading_factor
    if terms is None or config.sensor.link != "lorawan":
        return config
    if terms.max_payload > lorawan.MAX_PAYLOAD[factor]:
        raise InputError(
            f"--max-payload is {terms.max_payload}, but at --spreading-factor {factor} a packet "
            f"holds {lorawan.MAX_PAYLOAD[factor]} bytes: lower one of them"
        )
    given = config.trigger.min_interval
    interval = math.ceil(10 * lorawan.shortest_interval(terms.max_payload, factor)) / 10
    if given is not None and given < interval:
        log.warning("--min-interval is raised to %g s, for the duty cycle of 1%%", interval)
    silence = config.trigger.max_silence
    if silence is None and allowance > 0:
        seconds = DAY * lorawan.airtime(_HEARTBEAT_BYTES, factor) / (HEARTBEAT_SHARE * allowance)
        silence = max(math.ceil(min(seconds / period, MAX_JUMP - 1)), DEFAULT_MAX_SILENCE)
    return config.overridden(
        trigger={"min_interval": max(given or 0, interval), "max_silence": silence},
        sensor={"max_payload": terms.max_payload},
    )


def link_facts(sent: Sent, config: Config, allowance: float) -> dict[str, object]:
    """What `tune --json` says of a one-way link. Warns of what the link cannot carry."""
    terms, trigger = config.sensor.one_way, config.trigger
    if terms is None:
        return {}
    silence = DEFAULT_MAX_SILENCE if trigger.max_silence is None else trigger.max_silence
    facts: dict[str, object] = {
        "link": config.sensor.link,
        "max_payload": terms.max_payload,
        "repeat": terms.repeat,
        "min_interval": trigger.min_interval or 0.0,
        "heartbeat": (silence + 1) * config.simulated()[1] if silence else None,
        "left_out": sent.left_out,
    }
    if sent.left_out:
        log.warning(
            "%d times a packet had no room for what was due, which leaves steps unknown: raise "
            "--tolerance or --max-payload",
            sent.left_out,
        )
    if config.sensor.link == "lorawan":
        facts["spreading_factor"] = config.sensor.spreading_factor
        facts["airtime_per_day"] = sent.airtime_per_day
        facts["busiest_day_airtime"] = sent.busiest_day_airtime
        facts["allowance"] = allowance
        facts["within_allowance"] = sent.airtime_per_day <= allowance
    return facts
