"""The keys of `[trigger]` that code polylines, and the lines that they stand for."""

from collections.abc import Sequence
from typing import Any

from hushlink.trigger_settings import TriggerSettings
from protocol.contract import Contract
from protocol.errors import InputError
from protocol.polyline import USUAL_CODING, Coding, line_components

_KEYS = {field: f"polyline_{field}" for field in Coding._fields}


def keys_of(codings: Sequence[Coding]) -> dict[str, Any]:
    """For one coding for each line, or one for all."""
    return dict(zip(_KEYS.values(), zip(*codings, strict=True), strict=True))


def with_polyline(contract: Contract, settings: TriggerSettings, *, position: bool) -> Contract:
    """This holding contract with polylines, if the settings ask for them."""
    if not settings.polyline:
        return contract
    if not settings.holds and contract.live_trigger is None:
        raise InputError(
            "--polyline sends a history that the sensor has held, so it needs a rule for holding: "
            "give --max-delay, --min-interval or --live-tolerance"
        )
    lines = line_components(contract.model.m, position=position and contract.model.m >= 2)
    codings = [USUAL_CODING[len(line)] for line in lines]
    for field, key in _KEYS.items():
        given = getattr(settings, key) or ()
        if len(given) not in (0, 1, len(lines)):
            raise InputError(
                f"trigger.{key} has {len(given)} values for {len(lines)} polylines: give one, or "
                "one for each column, or leave it out"
            )
        for index, value in enumerate(given * len(lines) if len(given) == 1 else given):
            codings[index] = codings[index]._replace(**{field: value})
    return contract.with_polyline(dict(zip(lines, codings, strict=True)))
