"""The link that a measurement is for, and what is reported of a one-way one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hushlink.config import Config
from hushlink.harness.airtime import airtimes, reading_size
from hushlink.harness.lossy import Transmission
from hushlink.harness.processes import Run
from hushlink.runtime.lossy_relay import check_loss
from hushlink.sending.plan import Plan
from hushlink.tuning import replay
from protocol.errors import InputError
from protocol.transport.addresses import UDP_SCHEME
from protocol.transport.costs import Traffic
from protocol.transport.lines import LINES
from sensor_node.settings import SensorSettings


def for_measuring(config: Config) -> Config:
    """With `link` alone to name the link. Where it is not given, the sensor's address tells."""
    sensor, link = config.sensor, config.sensor.link
    if "link" not in sensor.model_fields_set:
        link = "udp" if sensor.connect.startswith(UDP_SCHEME) else link
        link = "lorawan" if sensor.connect == LINES else link
    if link == "tcp" and (sensor.loss or sensor.burst):
        raise InputError("TCP resends what is lost, so --loss needs --link udp or --link lorawan")
    check_loss(sensor.loss, sensor.burst)  # now, and not after a log has been tuned
    return config.replace(sensor=sensor.replace(link=link, connect=SensorSettings().connect))


def repriced(every_reading: Run, plans: Sequence[Plan]) -> Run:
    """The baseline of a one-way link: each reading in a packet of its own, as Cayenne LPP."""
    summaries = []
    for summary, plan in zip(every_reading.summaries, plans, strict=True):
        count, size = len(plan.steps), reading_size(plan)
        traffic = Traffic(count, count * size, count * plan.settings.cost.message(size), count)
        summaries.append(replace(summary, traffic=traffic))
    return replace(every_reading, summaries=summaries)


def link_facts(plans: Sequence[Plan], sent: Sequence[Sequence[Transmission]]) -> dict[str, Any]:
    """For `--json`."""
    settings = plans[0].settings
    facts = settings.model_dump(include={"link", "loss", "burst", "repeat"})
    facts["lost_packets"] = sum(packet.lost for packets in sent for packet in packets)
    facts["left_out"] = sum(replay.sent(plan).left_out for plan in plans)
    if settings.link == "lorawan":
        facts["airtime"] = airtimes(plans, sent)
    return facts
