"""The target and its sensors, for a chunk of runs at once. Arrays are (sensors, runs, ...)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.studies.case import Case
from hushlink.studies.holders import Holders, Shown
from protocol import gains
from protocol.errors import InputError
from protocol.gains import Stage
from protocol.kalman import root, update_mean
from protocol.limits import MAX_MAGNITUDE
from protocol.tolerance import Tolerance
from protocol.values import Array
from sensor_node.simulation import generator


class Step(NamedTuple):
    """One step of every sensor in every run."""

    number: int
    truth: Array  # (runs, n)
    readings: Array
    estimates: Array  # of the sensors' own filters
    stage: Stage  # of those filters; as no reading is missing, it is the same for all
    z: Array  # the reading less the reference
    fired: NDArray[np.bool_]
    y: Array  # what the center knows: the reading (of a short event, H x), or else the reference
    anchors: Array
    last_event: NDArray[np.intp]
    shown: Shown | None = None  # where events are held


def _world(case: Case, chunk: range) -> Iterator[tuple[Array, Array]]:
    """Each step's true states (runs, n) and readings, which no trigger or estimator affects."""
    model, runs = case.truth, len(chunk)
    motion = generator(case.seed, "study truth", chunk.start)
    noise = generator(case.seed, "study noise", chunk.start)
    At, Ht, process, errors = (
        np.ascontiguousarray(M.T) for M in (model.A, model.H, root(model.Q), root(model.R))
    )
    x = model.prior_mean + motion.standard_normal((runs, model.n)) @ root(model.prior_cov).T
    for step in range(case.steps):
        x = x @ At + motion.standard_normal((runs, model.n)) @ process
        if not np.abs(x).max() < MAX_MAGNITUDE:
            raise InputError(
                f"the simulated target passes {MAX_MAGNITUDE:g} at step {step}, as model.A is "
                "unstable or the prior is too wide: lower --steps, or change the model"
            )
        yield x, x @ Ht + noise.standard_normal((case.sensors, runs, model.m)) @ errors


def simulate(case: Case, chunk: range) -> Iterator[Step]:
    """Each step of the chunk. The sensors do as `Transmitter.push`, but round only to a grid."""
    contract, trigger = case.contract, case.trigger
    model, predicts = contract.model, contract.predicts
    rng = generator(case.seed, "study trigger", chunk.start)
    stage, At = gains.start(model), np.ascontiguousarray(model.A.T)
    estimates = np.tile(model.prior_mean, (case.sensors, len(chunk), 1))
    anchors = predicts.anchor(estimates @ model.H.T, estimates)
    last_event = np.zeros(estimates.shape[:2], dtype=np.intp)
    holders = None if contract.holding is None else Holders(contract, estimates)
    for number, (truth, readings) in enumerate(_world(case, chunk)):
        stage = stage.after(model.everything)
        estimates = update_mean(estimates @ At, readings, stage.H, stage.K)
        # The predictors multiply with `dot`, which is quick on two axes only.
        advanced = predicts.advance(anchors.reshape(last_event.size, -1))
        reference = predicts.reference(advanced).reshape(readings.shape)
        z = readings - reference
        fired = trigger.fires(z, rng)
        if number == 0:
            fired[...] = True
        elif contract.max_silence:
            fired |= number - last_event > contract.max_silence
        states, told = estimates, readings
        if contract.packing is not None:
            states = contract.packing.rounded(estimates, readings, model.H, trigger)
            told = states @ model.H.T
        elif isinstance(trigger, Tolerance):
            states = trigger.pulled(estimates, readings, model.H)
        shown = None
        if holders is not None:
            leaving = holders.leaving(number, readings, fired)
            fired, shown = fired | leaving, holders.release(number, leaving, states)
        sent = fired[..., None]
        fresh = predicts.anchor(told, states)
        anchors = np.where(sent, fresh, advanced.reshape(fresh.shape))
        last_event = np.where(fired, number, last_event)
        y = np.where(sent, told, reference)
        yield Step(
            number, truth, readings, estimates, stage, z, fired, y, anchors, last_event, shown
        )
