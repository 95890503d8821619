"""The config's `[trigger]` table, and the trigger, holding and polylines that it stands for."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    StrictBool,
    WrapValidator,
    model_validator,
)

from protocol.contract import DEFAULT_MAX_SILENCE, Contract, MaxSilence
from protocol.errors import InputError
from protocol.flags import Flag
from protocol.holding import Holding
from protocol.limits import MAX_JUMP, MAX_STEP
from protocol.polyline import USUAL_CODING, Coding, Order, line_components
from protocol.predictor import PredictorChoice, PredictorName, checked_choice, name_of
from protocol.tolerance import Tolerance
from protocol.trigger import Beta, Shape, Trigger
from protocol.values import Array, Definite, Frozen, shape_of
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT

PAPER_ALPHA = 20.0
SIZES = ("alpha", "tolerance", "Z")

MaxDropout = Annotated[int, Field(strict=True, ge=1, le=MAX_JUMP)]
Size = Annotated[float, Field(strict=True, gt=0, le=1e20, allow_inf_nan=False)]
Share = Annotated[float, Field(strict=True, gt=0, lt=1)]

_POLYLINE_KEYS = {field: f"polyline_{field}" for field in Coding._fields}


def _one_or_many(value: object) -> object:
    return (value,) if isinstance(value, int | float) else value


def _spelled_inf(value: object) -> object:
    return math.inf if isinstance(value, str) and value.lower() in ("inf", "infinity") else value


_Sizes = Annotated[tuple[Size, ...], BeforeValidator(_one_or_many)]
_Orders = Annotated[tuple[Order, ...], BeforeValidator(_one_or_many)]
_Seconds = Annotated[float, Field(strict=True, ge=0, le=1e9, allow_inf_nan=False)]


def _name_or_class(value: object, as_name: Any) -> object:
    return as_name(value) if isinstance(value, str) else checked_choice(value)


if TYPE_CHECKING:
    _Predictor = PredictorChoice
else:  # a flag or a file gives a built-in name, and Python may give a class
    _Predictor = Annotated[PredictorName, WrapValidator(_name_or_class), PlainSerializer(name_of)]


def for_each(readings: tuple[str, ...], sizes: tuple[float, ...], what: str, key: str) -> Array:
    """One size for each reading, from one for all or one for each."""
    if len(sizes) not in (1, len(readings)):
        raise InputError(
            f"there are {len(sizes)} {what} for {len(readings)} readings "
            f"({', '.join(readings)}): give one {key}, or one for each in that order"
        )
    return np.ones(len(readings)) * sizes


class TriggerSettings(Frozen):
    """The `[trigger]` table. One of `alpha`, `tolerance` and `Z` gives the size."""

    tolerance: _Sizes | None = None  # its flag also takes a column, so it is in `column_flags`
    relative: Share | None = None  # a tolerance as a share of the reading, as --tolerance 10%
    alpha: Annotated[
        Size | None, Flag("The paper's form of a tolerance: Z = alpha I, about its square.")
    ] = None
    Z: Definite | None = None
    beta: Annotated[
        Beta,
        BeforeValidator(_spelled_inf),
        Flag(
            "How sharp the trigger is. At inf it sends exactly when the tolerance is passed; at 2, "
            "by a chance that grows with the error."
        ),
    ] = math.inf
    predictor: Annotated[
        _Predictor,
        Flag(
            "What a reading is compared with: sod, the last one sent; sodp, the prediction from "
            "the last event."
        ),
    ] = "sodp"
    max_silence: Annotated[
        MaxSilence | None,
        Flag(
            "Silent steps before a heartbeat; 0 turns it off.", "STEPS", default=DEFAULT_MAX_SILENCE
        ),
    ] = None
    max_dropout: Annotated[
        MaxDropout | None,
        Flag(
            "Steps without a reading before the sensor says so.",
            "STEPS",
            default=DEFAULT_MAX_DROPOUT,
            group="Source",
        ),
    ] = None
    live_tolerance: Annotated[
        _Sizes | None,
        Flag(
            "Hold events, and send them in one packet once the live estimate is this far from the "
            "reading: one for all columns, or one for each. The history keeps --tolerance."
        ),
    ] = None
    max_delay: Annotated[
        _Seconds | None, Flag("Hold events, but none for longer than this.", "SECONDS")
    ] = None
    min_interval: Annotated[
        _Seconds | None,
        Flag("Hold events, and leave at least this between two packets.", "SECONDS"),
    ] = None
    grid: _Sizes | None = None  # the step to which held events round each reading's estimate
    polyline: Annotated[
        bool,
        Field(strict=True),
        Flag(
            "Send the held history as the cheapest line within the tolerance, in far fewer bytes. "
            "It needs --max-delay, --min-interval or --live-tolerance.",
            negatable=True,
        ),
    ] = False
    # The fields of `Coding`, each for all polylines or for each. `tune` writes them.
    polyline_lattice: _Sizes | None = None
    polyline_smooth: Annotated[tuple[StrictBool, ...], BeforeValidator(_one_or_many)] | None = None
    polyline_gap_order: _Orders | None = None
    polyline_order: _Orders | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        given = [size for size in SIZES if getattr(self, size) is not None]
        if len(given) > 1:
            raise ValueError(f".{given[0]} and {given[1]} both give the size: keep one of them")
        return self

    @property
    def sized(self) -> bool:
        return any(getattr(self, size) is not None for size in SIZES)

    @property
    def holds(self) -> bool:
        return (self.live_tolerance, self.max_delay, self.min_interval) != (None, None, None)

    def holding(self, readings: tuple[str, ...], period: float) -> Holding:
        live_Z = None
        if self.live_tolerance is not None:
            sizes = for_each(readings, self.live_tolerance, "live tolerances", "--live-tolerance")
            live_Z = np.diag(np.square(sizes))
        return self.holding_within(live_Z, period)

    def holding_within(self, live_Z: Array | None, period: float) -> Holding:
        """In whole steps: a delay is rounded down, and an interval up."""
        delay = self.max_delay
        if live_Z is None and delay is None:
            delay = 0.0  # nothing but the interval keeps an event waiting
        return Holding.of(
            live_Z=live_Z,
            max_delay=None if delay is None else min(math.floor(delay / period + 1e-6), MAX_STEP),
            min_interval=min(math.ceil((self.min_interval or 0) / period - 1e-6), MAX_STEP),
        )

    def trigger(self, readings: tuple[str, ...], shape: Shape | None = None) -> Trigger:
        """The trigger for readings of these names. With no size given, the paper's Z* = 20 I."""
        m = len(readings)
        if self.Z is not None:
            if len(self.Z) != m:
                raise InputError(
                    f"trigger.Z is {shape_of(self.Z)}, but {m} readings need {m} x {m}"
                )
            Z = self.Z
        elif self.tolerance is not None:
            Z = np.diag(np.square(for_each(readings, self.tolerance, "tolerances", "--tolerance")))
        else:
            Z = np.eye(m) * (self.alpha or PAPER_ALPHA)
        if shape is not None:
            shape.check(m)
        elif self.tolerance is not None and self.beta == math.inf:
            return Tolerance.of(Z=Z)
        return Trigger.of(Z=Z, beta=self.beta, shape=shape)


def polyline_keys(codings: Sequence[Coding]) -> dict[str, Any]:
    """The keys of `[trigger]` that state these codings: one for each line, or one for all."""
    return dict(zip(_POLYLINE_KEYS.values(), zip(*codings, strict=True), strict=True))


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
    for field, key in _POLYLINE_KEYS.items():
        given = getattr(settings, key) or ()
        if len(given) not in (0, 1, len(lines)):
            raise InputError(
                f"trigger.{key} has {len(given)} values for {len(lines)} polylines: give one, or "
                "one for each column, or leave it out"
            )
        for index, value in enumerate(given * len(lines) if len(given) == 1 else given):
            codings[index] = codings[index]._replace(**{field: value})
    return contract.with_polyline(dict(zip(lines, codings, strict=True)))
