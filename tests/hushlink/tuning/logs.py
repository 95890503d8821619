"""Small synthetic logs, as series and as files."""

import numpy as np

from hushlink.config import Config
from sensor_node.sources import Series


def series_of(readings, steps=None, length=None):
    readings = np.asarray(readings, dtype=float).reshape(len(readings), -1)
    steps = np.arange(len(readings)) if steps is None else np.asarray(steps)
    names = tuple("abcdef"[: readings.shape[1]])
    return Series(None, names, None, 0.0, 1.0, steps, readings, length or int(steps[-1]) + 1)


def config_of(**trigger):
    return Config.load(trigger={"max_silence": 0} | trigger)


def wandering(count, seed=0, columns=1, noise=0.1):
    """A velocity that decays by 3% a step, read through noise."""
    rng = np.random.default_rng(seed)
    velocity = np.zeros((count, columns))
    for step in range(1, count):
        velocity[step] = 0.97 * velocity[step - 1] + rng.normal(0, 0.03, columns)
    return velocity.cumsum(axis=0) + rng.normal(0, noise, (count, columns))


def written(path, period=10, **columns):
    rows = zip(*(np.ravel(column) for column in columns.values()), strict=True)
    lines = [
        ",".join([str(1_700_000_000 + period * i), *(f"{v:.4f}" if v == v else "" for v in row)])
        for i, row in enumerate(rows)
    ]
    path.write_text("\n".join([",".join(["time", *columns]), *lines]) + "\n")
    return path
