"""Hindsight for the steps on which the keyframe estimator follows one sensor alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_center.estimators.evidence import Span, Status, Witness
from fusion_center.hindsight.silence import SensorStep, inside, no_wider, partly, silence, variances
from fusion_center.tracks.estimates import Block
from protocol import gains
from protocol.coasting import REACH
from protocol.gains import Stage
from protocol.geo import angles
from protocol.kalman import Gaussian, update
from protocol.model import components
from protocol.values import Array

WIDEST = 1e6  # a keyframe's expected d² from its reference, beyond which the recursion cancels


class Heard(NamedTuple):
    """A block that one sensor's span gave, and that sensor's filter on each of its steps.

    `steps` is empty where the center cannot know what the sensor did.
    """

    block: Block
    span: Span
    steps: list[SensorStep]


class SensorFilter:
    """Follows a sensor's gain, which depends only on which steps had readings."""

    def __init__(self, witness: Witness) -> None:
        model = witness.contract.model
        self._stage: Stage = gains.steady(model.matrices) if witness.midway else gains.start(model)

    def follow(self, span: Span, count: int) -> list[SensorStep]:
        """The span's first `count` steps, or none if the sensor may have read more than it told."""
        lost = span.keyframe is None or (span.status is Status.UNKNOWN and span.present)
        if lost:
            self._stage = self._stage.coasted(count)
            return []
        steps: list[SensorStep] = []
        while len(steps) < count:
            self._stage = self._stage.after(span.present)
            steps += [SensorStep(span.present, self._stage)] * (
                count - len(steps) if self._stage.settled else 1
            )
        return steps

    def coast(self, count: int) -> None:
        self._stage = self._stage.coasted(count)


def between_keyframes(run: Sequence[Heard], closing: Heard) -> Gaussian | None:
    """Each step of a run that opens with an event. None unless the silence is whole and plain."""
    opening, last = run[0], closing.span.keyframe
    first, witness = opening.span.keyframe, opening.span.witness
    contract, model = witness.contract, witness.contract.model
    whole = all(heard.steps and heard.span.witness is witness for heard in [*run, closing])
    if not whole or opening.span.status is not Status.MEASURED:
        return None
    assert first is not None and last is not None and contract.trigger is not None
    start, *steps = (step for heard in [*run, closing] for step in heard.steps)
    if len(steps) != last.step - first.step or contract.trigger.shape is not None:
        return None
    solved = silence(contract, start.stage, steps)
    spread = model.H @ solved.W[: model.n, : model.n] @ model.H.T
    if not np.vdot(spread, contract.trigger.precision) < WIDEST:
        return None
    reference = contract.predicts.ahead(first.state, len(steps), 1)[0]
    moves, covs = solved.given(last.state - reference, last.reading - model.H @ reference)
    # A hard trigger's silence says more than the noisy reading that stands for it here, above all
    # for a level, so these covariances can exceed the confirmed ones, which are exact. Then the
    # confirmed variance shrinks instead, by the square root of the factor by which hindsight shrank
    # the approximate one. The whole factor would give an ANEES of about 1.3.
    confirmed = variances(np.concatenate([heard.block.cov for heard in run]))
    shrunk = np.clip(variances(covs) / np.maximum(solved.forward, 1e-300), 0.0, 1.0)
    covs = no_wider(covs, confirmed * np.sqrt(shrunk))
    if witness.reframing is None:
        return Gaussian(np.concatenate([heard.block.mean for heard in run]) + moves, covs)
    carried = [
        contract.predicts.ahead(first.state, since, min(REACH, len(steps) - since))
        for since in range(0, len(steps), REACH)
    ]
    return witness.reframing.beliefs(Gaussian(np.concatenate(carried) + moves, covs))


def after_restart(predicted: Gaussian, closing: Heard) -> Gaussian:
    """The belief at a new session's first event, whose own filter knows nothing of the past."""
    H, R, _ = closing.span.witness.cut_linear(closing.span.present)
    reading = H @ closing.block.mean[0] - _offsets(closing)[0]
    return update(predicted, reading, H, R)


def within_trigger(heard: Heard, beliefs: Gaussian) -> Gaussian:
    """Keep each estimate inside a hard trigger around its reference, or its event's reading."""
    if heard.span.status is Status.UNKNOWN:
        return beliefs
    H, _, trigger = heard.span.witness.cut_linear(heard.span.present)
    if trigger is None or not trigger.deterministic:
        return beliefs
    move = (beliefs.mean - heard.block.mean) @ H.T
    silent = heard.span.status is not Status.MEASURED
    share = inside(np.zeros_like(move) if silent else _offsets(heard), move, trigger)
    return partly(heard.block.mean, beliefs, share)


def _offsets(event: Heard) -> Array:
    """The estimate less the reading, (1, components present)."""
    span, model = event.span, event.span.witness.contract.model
    rows = components(span.present)
    offsets = np.zeros((1, model.m))
    offsets[:, rows] = event.block.mean @ model.H[rows].T - span.values(1)
    return angles.shortest(offsets, model.angle_rows)[:, rows]
