"""What a config asks of the C sensor, or the reason why it cannot be served."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hushlink.column_settings import POSITION
from hushlink.config import Config
from hushlink.firmware import literals, polylines
from hushlink.firmware.blocks import Blocks
from hushlink.firmware.precision import first_number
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
            return ("latitude", "longitude", *self.contract.model.reading_names[2:])
        return self.contract.model.reading_names

    @property
    def column_macros(self) -> dict[int, str]:
        """By component, the macro that names it, without HUSHLINK_. A position has none."""
        first = first_number(self.contract)
        words = literals.identifiers(self.columns)[first:]
        return {row: f"COLUMN_{word}" for row, word in enumerate(words, first)}

    @property
    def standing_steps(self) -> list[int]:
        """For each component, the later steps on which a reading still counts."""
        config, readings = self.config, self.contract.model.reading_names
        geographic = self.contract.globe is not None
        by_column = config.column_keys(readings, geographic=geographic) if config.columns else {}
        names = [
            POSITION if row < first_number(self.contract) else name
            for row, name in enumerate(readings)
        ]
        for_all = config.source.stands_for
        seconds = [by_column.get(name, {}).get("stands_for") or for_all or 0 for name in names]
        return [min(math.floor(each / self.contract.period + 1e-9), MOST_STEPS) for each in seconds]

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
    config = config.of_sensor(config.table_of(name))
    tuned_for = config.sensor.one_way  # None for TCP, which gets the payload that fits any radio
    payload = tuned_for and tuned_for.max_payload
    if payload and config.trigger.polyline and config.sensor.max_payload is None:
        lines = len(config.model.reading_names if config.model else config.readings)
        payload = min(payload, polylines.USUAL_PAYLOAD * max(lines - config.geographic, 1))
    config = config.overridden(sensor={"connect": LINES, "max_payload": payload})
    if config.model is None and not config.selected and not config.geographic:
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
    polylines.check(contract)
    rows = model.H / np.maximum(np.linalg.norm(model.H, axis=1, keepdims=True), 1e-300)
    if np.linalg.matrix_rank(rows, tol=1e-6) < model.m:
        raise InputError(
            "the rows of model.H depend on each other, so no state fits every reading and the "
            "tolerance could not be kept: give each reading a state, or a sensor, of its own"
        )
    if contract.globe is not None and Blocks.of(contract).readings[1] != 2:
        raise InputError(
            "the C sensor needs a model whose position is independent of the other columns"
        )
    for key, steps in (("max_delay", holding.max_delay), ("min_interval", holding.min_interval)):
        if (steps or 0) > MOST_STEPS:
            raise InputError(f"trigger.{key} is {steps} steps, and {MOST_STEPS} is the most")
