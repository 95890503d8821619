"""The contract of a one-way link, which each end draws up from the config alone."""

import itertools
from contextlib import suppress

import numpy as np

from hushlink.config import Config
from hushlink.sending.signal_models import default_model
from protocol.contract import DEFAULT_MAX_SILENCE, Contract
from protocol.encoding.one_way_packets import OneWayWriter, fingerprint
from protocol.encoding.packets import Entry
from protocol.errors import InputError
from protocol.model import Model
from protocol.one_way import ROAD_SPEED
from protocol.trigger import Shape

_CURE = "`hushlink tune LOG --link udp` or `--link lorawan` writes such a file"


def stated_contract(config: Config) -> Contract:
    """What a center with no hello takes a sensor of this config to send. Raises `InputError`.

    A config that names neither a model nor any readings is that of the simulated target.
    """
    if config.sensor.one_way is None:
        config = config.overridden(sensor={"link": "udp"})
    geographic, period = config.geographic, config.source.period
    names = config.readings
    if config.model is None and not names:
        return config.contract(*config.simulated())
    if not (config.trigger.sized or config.named) and (config.model is None or geographic):
        raise InputError(f"on a one-way link, the config must state trigger.tolerance; {_CURE}")
    if config.model is not None:
        model, period = config.simulated()
    elif period is None:
        raise InputError(f"on a one-way link, the config must state source.period; {_CURE}")
    else:
        model = untuned_model(config, names, period, geographic=geographic)
    if angles := [name for name in model.reading_names if name in config.source.angle]:
        model = model.replace(angles=angles)
    return config.contract(model, period)


def untuned_model(
    config: Config, names: tuple[str, ...], period: float, *, geographic: bool
) -> Model:
    """The model for a config that has none."""
    columns = config.named_columns(names, geographic=geographic)
    trigger = columns.trigger if columns else config.trigger.trigger(names)
    return default_model(names, trigger.Z, period, geographic=geographic, columns=columns)


def disagreement(config: Config, contract: Contract) -> str | None:
    """Why a center with this config could not read a sensor that runs under `contract`, if so."""
    try:
        stated = stated_contract(config)
    except InputError as error:
        return str(error)
    if fingerprint(stated) == fingerprint(contract):
        return None
    if (stated.globe is None) != (contract.globe is None):
        lack = f"sensor.geographic = {str(stated.globe is None).lower()}"
    elif config.model is None and stated.model.matrices != contract.model.matrices:
        lack = "the model" if config.selected else "the model, or source.columns"
    elif stated.period != contract.period:
        lack = f"source.period = {contract.period:g}"
    elif contract.columns is not None:
        lack = "each column's [columns.NAME] table, with its tolerance or its labels"
    else:
        lack = "trigger.tolerance, and model.angles if there are any"
    return f"a one-way link has no hello, so the config must state {lack}; {_CURE}"


def event_size(contract: Contract) -> int:
    """The bytes of a packet with one event: at the model's x0, or anywhere at road speed."""
    packing, globe = contract.packing, contract.globe
    assert packing is not None
    if globe is None:
        cells = packing.cells(contract.model.prior_mean)
    else:
        half = np.zeros(globe.north)
        half[1:2] = ROAD_SPEED / 2**0.5
        cells = packing.cells(np.r_[half, half, contract.model.prior_mean[2 * globe.north :]])
    writer = OneWayWriter(contract, previous=-1)
    writer.add(Entry(min(contract.longest_silence, DEFAULT_MAX_SILENCE + 1) - 1, cells))
    return writer.size


def fits(contract: Contract) -> bool:
    return contract.one_way is None or event_size(contract) <= contract.one_way.max_payload


def fitting_contract(
    config: Config,
    model: Model,
    period: float,
    shape: Shape | None = None,
    geographic: bool = False,
) -> Contract:
    """`Config.contract`, but refused if its first event cannot fit a one-way packet."""
    contract = config.contract(model, period, shape, geographic=geographic)
    if contract.one_way is None or fits(contract):
        return contract
    size = event_size(contract)
    cures = [f"raise --max-payload to {size}"]
    if contract.columns is not None:
        cures += ["widen the tolerances", "split the columns between two sensors"]
    elif wider := tolerance_that_fits(config, contract):
        cures.insert(0, "give --tolerance " + " --tolerance ".join(f"{t:g}" for t in wider))
    if not geographic and contract.one_way.base is None and model.prior_mean.any():
        cures.append("state a model.x0 near the readings")
    raise InputError(
        f"an event takes {size} bytes, and --max-payload is {contract.one_way.max_payload}: "
        + ", or ".join(cures)
    )


def tolerance_that_fits(config: Config, contract: Contract) -> tuple[float, ...] | None:
    """The least round one for this model: one number, or one for each reading."""
    assert contract.trigger is not None
    own = np.sqrt(contract.trigger.Z.diagonal())
    own = own[:1] if (own == own[0]).all() else own
    bare = config.trigger.replace(grid=None, live_tolerance=None)
    decades = range(int(np.floor(np.log10(own[0]))), 20)
    for decade, digits in itertools.product(decades, (1, 1.5, 2, 3, 5, 7)):
        if (first := digits * 10.0**decade) <= own[0]:
            continue
        wider = tuple(float(f"{size:.3g}") for size in own * first / own[0])
        with suppress(InputError):
            trial = config.replace(trigger=bare.replace(tolerance=wider, alpha=None, Z=None))
            model = _model_under(trial, contract)
            if fits(trial.contract(model, contract.period, geographic=contract.globe is not None)):
                return wider
    return None


def _model_under(config: Config, contract: Contract) -> Model:
    """The contract's model, unless that is the default one, which goes by the tolerance."""
    assert contract.trigger is not None
    model, names = contract.model, contract.model.reading_names
    own, other = (
        default_model(names, trigger.Z, contract.period, geographic=contract.globe is not None)
        for trigger in (contract.trigger, config.trigger.trigger(names))
    )
    return other.replace(x0=model.x0) if own.matrices == model.matrices else model
