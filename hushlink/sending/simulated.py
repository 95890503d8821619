"""Keeps a simulated target from being recorded under a real sensor's name."""

from hushlink.config import Config
from protocol.errors import InputError

# A model that was fitted to a log lets its level start anywhere. No simulation can draw that.
_ANYWHERE = 1e15  # a prior variance, over that of the noises


def check_simulated(config: Config) -> None:
    """Raise `InputError` if the config describes a real source, so that one must be given."""
    options = config.source.model_dump(exclude={"period"}, exclude_defaults=True)
    model = config.model
    if options:
        sign = f"it sets source.{next(iter(options))}"
    elif config.columns or config.named:
        sign = "it describes columns"
    elif config.sensors:
        sign = "it has a table for each sensor of a log"
    elif model is not None and model.prior_cov.max() > _ANYWHERE * (model.Q.max() + model.R.max()):
        sign = "its model was tuned on a log"
    else:
        return
    raise InputError(
        f"no SOURCE is given, but the config is for a real one ({sign}): "
        "give a file, or - for a pipe"
    )
