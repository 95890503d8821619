"""What a config asks of the C sensor, or the reason why it cannot be served."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hushlink.config import Config
from hushlink.sending.stated import fitting_contract, stated_contract
from protocol.contract import Contract
from protocol.errors import InputError, PeerError
from protocol.transport.lines import LINES, checked_name
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT

MOST_STEPS = 2**31  # that the C sensor counts down


@dataclass(frozen=True)
class FirmwareTarget:
    """`config` is the one sensor's own, and `contract` a one-way one."""

    name: str
    config: Config
    contract: Contract

    @property
    def columns(self) -> tuple[str, ...]:
        """What a line of the example's input holds."""
        if self.contract.globe is not None:
            return ("latitude", "longitude")
        return self.contract.model.reading_names

    @property
    def max_dropout(self) -> int:
        return self.config.trigger.max_dropout or DEFAULT_MAX_DROPOUT

    @property
    def sentinels(self) -> list[float]:
        """The numbers among `source.missing`. The example takes any word for missing anyway."""
        numbers = []
        for word in self.config.source.missing:
            with suppress(ValueError):
                numbers.append(float(word.replace(",", ".")))
        return [number for number in numbers if np.isfinite(number)]


def target_for(config: Config, name: str) -> FirmwareTarget:
    """For the sensor of this name. Raises `InputError`."""
    try:
        checked_name(name)
    except PeerError as error:
        raise InputError(f"the sensor's name {error}: give another with --name") from None
    config = config.of_sensor(config.table_of(name)).overridden(sensor={"connect": LINES})
    if config.model is None and not config.source.columns and not config.geographic:
        raise InputError(
            "the config states no model and no source.columns, so nothing says what the sensor "
            "reads: write one with `hushlink tune LOG --tolerance T --out FILE`"
        )
    stated = stated_contract(config)
    contract = fitting_contract(config, stated.model, stated.period, geographic=config.geographic)
    _check(contract)
    return FirmwareTarget(name, config, contract)


def _check(contract: Contract) -> None:
    model, holding = contract.model, contract.holding
    assert holding is not None
    rows = model.H / np.maximum(np.linalg.norm(model.H, axis=1, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(rows, tol=1e-6) < model.m:
        raise InputError(
            "the rows of model.H depend on each other, so no state fits every reading and the "
            "tolerance could not be kept: give each reading a state, or a sensor, of its own"
        )
    for key, steps in (("max_delay", holding.max_delay), ("min_interval", holding.min_interval)):
        if (steps or 0) > MOST_STEPS:
            raise InputError(f"trigger.{key} is {steps} steps, and {MOST_STEPS} is the most")
