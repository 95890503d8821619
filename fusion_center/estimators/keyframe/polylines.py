"""The estimate and its band on the steps that polylines give.

A state that is read lies on its polyline. Its error is bounded, and the search uses that bound to
the full, so the band comes from the tolerance and not from the model. The other states, such as a
rate, are estimated from the slope of the segment.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.drawing import Course
from fusion_center.estimators.evidence import Span
from protocol import gains
from protocol.coasting import coasting
from protocol.contract import Contract
from protocol.kalman import Gaussian
from protocol.model import components
from protocol.packing import LONGEST_TYPICAL
from protocol.values import Array

# The standard deviation in tolerances, for a number and for each axis of a position. Their 95%
# bands reach 1.960 and 2.448 of those. docs/polylines.md gives what they hold of real readings.
DEVIATION = {1: 0.92 / 1.960, 2: 0.93 / 2.448}
# A parabola that stays within a tolerance of a segment of l steps has slopes that differ from the
# segment's by up to 8 tolerances / l. On simulated tracks their RMS is this many:
SLOPE_ERROR = 5.5
_NO_SEGMENT = 1e-3  # the length that stands in where there is none, so that its slope tells nothing


class _Terms(NamedTuple):
    variances: Array  # (m,), of the states that are read
    tolerances: Array  # (m,)
    hidden: NDArray[np.intp]  # the other states
    prior: Array  # their covariance, before a slope is known
    motion: Array  # H (A - I): from a state to the slopes
    influence: NDArray[np.bool_]  # (m, n): whether a state has any effect on a component


@lru_cache(maxsize=256)
def _terms(contract: Contract) -> _Terms:
    model = contract.model
    tolerances, variances = np.empty((2, model.m))
    for line in contract.polyline or ():
        tolerances[list(line.readings)] = line.tolerance
        variances[list(line.readings)] = (DEVIATION[len(line.readings)] * line.tolerance) ** 2
    hidden = np.setdiff1d(np.arange(model.n), model.reads)
    settled = Gaussian(np.zeros(model.n), gains.settled(model).cov)
    prior = coasting(model).after(settled, LONGEST_TYPICAL).cov[np.ix_(hidden, hidden)]
    links = np.linalg.matrix_power((model.A != 0) + np.eye(model.n), model.n)
    motion = model.H @ (model.A - np.eye(model.n))
    # A polyline follows the readings, so it is no nearer to the truth than their noise allows.
    variances = np.maximum(variances, model.R.diagonal())
    return _Terms(variances, tolerances, hidden, prior, motion, model.H @ links > 0)


def on_polylines(span: Span, steps: int, before: Gaussian) -> Gaussian:
    """The beliefs on a span's first steps. `before` is the belief on the step before them."""
    assert span.drawing is not None and span.keyframe is not None
    model, terms = span.witness.contract.model, _terms(span.witness.contract)
    course = span.drawing.course(span.first - span.keyframe.step, steps)
    reads, rows = list(model.reads), components(span.present)
    mean, cov = np.zeros((steps, model.n)), np.zeros((steps, model.n, model.n))
    mean[:, reads], cov[:, reads, reads] = span.keyframe.reading + course.offsets, terms.variances
    if len(terms.hidden):
        hidden = terms.hidden
        mean[:, hidden], cov[:, hidden[:, None], hidden] = _from_slopes(terms, course, mean, rows)
    if len(rows) < model.m:  # the states of the columns that were not read go on as predicted
        unread = np.count_nonzero(terms.influence[rows], axis=0) == 0
        unread[[state for row, state in enumerate(reads) if row not in rows]] = True
        predicted = coasting(model).each(before, steps)
        mean = np.where(unread, predicted.mean, mean)
        cov = predicted.cov * np.outer(unread, unread) + cov * np.outer(~unread, ~unread)
    return Gaussian(mean, cov)


def _from_slopes(terms: _Terms, course: Course, levels: Array, rows: list[int]) -> Gaussian:
    """One Kalman update of the hidden states on each step, whose reading is the slopes."""
    motion, P = terms.motion[rows], terms.prior
    C, lengths = motion[:, terms.hidden], np.maximum(course.lengths[:, rows], _NO_SEGMENT)
    noise = np.square(SLOPE_ERROR * terms.tolerances[rows] / lengths)[..., None] * np.eye(len(rows))
    K = P @ C.T @ np.linalg.inv(C @ P @ C.T + noise)
    innovation = course.slopes[:, rows] - levels @ motion.T
    rest = np.eye(len(P)) - K @ C
    return Gaussian((K @ innovation[..., None])[..., 0], rest @ P @ rest.mT + K @ noise @ K.mT)
