"""Cuts cases into tasks, has them run, and adds up what comes back."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from fusion_center.estimators.sampling import Sampling
from hushlink.studies import tally
from hushlink.studies.case import Case, Contender, Task
from hushlink.studies.executors import cores, in_order, pool
from hushlink.studies.scoring import score
from hushlink.studies.tally import Tally
from protocol.predictor import name_of
from protocol.trigger import Shape

RUNS_PER_TASK = 5  # runs in one task of an estimator that goes run by run
WORTH_A_POOL = 1.5  # seconds of work, by `_effort`
TRIGGER_ALONE_MICROS = 0.3  # for a step of one run with no estimator
HINDSIGHT_MICROS = 50
NO_ESTIMATOR = "none"

Entry: TypeAlias = tuple[Case, tuple[Contender, ...]]
Progress: TypeAlias = Callable[[float], None]


@dataclass(frozen=True)
class Result:
    """One estimator under one trigger. Each `_ci` is half the width of a 95% interval."""

    beta: float  # NaN under a shape of your own
    alpha: float  # the mean of the diagonal of Z
    estimator: str
    event_rate: float  # the trigger's, per sensor, whatever the estimator makes of it
    event_rate_ci: float
    silent_zz: float
    silent_zz_ci: float
    mse: float
    mse_ci: float
    anees: float
    anees_ci: float
    fallbacks: int
    predictor: str
    sensors: int
    runs: int
    steps: int
    seed: int
    particles: int | None  # of the sampling estimator
    warm_up: int = 0
    reselections: int | None = None  # of the sampling estimator
    smoothed_mse: float | None = None  # with hindsight, where the study asked for it
    smoothed_mse_ci: float | None = None
    smoothed_anees: float | None = None
    smoothed_anees_ci: float | None = None
    packet_rate: float | None = None  # where events are held; MSE and ANEES are then the history's
    packet_rate_ci: float | None = None
    live_mse: float | None = None  # of the keyframe estimator, where events are held
    live_mse_ci: float | None = None
    live_anees: float | None = None
    live_anees_ci: float | None = None
    loss: float = 0.0  # with any, all the figures above are of an estimator that ignores it
    burst: float | None = None
    loss_aware_mse: float | None = None  # of the keyframe estimator, live, when it allows for loss
    loss_aware_mse_ci: float | None = None
    loss_aware_anees: float | None = None
    loss_aware_anees_ci: float | None = None


def sweep(
    entries: Sequence[Entry],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    keep: Callable[[list[Result]], None] | None = None,
) -> list[Result]:
    """A result for each estimator of each entry.

    `progress` hears what share is done, and `keep` the results so far, whenever there are more.
    """
    total = sum(_effort(case, case.runs, estimators) for case, estimators in entries)
    if executor is None:
        wanted = workers or (cores() if total > WORTH_A_POOL else 1)
        workers = len(list(islice(_tasks(entries), wanted)))
    results: list[Result] = []
    tallies: dict[Contender, Tally] = {}
    done = 0.0
    with nullcontext(executor) if executor else pool(workers or 1) as where, threadpool_limits(1):
        scored = in_order(score, (task for _, task in _tasks(entries)), where)
        # Always in this order, so that not even the rounding depends on who finishes first.
        for ((case, estimators), task), parts in zip(_tasks(entries), scored, strict=True):
            for estimator, part in zip(task.estimators or [NO_ESTIMATOR], parts, strict=True):
                tallies[estimator] = tallies[estimator] + part if estimator in tallies else part
            names = estimators or (NO_ESTIMATOR,)
            if all(e in tallies and tallies[e].runs == case.runs for e in names):
                results += [_result(case, e, tallies.pop(e)) for e in names]
                if keep:
                    keep(results)
            done += _effort(case, len(task.runs), task.estimators)
            if progress:
                progress(min(done / total, 1.0))
    return results


def _tasks(entries: Sequence[Entry]) -> Iterator[tuple[Entry, Task]]:
    for entry in entries:
        case, estimators = entry
        batched = tuple(e for e in estimators if isinstance(e, str))
        slow = tuple(e for e in estimators if not isinstance(e, str))
        for chunk in map(case.chunk, case.chunks):
            if batched or not slow:
                yield entry, Task(case, chunk, chunk, batched)
            for first in range(0, len(chunk) if slow else 0, RUNS_PER_TASK):
                yield entry, Task(case, chunk, chunk[first : first + RUNS_PER_TASK], slow)


def _effort(case: Case, runs: int, estimators: tuple[Contender, ...]) -> float:
    """Roughly the seconds that these runs take on one core."""
    micros = sum(_micros_per_step(case, e) for e in estimators) or TRIGGER_ALONE_MICROS
    micros += HINDSIGHT_MICROS * len(estimators) if case.smooth else 0
    return 1e-6 * micros * runs * case.steps * case.sensors


def _micros_per_step(case: Case, estimator: Contender) -> float:
    if isinstance(estimator, str):  # batched
        return 1 if case.contract.model.linear else 30 if estimator == "keyframe" else 8
    return 50 + case.particles / 4 if estimator is Sampling else 50


def _result(case: Case, estimator: Contender, sums: Tally) -> Result:
    trigger, diagonal = case.trigger, case.trigger.Z.diagonal()
    holds = case.contract.holding is not None

    def figure(name: str, which: int, *, wanted: bool = True) -> dict[str, Any]:
        return dict(zip((name, f"{name}_ci"), sums.figure(which), strict=True)) if wanted else {}

    keyframes = estimator == "keyframe"
    aware = keyframes and case.allows_for_loss
    return Result(
        beta=math.nan if isinstance(trigger.shape, Shape) else trigger.beta,
        alpha=float(diagonal[0] + (diagonal - diagonal[0]).mean()),  # exact where all are equal
        estimator=_name(estimator),
        fallbacks=sums.fallbacks,
        predictor=name_of(case.contract.predictor),
        sensors=case.sensors,
        runs=case.runs,
        steps=case.steps,
        seed=case.seed,
        particles=case.particles if estimator is Sampling else None,
        warm_up=case.warm_up,
        reselections=case.reselections if estimator is Sampling else None,
        loss=case.loss,
        burst=case.burst,
        **figure("event_rate", tally.RATE),
        **figure("silent_zz", tally.SILENT_ZZ),
        **figure("mse", tally.MSE),
        **figure("anees", tally.ANEES),
        **figure("smoothed_mse", tally.SMOOTHED_MSE, wanted=case.smooth),
        **figure("smoothed_anees", tally.SMOOTHED_ANEES, wanted=case.smooth),
        **figure("packet_rate", tally.PACKET_RATE, wanted=holds),
        **figure("live_mse", tally.LIVE_MSE, wanted=holds and keyframes),
        **figure("live_anees", tally.LIVE_ANEES, wanted=holds and keyframes),
        **figure("loss_aware_mse", tally.LOSS_AWARE_MSE, wanted=aware),
        **figure("loss_aware_anees", tally.LOSS_AWARE_ANEES, wanted=aware),
    )


def _name(estimator: Contender) -> str:
    if isinstance(estimator, str):
        return estimator
    return str(vars(estimator).get("name", estimator.__name__))
