"""Several sensors' estimates of one target, fused into one.

Sensors of one target share its process noise, so their errors are correlated by an unknown amount.
Each rule here is never overconfident, whatever that amount. The sensors are on the first axis.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from fusion_center.estimators.evidence import Span, Status
from protocol.contract import Contract
from protocol.geo.angles import nearest
from protocol.kalman import Gaussian
from protocol.values import Array

Rule: TypeAlias = Callable[[Gaussian], Gaussian]

SIMILAR = 1.9  # the most by which the ratio of two covariances may vary with the direction
ITERATIONS = 3  # of the search for weights


def intersect(beliefs: Gaussian) -> Gaussian:
    """Covariance intersection, with weights in proportion to det(P)^-½."""
    weights, covs = _weighed(beliefs.cov)
    return _intersection(beliefs.mean, weights[..., None, None] * np.linalg.inv(covs))


def intersect_crossed(beliefs: Gaussian, bounded: Sequence[int] = ()) -> Gaussian:
    """Covariance intersection for sensors that are precise in different directions.

    A sensor's det(P) then says little of what it adds. So the weights start equal, and move towards
    those that minimise the determinant of the result, by w ← w tr(P_fused P⁻¹) / n. The `bounded`
    states are kept between the sensors' lowest and highest estimates.
    """
    means, information = beliefs.mean, np.linalg.inv(_weighed(beliefs.cov)[1])
    weighted = information / len(means)
    for _ in range(ITERATIONS):
        cov = np.linalg.inv(weighted.sum(axis=0))
        shares = np.maximum((cov * weighted).sum(axis=(-2, -1)), 0.0)
        weighted = (shares / shares.sum(axis=0))[..., None, None] * information
    mean, cov = _intersection(means, weighted)
    own = means[..., list(bounded)]
    mean[..., list(bounded)] = mean[..., list(bounded)].clip(own.min(axis=0), own.max(axis=0))
    return Gaussian(mean, cov)


def _intersection(means: Array, information: Array) -> Gaussian:
    """From each sensor's P⁻¹ times its weight."""
    cov = np.linalg.inv(information.sum(axis=0))
    pull = (information @ (means - means[0])[..., None]).sum(axis=0)
    return Gaussian(means[0] + (cov @ pull)[..., 0], 0.5 * (cov + cov.mT))


def blend(beliefs: Gaussian) -> Gaussian:
    """The weighted mean, with the weights of `intersect`.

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


@lru_cache(maxsize=1024)
def rule_for(contracts: tuple[Contract, ...], hard: bool) -> Rule:
    """`hard` tells that each sensor's estimate is within a tolerance of a whole reading."""
    first, *others = contracts
    if all(_similar(first, other) for other in others):
        return blend if hard else intersect
    if not hard or not all(map(_reads_along_axes, contracts)):
        return intersect_crossed
    read = [set(contract.model.H.argmax(axis=1).tolist()) for contract in contracts]
    return partial(intersect_crossed, bounded=sorted(set.intersection(*read)))


def _similar(one: Contract, other: Contract) -> bool:
    """Whether two sensors differ in little but scale, so that one weight each will do."""
    assert one.trigger is not None and other.trigger is not None
    if not (one.model.linear and other.model.linear):
        return one.model == other.model and one.trigger == other.trigger
    if not np.array_equal(one.model.H, other.model.H):
        return False
    pairs = (one.model.R, other.model.R), (one.trigger.Z, other.trigger.Z)
    ratios = (np.linalg.eigvals(np.linalg.solve(a, b)).real for a, b in pairs)
    return all(ratio.max() <= SIMILAR * ratio.min() for ratio in ratios)


def _reads_along_axes(contract: Contract) -> bool:
    """Whether each component reads one state, with a noise and a tolerance of its own."""
    assert contract.trigger is not None
    if not contract.model.linear:
        return False
    matrices = contract.model.H, contract.model.R, contract.trigger.Z
    return all(np.count_nonzero(matrix) == contract.model.m for matrix in matrices)


def _is_hard(span: Span) -> bool:
    trigger = span.witness.contract.trigger
    return trigger is not None and trigger.deterministic


def fused(spans: Sequence[Span], views: Sequence[Gaussian]) -> Gaussian | None:
    """The views of the spans' sensors as one, in the track's frame. None if none has a keyframe.

    A sensor that has never sent an event is left out, as it has only its prior. Under hard triggers
    each view is within a tolerance of its reading. To keep that true of the track, sensors without
    a whole reading on these steps are left out too, while any sensor has one.
    """
    heard = [i for i, span in enumerate(spans) if span.keyframe]
    reading = [i for i in heard if spans[i].status is not Status.UNKNOWN]
    bound = reading if all(_is_hard(spans[i]) for i in reading) else []
    whole = [i for i in bound if spans[i].present == spans[i].witness.contract.model.everything]
    used = whole or bound or heard
    known = [
        reframing.beliefs(views[i]) if (reframing := spans[i].witness.reframing) else views[i]
        for i in used
    ]
    if len(known) > 1:
        means, covs = map(np.array, zip(*known, strict=True))
        if angles := spans[0].witness.contract.model.angle_states:
            # A sensor that has stopped stays on its turn while the others go round.
            surest = covs[:, -1, angles[0], angles[0]].argmin()
            means = nearest(means, means[surest], angles)
        fuse = rule_for(tuple(spans[i].witness.contract for i in used), bool(whole))
        return fuse(Gaussian(means, covs))
    return known[0] if known else None
