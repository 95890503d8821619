"""The target and its sensors, for a chunk of runs at once. Arrays are (sensors, runs, ...)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushlink.studies.case import Case
from protocol.contract import Contract
from protocol.errors import InputError
from protocol.filters import local_filter
from protocol.kalman import root
from protocol.limits import MAX_ENTRIES, MAX_MAGNITUDE
from protocol.predictor import Predictor
from protocol.tolerance import Tolerance
from protocol.trigger import EDGE
from protocol.values import Array
from sensor_node.simulation import generator


class Shown(NamedTuple):
    """What the center has heard: the step of the last packet, and its last event carried on."""

    last_packet: NDArray[np.intp]
    means: Array


class Holders:
    """When the sensors of a chunk send what they hold: `HoldingEncoder`'s rule, for many runs.

    No bits are written here, so a packet is full by its count of events alone.
    """

    def __init__(self, contract: Contract, priors: Array) -> None:
        assert contract.holding is not None and contract.polyline is None
        self._contract, self._holding = contract, contract.holding
        self.shown = Shown(np.zeros(priors.shape[:2], dtype=np.intp), priors)
        self._held = np.zeros_like(self.shown.last_packet)
        self._oldest = np.zeros_like(self._held)  # the step of the oldest event, if any is held

    def leaving(self, number: int, readings: Array, fired: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whose packet leaves on this step, given whose trigger has fired."""
        holding, model = self._holding, self._contract.model
        self.shown = self.shown._replace(means=self.shown.means @ model.A.T)
        self._oldest = np.where(self._held, self._oldest, number)
        self._held += fired
        since, holds = number - self.shown.last_packet, self._held > 0
        due = (since >= self._contract.longest_silence) | (self._held >= MAX_ENTRIES)
        if holding.max_delay is not None:
            due |= holds & (number - self._oldest >= holding.max_delay)
        if (live := holding.live_trigger) is not None:
            due |= holds & (live.distance2(readings - self.shown.means @ model.H.T) > EDGE)
        return (due & (since >= holding.min_interval)) | (number == 0)

    def release(self, number: int, leaving: NDArray[np.bool_], states: Array) -> Shown:
        self._held[leaving] = 0
        self.shown = Shown(
            np.where(leaving, number, self.shown.last_packet),
            np.where(leaving[..., None], states, self.shown.means),
        )
        return self.shown


class Step(NamedTuple):
    """One step of every sensor in every run."""

    number: int
    truth: Array  # (runs, n)
    readings: Array
    estimates: Array  # of the sensors' own filters
    cov: Array  # of those estimates; under a linear model, one (n, n) for all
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
    process, errors = (np.ascontiguousarray(root(M).T) for M in (model.Q, model.R))
    x = model.prior_mean + motion.standard_normal((runs, model.n)) @ root(model.prior_cov).T
    motion_name = "model.A" if model.linear else "the model's f"
    for step in range(case.steps):
        x = model.move(x) + motion.standard_normal((runs, model.n)) @ process
        if not np.abs(x).max() < MAX_MAGNITUDE:
            raise InputError(
                f"the simulated target passes {MAX_MAGNITUDE:g} at step {step}, as {motion_name} "
                "is unstable or the prior is too wide: lower --steps, or change the model"
            )
        yield x, model.read(x) + noise.standard_normal((case.sensors, runs, model.m)) @ errors


def predicted(predictor: Predictor, anchors: Array) -> tuple[Array, Array]:
    """The anchors one step on, and their references. A predictor gets a single batch axis."""
    batch = anchors.shape[:2]
    advanced = predictor.advance(anchors.reshape(-1, anchors.shape[-1]))
    return advanced.reshape(*batch, -1), predictor.reference(advanced).reshape(*batch, -1)


def _anchored(predictor: Predictor, readings: Array, states: Array) -> Array:
    flat = (each.reshape(-1, each.shape[-1]) for each in (readings, states))
    return predictor.anchor(*flat).reshape(*readings.shape[:2], -1)


def simulate(case: Case, chunk: range) -> Iterator[Step]:
    """Each step of the chunk. The sensors do as `Transmitter.push`, but round only to a grid."""
    contract, trigger = case.contract, case.trigger
    model, predicts = contract.model, contract.predicts
    rng = generator(case.seed, "study trigger", chunk.start)
    own = local_filter(model, (case.sensors, len(chunk)))
    estimates = own.estimate
    anchors = _anchored(predicts, model.read(estimates), estimates)
    last_event = np.zeros(estimates.shape[:2], dtype=np.intp)
    holders = None if contract.holding is None else Holders(contract, estimates)
    for number, (truth, readings) in enumerate(_world(case, chunk)):
        estimates = own.take(readings, model.everything)
        advanced, reference = predicted(predicts, anchors)
        z = model.difference(readings, reference)
        fired = trigger.fires(z, rng)
        if number == 0:
            fired[...] = True
        elif contract.max_silence:
            fired |= number - last_event > contract.max_silence
        states, told = estimates, readings
        if contract.packing is not None:
            states = contract.packing.rounded(estimates, readings, model.H, trigger)
            told = states @ model.H.T
        elif isinstance(trigger, Tolerance) and fired.any():
            states = estimates.copy()
            states[fired] = trigger.pulled(estimates[fired], readings[fired], own.H)
        shown = None
        if holders is not None:
            leaving = holders.leaving(number, readings, fired)
            fired, shown = fired | leaving, holders.release(number, leaving, states)
        sent = fired[..., None]
        anchors = np.where(sent, _anchored(predicts, told, states), advanced)
        last_event = np.where(fired, number, last_event)
        y = np.where(sent, told, reference)
        yield Step(
            number, truth, readings, estimates, own.cov, z, fired, y, anchors, last_event, shown
        )
