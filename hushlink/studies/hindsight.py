"""Scores a study's estimates with hindsight, run by run, through the smoother of the export."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from fusion_center.hindsight.smoother import ConfirmedPiece, Smoother
from fusion_center.tracks.estimates import Block, Layout
from hushlink.scores import nees, squared_error
from hushlink.studies.case import Case, Contender, Task
from hushlink.studies.sensors import Step
from protocol.coasting import REACH
from protocol.kalman import Gaussian
from protocol.values import Array

_UNNAMED = Layout("", (), 1.0, None)


class _Steps(NamedTuple):
    """One step of every run, or consecutive steps of one run."""

    truth: Array
    mean: Array
    cov: Array
    fired: NDArray[np.bool_]  # for any sensor
    reading: Array  # of the first sensor, as is `state`
    state: Array


class Hindsight:
    """Takes each step of one estimator, and passes them on in stretches, so memory stays flat."""

    def __init__(self, task: Task, estimator: Contender) -> None:
        keyframes = estimator == "keyframe" and task.case.sensors == 1
        self._rows = task.rows
        self._runs = [_Run(task.case, keyframes) for _ in task.runs]
        self._waiting: list[_Steps] = []

    def add(self, step: Step, belief: Gaussian) -> None:
        rows = self._rows
        cov = np.broadcast_to(belief.cov, (len(self._runs), *belief.cov.shape[-2:]))
        fired, reading, state = step.fired.max(axis=0), step.y[0], step.anchors[0]
        self._waiting.append(
            _Steps(step.truth[rows], belief.mean, cov, fired[rows], reading[rows], state[rows])
        )
        if len(self._waiting) == REACH:
            self._pass_on()

    def finish(self) -> tuple[Array, Array]:
        """Each run's sums over its steps: of the squared errors, and of the normalised ones."""
        self._pass_on()
        squared, normalised = np.array([run.finish() for run in self._runs]).T
        return squared, normalised

    def _pass_on(self) -> None:
        if self._waiting:
            by_run = [np.stack(part, axis=1) for part in zip(*self._waiting, strict=True)]
            for i, run in enumerate(self._runs):
                run.add(_Steps(*(part[i] for part in by_run)))
        self._waiting = []


class _Run:
    def __init__(self, case: Case, keyframes: bool) -> None:
        self._smoother = Smoother(case.contract.model, keyframes)
        self._witness, self._warm_up = Witness(case.contract), case.warm_up
        self._keyframe: Keyframe | None = None
        self._next = 0  # the first step not yet added
        self._truth = np.empty((0, case.truth.n))  # of the steps that the smoother still holds
        self._squared = self._normalised = 0.0

    def add(self, steps: _Steps) -> None:
        self._truth = np.concatenate([self._truth, steps.truth])
        self._score(block for piece in self._pieces(steps) for block in self._smoother.add(piece))
        self._next += len(steps.truth)

    def finish(self) -> tuple[float, float]:
        self._score(self._smoother.finish())
        return self._squared, self._normalised

    def _pieces(self, steps: _Steps) -> Iterator[ConfirmedPiece]:
        """Each event alone, and each silence between as one."""
        events = np.flatnonzero(steps.fired).tolist()
        cuts = sorted({0, *events, *(event + 1 for event in events), len(steps.fired)})
        everything = self._witness.contract.model.everything
        for start, stop in pairwise(cuts):
            first, status = self._next + start, Status.SILENT
            if steps.fired[start]:
                status = Status.MEASURED
                self._keyframe = Keyframe(first, steps.reading[start], steps.state[start])
            block = Block(
                _UNNAMED, first, 0.0, status, steps.mean[start:stop], steps.cov[start:stop]
            )
            yield ConfirmedPiece(
                block, [Span(status, first, block.last, everything, self._keyframe, self._witness)]
            )

    def _score(self, revised: Iterable[Block]) -> None:
        if not (blocks := list(revised)):
            return
        mean = np.concatenate([block.mean for block in blocks])
        cov = np.concatenate([block.cov for block in blocks])
        error, self._truth = mean - self._truth[: len(mean)], self._truth[len(mean) :]
        scored = slice(max(self._warm_up - blocks[0].first, 0), None)
        self._squared += float(squared_error(error[scored]).sum())
        self._normalised += float(nees(error[scored], cov[scored]).sum())
