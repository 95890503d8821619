"""What each second form of an equation gains: the same work without it, over the time with it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from unittest import mock

import msgpack
import numpy as np

import hushlink
from fusion_center.estimators import Estimator, SpanEstimator
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.estimators.sebkf import Sebkf
from fusion_center.links.receiver import Receiver
from fusion_center.network import topics
from hushlink import scores
from hushlink.sending.signal_models import WITH_VELOCITY
from hushlink.studies import scoring, sensors, stacked
from hushlink.studies.case import Case
from hushlink.tuning import candidates, counting, filters, released
from protocol import kalman
from protocol.encoding.codec import encode
from protocol.gains import Stage
from protocol.trigger import Trigger
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, cpu_timed, faster, medians
from sensor_node.node import transmitter_for

STEPS, RUNS = 2000, 500

Work = Callable[[], object]


def _without(work: Work, *plain: tuple[object, str, object]) -> Work:
    """The work, with each (owner, name, first form) in the place of its second form."""

    def plainly() -> object:
        with ExitStack() as stack:
            for owner, name, form in plain:
                stack.enter_context(mock.patch.object(owner, name, form))
            return work()

    return plainly


def _estimate(stage: Stage, before: np.ndarray, y: np.ndarray) -> np.ndarray:
    return kalman.update_mean(stage.model.A.dot(before), y, stage.H, stage.K)


def _fires_once(trigger: Trigger, z: np.ndarray, rng: np.random.Generator) -> bool:
    return bool(trigger.fires(z, rng))


def _pack_map(fields: dict[str, object], mean: np.ndarray, cov: np.ndarray) -> bytes:
    return msgpack.packb(fields | {"mean": mean.tolist(), "cov": cov.tolist()})


def _swapped() -> Iterator[tuple[str, Work, Work, int]]:
    """The forms that can be taken out: the name, the work with and without, and its steps."""
    run = workload.plan(STEPS)
    greeting, messages = encode(workload.hello(run.terms.contract)), workload.payloads(run)
    blocks = workload.receive("keyframe", greeting, messages, True)

    def send() -> object:
        return workload.payloads(run)

    def follow() -> object:
        return workload.receive("keyframe", greeting, messages, True)

    def estimate() -> object:
        return workload.receive("sebkf", greeting, messages, True)

    def study() -> object:
        options = {"runs": RUNS, "steps": 50, "workers": 1}
        return hushlink.study(alpha=workload.ALPHA, estimator="sebkf", **options)

    def take_bursts() -> None:
        for _ in range(20):
            receiver = Receiver()
            receiver.receive(b"peer", greeting, 0.0)
            receiver.receive_burst(b"peer", messages[:-1], 0.0)

    def publish() -> object:
        return [list(topics.pack_block(block)) for block in blocks]

    yield "a settled sensor's step", send, _without(send, (Stage, "estimate", _estimate)), STEPS
    single = (Trigger, "fires_once", _fires_once)
    yield "the trigger on one reading", send, _without(send, single), STEPS
    never = (Keyframes, "run_usual", SpanEstimator.run_usual)
    yield "a silence and its event in one", follow, _without(follow, never), STEPS
    yield "the fused SEBKF step", estimate, _without(estimate, (Sebkf, "run", Estimator.run)), STEPS
    plain = [
        (stacked, "predict", kalman.predict),
        (stacked, "update", kalman.update),
        (scoring, "nees", scores.nees),
    ]
    yield "a study's Kalman step", study, _without(study, *plain), RUNS * 50
    singly = mock.patch("fusion_center.links.receiver.SHORTEST_BURST", STEPS)(take_bursts)
    yield "a burst of events", take_bursts, singly, 20 * STEPS
    lists = (topics, "pack_map", _pack_map)
    yield "packing estimates", publish, _without(publish, lists), STEPS


def _batched(repeats: int) -> Iterator[Row]:
    """The forms that take many runs or candidates at once, for each step of one of them."""
    run = workload.plan(STEPS)
    contract, steps = run.terms.contract, np.arange(STEPS)
    case = Case(contract, contract.model, 1, RUNS, 200, seed=0, particles=0)
    motions = candidates.motions_at(candidates.plain(moving=True).first)
    timeline = counting.FoldedTimeline(steps, run.readings, STEPS, steps % 2)
    rules = counting.Rules(case.trigger, contract.max_silence, max_dropout=10)

    def transmit() -> object:
        return list(map(transmitter_for(run.terms, run.settings).push, run.readings))

    sides = [
        transmit,
        lambda: all(sensors.simulate(case, range(RUNS))),
        lambda: released.count_filtered(timeline, motions[:, None], rules),
        lambda: all(filters.filtered(steps, run.readings, motions[:, None])),
        lambda: all(filters.estimates(steps, run.readings, motions, WITH_VELOCITY, 1.0)),
    ]
    real, study, *tuning = medians(repeats, *map(cpu_timed, sides))
    count, followed, settled = (seconds / (STEPS * motions.shape[1]) for seconds in tuning)
    real, study = real / STEPS, study / (RUNS * case.steps)
    yield faster("second form: a study's sensors", study, real, "the transmitter", None)
    yield faster("second form: tuning's sensors", count, real, "the transmitter", None)
    yield faster("second form: tuning at a settled gain", settled, followed, "without it", None)


def rows(quick: bool) -> Iterator[Row]:
    repeats = 5 if quick else 11
    for name, second, first, steps in _swapped():
        ours, plain = medians(repeats, cpu_timed(second), cpu_timed(first))
        yield faster(f"second form: {name}", ours / steps, plain / steps, "without it", None)
    yield from _batched(repeats)
