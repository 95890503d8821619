"""The live estimate of every run of a chunk, where the sensors hold their events.

Its covariance depends only on the steps since the last packet, once the sensors' filters have
all but settled. Until then, one follower serves all that share a last packet.
"""

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from fusion_center.estimators.keyframe import blend
from fusion_center.estimators.keyframe.held import HeldFollower
from hushlink.studies.case import Case
from hushlink.studies.followers import last_step_far_from_settled
from hushlink.studies.sensors import Step
from protocol import gains
from protocol.contract import Contract
from protocol.gains import Stage
from protocol.kalman import Gaussian, prior
from protocol.values import Array


class _Band:
    """The live covariances after a packet. `before` is the filter's stage a step earlier."""

    def __init__(self, contract: Contract, before: Stage) -> None:
        model = contract.model
        keyframe = Keyframe(0, np.zeros(model.m), np.zeros(model.n))
        self._span = Span(Status.MEASURED, 0, 0, model.everything, keyframe, Witness(contract))
        self._follower = HeldFollower(contract)
        self._follower.stage = before
        self._covs = self._follower.run(self._span, 1).cov

    def covs(self, ages: NDArray[np.intp]) -> Array:
        first, last = len(self._covs), int(ages.max())
        if first <= last:
            span = self._span._replace(status=Status.ASSUMED, first=first, last=last)
            more = self._follower.run(span, last + 1 - first).cov
            self._covs = np.concatenate([self._covs, more])
        return self._covs[ages]


class Live:
    def __init__(self, case: Case) -> None:
        self._contract, model = case.contract, case.contract.model
        self._start_up = last_step_far_from_settled(model, case.steps)
        self._before = gains.start(model)
        self._usual = _Band(case.contract, gains.steady(model.matrices))
        self._early: dict[int, _Band] = {}  # by the step of the packet
        self.views = prior(model)  # of each sensor, after the last step

    def step(self, step: Step) -> Gaussian:
        """Mean (runs, n) and cov (runs, n, n). Call it for each step in turn."""
        assert step.shown is not None
        last_packet, means = step.shown
        ages = step.number - last_packet
        covs = self._usual.covs(ages)
        packets = np.unique(last_packet[last_packet <= self._start_up]).tolist()
        self._early = {
            p: self._early.get(p) or _Band(self._contract, self._before) for p in packets
        }
        for packet, band in self._early.items():
            alike = last_packet == packet
            covs[alike] = band.covs(ages[alike])
        self._before = self._before.after(self._contract.model.everything)
        self.views = Gaussian(means, covs)
        return blend(self.views) if len(means) > 1 else Gaussian(means[0], covs[0])
