"""What a run would cost on LoRaWAN, beside Cayenne LPP sent at a fixed pace."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hushlink.harness.lossy import Transmission
from hushlink.sending.plan import Plan
from hushlink.tuning.rivals import rules_of
from protocol.geo.angles import shortest
from protocol.transport import lorawan


def reading_size(plan: Plan) -> int:
    """The bytes of one step's reading in Cayenne LPP."""
    readings, position = plan.terms.contract.model.m, 0
    if plan.terms.frame is not None:
        readings, position = readings - 2, lorawan.cayenne_size(2, geographic=True)
    # A switch takes one byte after its channel and type, where a number takes two.
    return position + lorawan.cayenne_size(readings) - len(rules_of(plan).states)


def airtimes(plans: Sequence[Plan], sent: Sequence[Sequence[Transmission]]) -> dict[str, Any]:
    """For `--json`. The allowance is a device's, so this is of the one that spends the most."""
    slowest = max(lorawan.SPREADING_FACTORS)
    runs = zip(plans, sent, strict=True)
    plan, packets = max(runs, key=lambda run: _daily(run[0], run[1], slowest))
    return {
        "sensor": plan.name,
        "allowance": lorawan.ALLOWANCE,
        "largest_payload": max(len(packet.payload) for packet in packets),
        "spreading_factors": {
            str(factor): _at(plan, packets, factor) for factor in lorawan.SPREADING_FACTORS
        },
    }


def _daily(plan: Plan, packets: Sequence[Transmission], factor: int) -> float:
    sizes = [len(packet.payload) for packet in packets]
    return lorawan.daily_airtime(sizes, plan.length * plan.terms.contract.period, factor)


def _at(plan: Plan, packets: Sequence[Transmission], factor: int) -> dict[str, Any]:
    period, ours = plan.terms.contract.period, _daily(plan, packets, factor)
    sizes = [reading_size(plan)] * len(plan.steps)
    every_reading = lorawan.daily_airtime(sizes, plan.length * period, factor)
    stride = max(1, math.floor(every_reading / ours))  # rounded in the rival's favour
    uplinks = [(p.step * period, lorawan.airtime(len(p.payload), factor)) for p in packets]
    return {
        "airtime_per_day": ours,
        "busiest_day_airtime": lorawan.busiest_day(uplinks, plan.length * period),
        "within_allowance": ours <= lorawan.ALLOWANCE,
        "too_long": sum(len(packet.payload) > lorawan.MAX_PAYLOAD[factor] for packet in packets),
        "too_soon": sum(
            (later.step - packet.step) * period
            < lorawan.shortest_interval(len(packet.payload), factor)
            for packet, later in pairwise(packets)
        ),
        "cayenne_airtime_per_day": every_reading,
        "cayenne_stride": stride,
        "cayenne_max_error": _error_of_every(plan, stride),
    }


def _error_of_every(plan: Plan, stride: int) -> float:
    """The furthest that a reading lies from the last one sent, if one in `stride` is."""
    last_sent = plan.readings[np.arange(len(plan.readings)) // stride * stride]
    errors = shortest(plan.readings - last_sent, plan.terms.contract.model.angle_rows)
    return float(np.linalg.norm(np.nan_to_num(errors), axis=1).max())
