"""The batched sensor and estimators, held equal to the live ones on the same readings."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fusion_center.estimators.evidence import Keyframe, Span, Status, Witness
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.estimators.keyframe.drift import drift_table
from fusion_center.estimators.sampling import Sampling
from fusion_center.estimators.sebkf import Sebkf
from hushlink import scores
from hushlink.studies import stacked
from hushlink.studies.case import Case, Task
from hushlink.studies.receivers import receiver_for
from hushlink.studies.sensors import simulate
from protocol import gains, kalman
from protocol.contract import Contract
from protocol.kalman import Gaussian, prior
from protocol.model import Model, constant_velocity
from protocol.tolerance import Tolerance
from protocol.trigger import Trigger
from sensor_node.simulation import generator
from sensor_node.transmitter import Transmitter

PAPER = constant_velocity()
MODELS = {
    "paper": PAPER,
    "vague start": PAPER.replace(P0=np.diag([1e6, 25, 1e6, 25]), x0=[50, 1, -20, 0]),
    "sure start": PAPER.replace(P0=1e-4 * np.eye(4)),
    "singular Q": Model.of(A=[[1, 1], [0, 1]], Q=[[0.025, 0.05], [0.05, 0.1]], H=[[1, 0]], R=[[2]]),
}


def case_of(model, alpha=15.0, beta=math.inf, predictor="sodp", max_silence=0, sensors=1, runs=3):
    trigger = Trigger.of(Z=alpha * np.eye(model.m), beta=beta)
    contract = Contract.drawn_up(model, trigger, predictor, max_silence)
    unrounded = contract.replace(exponents=(-60,) * len(contract.exponents))
    return Case(unrounded, model, sensors, runs, steps=50, seed=4, particles=100)


def live_spans(case, steps, sensor, run, rng=None):
    """What a live transmitter's messages prove about each step."""
    contract, m = case.contract, case.contract.model.m
    transmitter, witness, spans = Transmitter(contract, rng), Witness(contract), []
    keyframe = None
    for step in steps:
        previous = keyframe
        events = transmitter.push(step.readings[sensor, run])
        assert_allclose(step.estimates[sensor, run], transmitter.estimate, atol=1e-9)
        if events:
            numbers = contract.rounding.unpack(events[0].numbers)
            keyframe = Keyframe(step.number, numbers[:m], numbers[m:])
        status = Status.MEASURED if events else Status.SILENT
        number, present = step.number, (1 << m) - 1
        spans.append(Span(status, number, number, present, keyframe, witness, previous))
    return spans


def assert_same_beliefs(case, batched, live):
    """`live` makes the estimator of one run, and `batched` names the study's."""
    runs = range(case.runs)
    steps, receiver = list(simulate(case, runs)), receiver_for(batched, Task(case, runs, runs, ()))
    beliefs = []
    for step in steps:
        receiver.belief = receiver.step(step)
        beliefs.append(Gaussian(*map(np.copy, receiver.belief)))
    fallbacks = 0
    for run in runs:
        estimator = live(run)
        columns = [live_spans(case, steps, sensor, run) for sensor in range(case.sensors)]
        for ours, *spans in zip(beliefs, *columns, strict=True):
            theirs = estimator.run(spans, 1)
            assert_allclose(ours.mean[run], theirs.mean[0], rtol=1e-7, atol=1e-7)
            assert_allclose(ours.cov[run], theirs.cov[0], rtol=1e-7, atol=1e-7)
        fallbacks += estimator.fallbacks
    return receiver.fallbacks, fallbacks


@pytest.mark.parametrize("predictor", ["sod", "sodp"])
@pytest.mark.parametrize("max_silence", [0, 3])
def test_the_batched_sensor_sends_on_the_same_steps_as_the_transmitter(predictor, max_silence):
    case = case_of(PAPER, predictor=predictor, max_silence=max_silence, sensors=2)
    steps = list(simulate(case, range(3)))
    for sensor, run in np.ndindex(2, 3):
        spans = live_spans(case, steps, sensor, run)
        sent = [span.status is Status.MEASURED for span in spans]
        assert [step.fired[sensor, run] for step in steps] == sent
        assert 1 < sum(sent) < len(sent)
        known = [span.evidence(1)[0].y for span in spans]
        assert_allclose([step.y[sensor, run] for step in steps], known, atol=1e-9)


