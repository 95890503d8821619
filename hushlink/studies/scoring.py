"""One task from start to end. Steps are scored as they pass, so memory is flat in steps."""

import numpy as np

from hushlink.scores import squared_error
from hushlink.studies.case import Task
from hushlink.studies.hindsight import Hindsight
from hushlink.studies.live import Live
from hushlink.studies.loss import CenterView, LossAllowance
from hushlink.studies.receivers import BatchedKeyframes, receiver_for
from hushlink.studies.sensors import simulate
from hushlink.studies.stacked import nees
from hushlink.studies.tally import (
    ANEES,
    FIGURES,
    LIVE_ANEES,
    LIVE_MSE,
    LOSS_AWARE_ANEES,
    LOSS_AWARE_MSE,
    MSE,
    PACKET_RATE,
    RATE,
    SILENT_ZZ,
    SMOOTHED_ANEES,
    SMOOTHED_MSE,
    Tally,
)
from protocol.kalman import Gaussian
from protocol.values import Array


@np.errstate()  # which restores the size of the buffer
def score(task: Task) -> list[Tally]:
    """A tally for each of the task's estimators; with none, one for the trigger alone."""
    np.setbufsize(256)  # NumPy copies rows shorter than its buffer before it broadcasts them
    case, runs, mine = task.case, len(task.runs), task.rows
    estimators = [receiver_for(estimator, task) for estimator in task.estimators]
    hindsights = [Hindsight(task, estimator) for estimator in task.estimators if case.smooth]
    keyframes = next((e for e in estimators if isinstance(e, BatchedKeyframes)), None)
    live = Live(case) if keyframes and case.contract.holding is not None else None
    center = CenterView(case, task.chunk) if case.loss else None
    allowance = LossAllowance(case) if keyframes and case.allows_for_loss else None
    # Sums over the steps, for each run.
    events, packets, silent_zz = np.zeros((3, case.sensors, runs))
    errors = np.zeros((len(estimators), 2, runs))
    live_errors, aware_errors = np.zeros((2, 2, runs))
    for step in simulate(case, task.chunk):
        fired, scored = step.fired[:, mine], step.number >= case.warm_up
        events += fired
        silent_zz += np.where(fired, 0.0, squared_error(step.z[:, mine]))
        if step.shown is not None:
            packets += step.shown.last_packet[:, mine] == step.number
        if center is not None:
            step = center.of(step)
        for i, estimator in enumerate(estimators):
            estimator.belief = estimator.step(step)
            if hindsights:
                hindsights[i].add(step, estimator.belief)
            if scored:
                errors[i] += _errors(estimator.belief, step.truth[mine])
        if live is not None:
            live_errors += scored * _errors(live.step(step), step.truth)
        if keyframes and allowance and scored:
            ages = step.number - (step.shown.last_packet if step.shown else step.last_event)
            widened = allowance.widened((live or keyframes).views, ages)
            aware_errors += _errors(keyframes.fused(widened), step.truth)

    def tally(scores: dict[int, Array], fallbacks: int) -> Tally:
        """`scores` are sums over the scored steps, by figure. A figure without any is undefined."""
        totals, counts = np.zeros((2, FIGURES, runs))
        totals[RATE], counts[RATE] = events.mean(axis=0), case.steps
        totals[SILENT_ZZ], counts[SILENT_ZZ] = silent_zz.mean(axis=0), case.steps - totals[RATE]
        totals[PACKET_RATE], counts[PACKET_RATE] = packets.mean(axis=0), case.steps
        for figure, sums in scores.items():
            totals[figure], counts[figure] = sums, case.steps - case.warm_up
        return Tally.of(totals, counts, fallbacks)

    tallies = []
    for i, each in enumerate(estimators):
        scores: dict[int, Array] = {}
        scores[MSE], scores[ANEES] = errors[i]
        if hindsights:
            scores[SMOOTHED_MSE], scores[SMOOTHED_ANEES] = hindsights[i].finish()
        if each is keyframes:
            scores[LIVE_MSE], scores[LIVE_ANEES] = live_errors
            scores[LOSS_AWARE_MSE], scores[LOSS_AWARE_ANEES] = aware_errors
        tallies.append(tally(scores, each.fallbacks))
    return tallies or [tally({}, fallbacks=0)]


def _errors(belief: Gaussian, truth: Array) -> Array:
    """Each run's squared error, and its normalised one: (2, runs)."""
    error = belief.mean - truth
    return np.array([squared_error(error), nees(error, belief.cov)])
