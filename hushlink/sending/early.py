"""Refuses holding that cannot work when a live sensor starts, not at its first reading."""

import numpy as np

from hushlink.config import Config
from protocol.model import Model
from protocol.trigger import Shape


def check_holding(config: Config, shape: Shape | None = None) -> None:
    """Draws up a contract for a stand-in source, with as many readings as the config has sizes."""
    trigger = config.trigger
    if config.sensor.one_way is not None:
        return  # its contract is the config's own, which is checked against the source
    if not trigger.holds or not trigger.sized:
        return  # without a size, the source decides the tolerance
    sizes = (trigger.tolerance, trigger.live_tolerance, trigger.Z, trigger.grid)
    unit = np.eye(max(1 if size is None else len(size) for size in sizes))
    config.contract(config.model or Model.of(A=unit, Q=unit, H=unit, R=unit), 1.0, shape)
