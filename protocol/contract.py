"""The contract: all that a center must know to read a sensor's events and its silence."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from protocol import gains
from protocol.limits import MAX_JUMP
from protocol.model import PAPER_PERIOD, Model
from protocol.predictor import Contents, Predictor, PredictorName, predictor_for, sends_state
from protocol.rounding import COARSEST, FINEST, Rounding, exponents_for
from protocol.tolerance import Tolerance
from protocol.trigger import Trigger
from protocol.values import Array, Frozen, shape_of

DEFAULT_MAX_SILENCE = 100

Period = Annotated[float, Field(strict=True, ge=1e-6, le=1e9, allow_inf_nan=False)]
MaxSilence = Annotated[int, Field(strict=True, ge=0, lt=MAX_JUMP)]
_Exponent = Annotated[int, Field(strict=True, ge=FINEST, le=COARSEST)]


class Contract(Frozen):
    """With no trigger, every reading is sent. `exponents` is filled in by `drawn_up`."""

    model: Model
    trigger: Trigger | None = None
    predictor: PredictorName
    max_silence: MaxSilence
    period: Period
    exponents: tuple[_Exponent, ...]

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        m = self.model.m
        if self.trigger is not None and len(self.trigger.Z) != m:
            raise ValueError(
                f".trigger.Z is {shape_of(self.trigger.Z)}, but {m} readings need {m} x {m}"
            )
        count = m + (self.model.n if self.contents.state else 0)
        if len(self.exponents) != count:
            raise ValueError(f".exponents must list {count} numbers")
        return self

    @classmethod
    def drawn_up(
        cls,
        model: Model,
        trigger: Trigger | None,
        predictor: PredictorName = "sodp",
        max_silence: int = DEFAULT_MAX_SILENCE,
        period: float = PAPER_PERIOD,
    ) -> Self:
        """A contract with the coarsest rounding that stays invisible."""
        variances: Array = model.R.diagonal()
        if sends_state(predictor):
            first = gains.start(model).after(model.everything).cov.diagonal()
            last = gains.settled(model).cov.diagonal()
            # A state with no process noise is known ever better, so leave it room.
            tightest = np.where(last > 0, np.minimum(first, last), first * 1e-12)
            if isinstance(trigger, Tolerance) and len(trigger.Z) == model.m:
                variances = np.minimum(variances, trigger.Z.diagonal())
                tightest = np.minimum(tightest, trigger.state_variances(model))
            variances = np.concatenate([variances, tightest])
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

    def every_reading(self) -> Self:
        """The baseline: the same codec and rounding, with no trigger and no state attached."""
        return self.replace(trigger=None, predictor="sod", exponents=self.exponents[: self.model.m])

    @cached_property
    def contents(self) -> Contents:
        return Contents(reading=True, state=sends_state(self.predictor))

    @cached_property
    def rounding(self) -> Rounding:
        return Rounding(self.exponents)

    @cached_property
    def predicts(self) -> Predictor:
        return predictor_for(self.predictor, self.model)
