"""Chooses a model from a log."""

from collections.abc import Sequence

import numpy as np

from hushlink.config import Config, OwnSettings
from hushlink.signal_models import Motion, signal_model
from protocol.model import Model
from sensor_node.sources import Series


def with_tuned_models(series: Sequence[Series], config: Config) -> Config:
    """The config with a model for each series that lacks one."""
    own = {one.id or "": OwnSettings(model=_fit(one)) for one in series}
    if len(series) == 1:
        return config.replace(model=next(iter(own.values())).model)
    return config.replace(sensors=own | config.sensors)


def _fit(series: Series) -> Model:
    """Constant velocity, with both noises from the size of the second differences."""
    bends = np.nan_to_num(np.diff(series.readings, 2, axis=0))
    size = np.maximum((bends**2).sum(axis=0) / max(1, len(bends)), 1e-12)
    return signal_model([Motion(0.0, s, s / 20) for s in size], series.names, series.period)
