"""Chooses models from a log: the motions with the fewest messages, and honest noise for them.

`with_tuned_models` serves `measure` and `sensor`; `tuner.tune` is the whole command.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hushlink.config import Config
    from sensor_node.sources import Series


def with_tuned_models(series: Sequence["Series"], config: "Config") -> "Config":
    """The config with a model for each series that lacks one."""
    from hushlink.tuning.fitting import fit
    from hushlink.tuning.progress import Steps

    lacking = [one for one in series if config.of_sensor(one.id).model is None]
    with Steps() as progress:
        return fit(lacking, config, progress).config
