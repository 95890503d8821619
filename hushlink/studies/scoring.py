"""One task from start to end. Steps are scored as they pass, so memory is flat in steps."""

from collections.abc import Sequence

import numpy as np

from hushlink.scores import squared_error
from hushlink.studies.case import Task
from hushlink.studies.hindsight import Hindsight
from hushlink.studies.receivers import receiver_for
from hushlink.studies.sensors import simulate
from hushlink.studies.stacked import nees
from hushlink.studies.tally import FIGURES, MSE, Tally
from protocol.values import Array


@np.errstate()  # which restores the size of the buffer
def score(task: Task) -> list[Tally]:
    """A tally for each of the task's estimators; with none, one for the trigger alone."""
    np.setbufsize(256)  # NumPy copies rows shorter than its buffer before it broadcasts them
    case, runs, mine = task.case, len(task.runs), task.rows
    estimators = [receiver_for(estimator, task) for estimator in task.estimators]
    hindsights = [Hindsight(task, estimator) for estimator in task.estimators if case.smooth]
    # Sums over the steps, for each run.
    events = np.zeros((case.sensors, runs))
    silent_zz = np.zeros((case.sensors, runs))
    squared_errors = np.zeros((len(estimators), runs))
    normalised_errors = np.zeros((len(estimators), runs))
    for step in simulate(case, task.chunk):
        fired = step.fired[:, mine]
        events += fired
        silent_zz += np.where(fired, 0.0, squared_error(step.z[:, mine]))
        for i, estimator in enumerate(estimators):
            estimator.belief = estimator.step(step)
            if hindsights:
                hindsights[i].add(step, estimator.belief)
            if step.number >= case.warm_up:
                error = estimator.belief.mean - step.truth[mine]
                squared_errors[i] += squared_error(error)
                normalised_errors[i] += nees(error, estimator.belief.cov)

    all_steps = np.full(runs, float(case.steps))
    sent_steps = events.mean(axis=0)
    silent_steps = all_steps - sent_steps

    def tally(errors: Sequence[Array], fallbacks: int) -> Tally:
        """`errors` are the sums for MSE, ANEES, SMOOTHED_MSE and SMOOTHED_ANEES, or fewer."""
        # In the order of the figures. One over no steps is undefined.
        totals, counts = np.zeros((2, FIGURES, runs))
        totals[: MSE + len(errors)] = [sent_steps, silent_zz.mean(axis=0), *errors]
        counts[:MSE] = all_steps, silent_steps
        counts[MSE : MSE + len(errors)] = all_steps - case.warm_up
        return Tally.of(totals, counts, fallbacks)

    tallies = []
    for i, each in enumerate(estimators):
        smoothed = hindsights[i].finish() if hindsights else ()
        tallies.append(tally([squared_errors[i], normalised_errors[i], *smoothed], each.fallbacks))
    return tallies or [tally([], fallbacks=0)]
