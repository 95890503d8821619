"""The contract: all that a center must know to read a sensor's events and its silence."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from protocol import gains
from protocol.columns import Column, NamedColumns
from protocol.errors import InputError
from protocol.geo.globe import Globe
from protocol.holding import Holding
from protocol.limits import MAX_JUMP
from protocol.model import PAPER_PERIOD, Model
from protocol.nonlinear import AnyModel
from protocol.one_way import OneWay, against_globe, on_the_globe
from protocol.packing import Packing, packing_for, rounded_otherwise
from protocol.polyline import Coding, Line, against_polylines, lines_for
from protocol.predictor import (
    AnyPredictor,
    Contents,
    Predictor,
    PredictorChoice,
    predictor_for,
    sends_state,
)
from protocol.rounding import COARSEST, FINEST, Rounding, exponents_for
from protocol.tolerance import Tolerance
from protocol.trigger import Trigger
from protocol.values import Array, Frozen, shape_of

DEFAULT_MAX_SILENCE = 100
NEEDS_MATRICES = (
    "codes each event on a grid that comes from model.A and model.H, which a nonlinear model does "
    "not have: send over TCP, with one tolerance for each reading and no holding"
)

Period = Annotated[float, Field(strict=True, ge=1e-6, le=1e9, allow_inf_nan=False)]
MaxSilence = Annotated[int, Field(strict=True, ge=0, lt=MAX_JUMP)]
_Exponent = Annotated[int, Field(strict=True, ge=FINEST, le=COARSEST)]
if TYPE_CHECKING:
    _NamedColumns = NamedColumns
else:
    _NamedColumns = Annotated[tuple[Column, ...], Field(min_length=1), AfterValidator(NamedColumns)]


class Contract(Frozen):
    """Make one with `drawn_up`, which fills in `exponents`: the rounding of each number sent.

    With no trigger, every reading is sent. With `holding`, events are *short*: they carry only the
    estimate, on a grid, and travel in packets as `packing` says. With `one_way` too, each packet
    stands alone. With `columns`, the model's readings are the numbers that those columns make of
    users' values, and the trigger judges each column alone. With `polyline`, a held event can stand
    for the events before it, and carry their steps as polylines.
    """

    model: AnyModel
    columns: _NamedColumns | None = None
    trigger: Trigger | None = None
    predictor: AnyPredictor
    max_silence: MaxSilence
    period: Period
    exponents: tuple[_Exponent, ...]
    holding: Holding | None = None
    packing: Packing | None = None
    one_way: OneWay | None = None
    polyline: Annotated[tuple[Line, ...], Field(min_length=1)] | None = None

    @field_validator("trigger")
    @classmethod
    def _trigger_of_columns(cls, trigger: Trigger | None, info: ValidationInfo) -> Trigger | None:
        """A hello states only Z, so the kind of trigger comes from the columns."""
        columns: NamedColumns | None = info.data.get("columns")
        if columns is None or trigger is None:
            return trigger
        Z = columns.trigger.Z
        same = trigger.Z.shape == Z.shape and np.allclose(trigger.Z, Z, rtol=1e-9, atol=0)
        if not (same and trigger.deterministic):
            raise ValueError("must be the hard trigger of the columns' tolerances")
        return columns.trigger

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        m = self.model.m
        if self.model.at(self.period) is not self.model:
            raise ValueError(".model.period is required")
        if self.columns is not None and (obstacle := self._against_columns(self.columns)):
            raise ValueError(f".columns {obstacle}")
        if self.trigger is not None and len(self.trigger.Z) != m:
            raise ValueError(
                f".trigger.Z is {shape_of(self.trigger.Z)}, but {m} readings need {m} x {m}"
            )
        count = m + (self.model.n if self.contents.state else 0)
        if len(self.exponents) != count:
            raise ValueError(f".exponents must list {count} numbers")
        if (self.holding is None) != (self.packing is None):
            raise ValueError(".holding and packing go together")
        if self.holding is not None and (obstacle := self._against_holding(self.holding)):
            raise ValueError(f".holding {obstacle}")
        if self.packing is not None and len(self.packing.grid) != self.model.n:
            raise ValueError(f".packing.grid must list {self.model.n} numbers")
        if self.one_way is not None and (obstacle := self._against_one_way(self.one_way)):
            raise ValueError(f".one_way {obstacle}")
        if self.polyline is not None and self.holding is None:
            raise ValueError(".polyline needs holding")
        if self.polyline is not None and (obstacle := against_polylines(self.model, self.polyline)):
            raise ValueError(f".polyline {obstacle}")
        return self

    def _against_columns(self, columns: NamedColumns) -> str | None:
        if (misfit := columns.misfit(self.model)) or self.packing is None:
            return misfit or "needs holding"
        for column, state in zip(columns.by_component, self.model.reads, strict=True):
            quantum = self.packing.grid[min(state, len(self.packing.grid) - 1)]
            if not column.rules.suits(quantum):
                return f"has {column.name!r}, which cannot be sent on a grid of {quantum:g}"
        return None

    def _against_one_way(self, terms: OneWay) -> str | None:
        if self.holding is None or self.trigger is None:
            return "needs holding"
        if terms.base is not None and len(terms.base) != self.model.n:
            return f"needs a base of {self.model.n} numbers"
        return None if terms.latitude_bits is None else against_globe(self.model, self.trigger)

    def _against_holding(self, holding: Holding) -> str | None:
        """Why this contract cannot hold its events, or None if it can."""
        trigger, live_Z = self.trigger, holding.live_Z
        if trigger is None or not trigger.deterministic:
            return "needs the deterministic trigger: leave out --beta, and any shape"
        if not self.model.linear:
            return NEEDS_MATRICES
        if self.predictor != "sodp":
            return "sends the estimate without the reading, so it needs --predictor sodp"
        if not self.model.observable:
            return "sends the estimate without the reading, so model.H must observe the whole state"
        if live_Z is not None and live_Z.shape != trigger.Z.shape:
            return f"has a live_Z of {shape_of(live_Z)}, but the trigger's is {shape_of(trigger.Z)}"
        W = trigger.whitener
        if live_Z is not None and np.linalg.eigvalsh(W.T @ live_Z @ W)[0] < 1 - 1e-9:
            live, own = (
                ", ".join(f"{v**0.5:g}" for v in Z.diagonal()) for Z in (live_Z, trigger.Z)
            )
            return (
                f"has a live tolerance ({live}) below the tolerance ({own}), but the live "
                "estimate cannot be closer than the history: raise --live-tolerance"
            )
        return None

    @classmethod
    def drawn_up(
        cls,
        model: Model,
        trigger: Trigger | None,
        predictor: PredictorChoice = "sodp",
        max_silence: int = DEFAULT_MAX_SILENCE,
        period: float = PAPER_PERIOD,
    ) -> Self:
        """A contract with the coarsest rounding that stays invisible."""
        model = model.at(period)
        variances: Array = model.R.diagonal()
        if sends_state(predictor):
            tightest = [_least_variances(tangent) for tangent in model.tangents]
            if isinstance(trigger, Tolerance) and len(trigger.Z) == model.m:
                variances = np.minimum(variances, trigger.Z.diagonal())
                tightest += map(trigger.state_variances, model.tangents)
            variances = np.concatenate([variances, np.min(tightest, axis=0)])
        elif trigger is not None and len(trigger.Z) == model.m:
            # The rounded reading becomes the reference, so it must be fine beside Z too.
            variances = np.minimum(variances, trigger.Z.diagonal())
        return cls.of(
            model=model,
            trigger=trigger,
            predictor=predictor,
            max_silence=max_silence,
            period=period,
            exponents=exponents_for(variances),
        )

    @classmethod
    def of_columns(
        cls,
        model: Model,
        columns: Sequence[Column],
        max_silence: int = DEFAULT_MAX_SILENCE,
        period: float = PAPER_PERIOD,
    ) -> Self:
        """A contract for named columns. Its events are short ones, each sent at once."""
        named = NamedColumns(columns)
        if not model.linear:
            raise InputError(f"a sensor with named columns {NEEDS_MATRICES}")
        if misfit := named.misfit(model):
            raise InputError(f"the list of columns {misfit}")
        plain = cls.drawn_up(model, named.trigger, "sodp", max_silence, period)
        if obstacle := plain._against_holding(at_once := Holding(max_delay=0)):
            raise InputError(f"a sensor with named columns {obstacle}")
        return plain.held(at_once, named.grid).replace(columns=named)

    def held(self, holding: Holding, grid: Sequence[float] | None = None) -> Self:
        """This contract for a sensor that holds its events. `grid` is that of `packing_for`."""
        if obstacle := self._against_holding(holding):
            raise InputError(f"holding {obstacle}")
        assert self.trigger is not None
        packing = packing_for(self.model, self.trigger, self.max_silence, self._grid(grid))
        return self.replace(holding=holding, packing=packing)

    def sent_one_way(
        self,
        holding: Holding,
        terms: OneWay,
        grid: Sequence[float] | None = None,
        *,
        geographic: bool = False,
        x0: Array | None = None,
    ) -> Self:
        """`held`, for a one-way link. `x0` is a state near the first, if both ends know of one."""
        if obstacle := self._against_holding(holding):
            raise InputError(f"a sensor on a one-way link {obstacle}")
        assert self.trigger is not None
        model, trigger, limit = self.model, self.trigger, self.max_silence
        if geographic:
            position, others = grid and grid[:2], (self._grid(grid) or ())[2:]
            terms, packing = on_the_globe(
                terms, model, trigger, limit, self.period, position, others
            )
        else:
            packing = packing_for(model, trigger, limit, self._grid(grid))
        if x0 is not None and not (geographic and model.planar):
            terms = terms.replace(base=packing.cells(x0))
        elif not geographic:
            terms = terms.replace(base=None)
        return self.replace(holding=holding, packing=packing, one_way=terms)

    def with_polyline(self, codings: Mapping[tuple[int, ...], Coding]) -> Self:
        """This holding contract, with the history as polylines. `codings` are as in `lines_for`."""
        assert self.trigger is not None and self.packing is not None
        if obstacle := against_polylines(self.model):
            raise InputError(f"--polyline {obstacle}")
        lines = lines_for(self.model, self.trigger, self.packing, self.columns, codings)
        return self.replace(polyline=lines)

    def _grid(self, given: Sequence[float] | None) -> Sequence[float] | None:
        return self.columns.grid if given is None and self.columns else given

    def every_reading(self) -> Self:
        """The baseline: the same codec and rounding, with no trigger and no state attached."""
        exponents = self.exponents[: self.model.m]
        return self.replace(
            columns=None,
            trigger=None,
            predictor="sod",
            exponents=exponents,
            holding=None,
            packing=None,
            one_way=None,
            polyline=None,
        )

    @cached_property
    def longest_silence(self) -> int:
        """The most steps from one event or notice to the next, unless the sensor has paused."""
        return self.max_silence + 1 if self.max_silence else MAX_JUMP

    @cached_property
    def heartbeat(self) -> int:
        """Where silence has a limit, the most steps from one message to the next."""
        return max(self.max_silence + 1, self.holding.min_interval if self.holding else 0)

    @cached_property
    def released_twin(self) -> Self | None:
        """The other contract, if any, that an earlier release may have derived from the config."""
        if self.packing is None or self.trigger is None:
            return None
        packing = rounded_otherwise(self.packing, self.model, self.trigger, self.max_silence)
        return None if packing == self.packing else self.replace(packing=packing)

    @cached_property
    def live_trigger(self) -> Trigger | None:
        """What a reading must stay within, about the live estimate, while events are held."""
        live = self.holding.live_trigger if self.holding else None
        return self.columns.trigger.replace(Z=live.Z) if live and self.columns else live

    @cached_property
    def globe(self) -> Globe | None:
        """The grid of a position that is sent one way."""
        bits = self.one_way.latitude_bits if self.one_way else None
        return Globe(bits, self.packing, self.model.north) if bits and self.packing else None

    @cached_property
    def rounding_cov(self) -> Array:
        """What rounding adds to the covariance of an event's estimate. Only a grid's shows."""
        quanta = np.zeros(self.model.n) if self.packing is None else self.packing.quanta
        return np.diag(quanta**2 / 12)

    @cached_property
    def contents(self) -> Contents:
        return Contents(reading=self.packing is None, state=sends_state(self.predictor))

    @cached_property
    def rounding(self) -> Rounding:
        return Rounding(self.exponents)

    @cached_property
    def predicts(self) -> Predictor:
        """The working predictor. The field `predictor` is only its name or its class."""
        return predictor_for(self.predictor, self.model)


def _least_variances(model: Model) -> Array:
    """About the smallest variance that the sensor's filter will have for each state."""
    first = gains.start(model).after(model.everything).cov.diagonal()
    last = gains.settled(model).cov.diagonal()
    # A state with no process noise is known ever better, so leave it room.
    return np.where(last > 0, np.minimum(first, last), first * 1e-12)
