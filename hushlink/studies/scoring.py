"""One task from start to end. Steps are scored as they pass, so memory is flat in steps."""

import numpy as np

from hushlink.scores import squared_error
from hushlink.studies.case import Task
from hushlink.studies.receivers import receiver_for
from hushlink.studies.sensors import simulate
from hushlink.studies.stacked import nees
from hushlink.studies.tally import Tally


@np.errstate()  # which restores the size of the buffer
def score(task: Task) -> list[Tally]:
    """A tally for each of the task's estimators; with none, one for the trigger alone."""
    np.setbufsize(256)  # NumPy copies rows shorter than its buffer before it broadcasts them
    case, chunk, runs = task.case, task.chunk, len(task.runs)
    mine = slice(task.runs.start - chunk.start, task.runs.stop - chunk.start)
    receivers = [receiver_for(estimator, task) for estimator in task.estimators]
    events, zz = np.zeros((2, case.sensors, runs))
    errors = np.zeros((len(receivers), 2, runs))
    for step in simulate(case, chunk):
        fired = step.fired[:, mine]
        events += fired
        zz += squared_error(step.z[:, mine]) * ~fired
        for receiver, (squares, normalised) in zip(receivers, errors, strict=True):
            mean, cov = receiver.belief = receiver.step(step)
            if step.number >= case.warm_up:
                error = mean - step.truth[mine]
                squares += squared_error(error)
                normalised += nees(error, cov)
    steps = np.full(runs, float(case.steps))
    scored = steps - case.warm_up
    sent = events.mean(axis=0)
    a, b = [sent, zz.mean(axis=0)], [steps, steps - sent]
    if not receivers:
        return [Tally.of(np.array([*a, steps, steps]), np.array([*b, 0 * steps, 0 * steps]), 0)]
    return [
        Tally.of(np.array([*a, *sums]), np.array([*b, scored, scored]), receiver.fallbacks)
        for receiver, sums in zip(receivers, errors, strict=True)
    ]
