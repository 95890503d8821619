"""Several sensors' estimates of one target, fused into one."""

from collections.abc import Sequence

import numpy as np

from fusion_center.estimators.evidence import Span, Status
from protocol.angles import nearest
from protocol.kalman import Gaussian
from protocol.values import Array


def intersect(beliefs: Gaussian) -> Gaussian:
    """Covariance intersection over the first axis, with weights in proportion to det(P)^-½.

    Sensors of one target share its process noise, so their errors are correlated by an unknown
    amount. This fusion is never overconfident, whatever that amount.
    """
    means, covs = beliefs
    weights, covs = _weighed(covs)
    information = weights[..., None, None] * np.linalg.inv(covs)
    cov = np.linalg.inv(information.sum(axis=0))
    pull = (information @ (means - means[0])[..., None]).sum(axis=0)
    return Gaussian(means[0] + (cov @ pull)[..., 0], 0.5 * (cov + cov.mT))


def blend(beliefs: Gaussian) -> Gaussian:
    """The weighted mean over the first axis, with the weights of `intersect`.

    Its covariance is a little wider, and as safe. But where each view is within a tolerance of a
    reading, so is their mean, while an intersection can lie outside them all.
    """
    means, covs = beliefs
    weights, covs = _weighed(covs)
    shift = (weights[..., None] * (means - means[0])).sum(axis=0)
    return Gaussian(means[0] + shift, (weights[..., None, None] * covs).sum(axis=0))


def _weighed(covs: Array) -> tuple[Array, Array]:
    """Weights that sum to 1 over the first axis, and the covariances made invertible."""
    signs, sizes = np.linalg.slogdet(covs)
    if not (signs > 0).all():  # a singular Q can leave a direction with no uncertainty
        covs = covs + (1e-9 * np.abs(covs) + 1e-100) * np.eye(covs.shape[-1])
        sizes = np.linalg.slogdet(covs).logabsdet
    weights = np.exp(-0.5 * (sizes - sizes.min(axis=0)))
    return weights / weights.sum(axis=0), covs


def _is_hard(span: Span) -> bool:
    trigger = span.witness.contract.trigger
    return trigger is not None and trigger.deterministic


def fused(spans: Sequence[Span], views: Sequence[Gaussian]) -> Gaussian | None:
    """The views of the spans' sensors as one, in the track's frame. None if none has a keyframe.

    A sensor that has never sent an event has only its prior, which the track has passed.
    Hard triggers bind views to readings, and a sensor without one may not draw the track away.
    """
    heard = [i for i, span in enumerate(spans) if span.keyframe]
    reading = [i for i in heard if spans[i].status is not Status.UNKNOWN]
    bound = reading if all(_is_hard(spans[i]) for i in reading) else []
    whole = [i for i in bound if spans[i].present == spans[i].witness.contract.model.everything]
    known = [
        reframing.beliefs(views[i]) if (reframing := spans[i].witness.reframing) else views[i]
        for i in whole or bound or heard
    ]
    if len(known) > 1:
        means, covs = map(np.array, zip(*known, strict=True))
        if angles := spans[0].witness.contract.model.angle_states:
            # A sensor that has stopped stays on its turn while the others go round.
            surest = covs[:, -1, angles[0], angles[0]].argmin()
            means = nearest(means, means[surest], angles)
        fuse = blend if whole else intersect
        return fuse(Gaussian(means, covs))
    return known[0] if known else None