@pytest.mark.parametrize("beta", [2.0, 3.5])
def test_given_the_same_dice_a_stochastic_trigger_agrees_with_the_transmitter(beta):
    case = case_of(PAPER, alpha=4.0, beta=beta, runs=1)
    steps, dice = list(simulate(case, range(1))), generator(case.seed, "study trigger", 0)
    dice.random()  # the transmitter throws none for the first step
    sent = [span.status is Status.MEASURED for span in live_spans(case, steps, 0, 0, dice)]
    assert [step.fired[0, 0] for step in steps] == sent


@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("live", [Sebkf, Keyframes])
def test_a_batched_estimator_equals_the_live_one_from_the_first_step(live, model, sensors):
    case = case_of(model, sensors=sensors)
    assert_same_beliefs(case, live.name, lambda run: live(model, prior(model), None))


@pytest.mark.parametrize("sensors", [1, 2])
@pytest.mark.parametrize("kind", [Trigger, Tolerance])
def test_batched_keyframes_equal_the_live_ones_under_a_wrong_model(kind, sensors):
    case = case_of(PAPER, sensors=sensors, runs=2)
    contract = case.contract.replace(trigger=kind.of(Z=case.trigger.Z))
    case = replace(case, contract=contract, truth=constant_velocity(r=25))
    ours, theirs = assert_same_beliefs(
        case, "keyframe", lambda run: Keyframes(PAPER, prior(PAPER), None)
    )
    assert ours == theirs > 0


def test_batched_keyframes_equal_the_live_ones_past_the_end_of_the_table():
    model = PAPER.replace(P0=gains.settled(PAPER).cov)
    case = case_of(model, alpha=123.0)
    drift_table(model, case.trigger).capacity = 6
    assert_same_beliefs(case, "keyframe", lambda run: Keyframes(model, prior(model), None))


def test_the_sampling_estimator_is_fed_as_on_the_live_link():
    case = case_of(PAPER, predictor="sod", sensors=2, runs=2)

    def live(run):
        return Sampling(PAPER, prior(PAPER), generator(case.seed, "study", run), 100)

    assert_same_beliefs(case, Sampling, live)


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 2**32))
def test_the_stacked_equations_equal_the_plain_ones(n, m, seed):
    normal = np.random.default_rng(seed).normal

    def covs(*shape):
        root = normal(size=(*shape, shape[-1]))
        return root @ root.mT + 0.1 * np.eye(shape[-1])

    model = Model.of(A=normal(size=(n, n)), Q=covs(n), H=normal(size=(m, n)), R=covs(m))
    belief, y, R = Gaussian(normal(size=(5, n)), covs(5, n)), normal(size=(5, m)), covs(5, m)
    for ours, plain in (
        (stacked.predict(belief, model), kalman.predict(belief, model)),
        (stacked.update(belief, y, model.H, R), kalman.update(belief, y, model.H, R)),
    ):
        assert_allclose(ours.mean, plain.mean, atol=1e-8)
        assert_allclose(ours.cov, plain.cov, atol=1e-8)
    assert_allclose(stacked.nees(*belief), scores.nees(*belief))


def test_a_reading_of_a_wholly_unknown_level_leaves_the_readings_variance():
    belief = Gaussian(np.zeros((1, 2)), np.diag([1e20, 1.0])[None])
    after = stacked.update(belief, np.ones((1, 1)), np.eye(1, 2), np.full((1, 1, 1), 0.25))
    assert_allclose(after.cov[0], np.diag([0.25, 1.0]))


def test_a_direction_without_uncertainty_adds_nothing_to_the_nees():
    assert_allclose(stacked.nees(np.array([[0.0, 2.0]]), np.diag([0.0, 4.0])[None]), [0.5])
