"""One task from start to end. Steps are scored as they pass, so memory is flat in steps."""

import numpy as np

from hushlink.scores import squared_error
from hushlink.studies.case import Task
from hushlink.studies.receivers import receiver_for
from hushlink.studies.sensors import simulate
from hushlink.studies.stacked import nees
from hushlink.studies.tally import Tally
from protocol.values import Array


@np.errstate()  # which restores the size of the buffer
def score(task: Task) -> list[Tally]:
    """A tally for each of the task's estimators; with none, one for the trigger alone."""
    np.setbufsize(256)  # NumPy copies rows shorter than its buffer before it broadcasts them
    case, runs = task.case, len(task.runs)
    mine = slice(task.runs.start - task.chunk.start, task.runs.stop - task.chunk.start)
    estimators = [receiver_for(estimator, task) for estimator in task.estimators]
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
            if step.number >= case.warm_up:
                error = estimator.belief.mean - step.truth[mine]
                squared_errors[i] += squared_error(error)
                normalised_errors[i] += nees(error, estimator.belief.cov)

    all_steps = np.full(runs, float(case.steps))
    sent_steps = events.mean(axis=0)
    silent_steps = all_steps - sent_steps

    def tally(squared: Array, normalised: Array, scored_steps: Array, fallbacks: int) -> Tally:
        # In the order RATE, SILENT_ZZ, MSE, ANEES.
        totals = np.array([sent_steps, silent_zz.mean(axis=0), squared, normalised])
        counts = np.array([all_steps, silent_steps, scored_steps, scored_steps])
        return Tally.of(totals, counts, fallbacks)

    if not estimators:
        nothing = np.zeros(runs)  # a figure over no steps is undefined
        return [tally(nothing, nothing, scored_steps=nothing, fallbacks=0)]
    return [
        tally(squared_errors[i], normalised_errors[i], all_steps - case.warm_up, each.fallbacks)
        for i, each in enumerate(estimators)
    ]
