"""Contracts with polylines, and signals to send under them."""

import numpy as np

from protocol.geo.frame import Frame
from protocol.polyline import USUAL_CODING, line_components
from tests import one_way

FRAME = Frame(latitude=52, longitude=5)


def with_polyline(contract, **coding):
    position = contract.columns.has_position if contract.columns else contract.globe is not None
    lines = line_components(contract.model.m, position=position)
    return contract.with_polyline({c: USUAL_CODING[len(c)]._replace(**coding) for c in lines})


def scalar(delay=100, trigger=None, **sensor):
    """With a tolerance of 0.5, and `delay` in steps."""
    trigger = {"max_delay": 60.0 * delay, "max_silence": 0, **(trigger or {})}
    return one_way.scalar(trigger=trigger | {"polyline": True}, **sensor)


def position(delay=100, trigger=None, **sensor):
    """With a tolerance of 10 m."""
    trigger = {"max_delay": delay, "max_silence": 0, **(trigger or {})}
    return one_way.position(trigger=trigger | {"polyline": True}, **sensor)


def ride(steps, seed=0, speed=8.0):
    """East and north in metres, with bends and a receiver's noise."""
    rng = np.random.default_rng(seed)
    heading = np.repeat(rng.normal(0, 0.04, steps // 10 + 1), 10)[:steps].cumsum()
    path = speed * np.column_stack([np.cos(heading), np.sin(heading)]).cumsum(axis=0)
    return path + rng.normal(0, 0.5, (steps, 2))
