"""The public `study`: from what a user asks to the cases that answer it."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from fusion_center.estimators import BUILT_IN, Estimator, check_readings, choose
from fusion_center.estimators.sampling import PARTICLES, Sampling
from hushlink.config import Config
from hushlink.runtime.lossy_relay import check_loss
from hushlink.runtime.wording import python_entry
from hushlink.studies.case import Case, Contender
from hushlink.studies.receivers import BATCHED
from hushlink.studies.sweep import Entry, Progress, Result, sweep
from protocol.contract import Contract
from protocol.errors import ArgumentError, InputError
from protocol.limits import MAX_SENSORS_PER_TRACK
from protocol.model import Model
from protocol.predictor import PredictorChoice
from protocol.trigger import Shape

RUNS = STEPS = 500  # the paper's, in its study of the trigger


@python_entry
def study(
    config: Config | str | Path | None = None,
    *,
    alpha: float | Iterable[float] | None = None,
    beta: float | Iterable[float] | None = None,
    estimator: Contender | Iterable[Contender] | None = None,
    tolerance: float | Sequence[float] | None = None,
    predictor: PredictorChoice | None = None,
    max_silence: int | None = None,
    live_tolerance: float | Sequence[float] | None = None,
    max_delay: float | None = None,
    min_interval: float | None = None,
    model: Model | None = None,
    truth: Model | None = None,
    shape: Shape | None = None,
    loss: float | None = None,
    burst: float | None = None,
    sensors: int = 1,
    runs: int = RUNS,
    steps: int | None = None,
    warm_up: int = 0,
    seed: int | None = None,
    particles: int = PARTICLES,
    reselections: int | None = None,
    smooth: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Result]:
    """Simulate every combination of `beta`, `alpha` and `estimator` on the same trajectories.

    Keywords override `config`, which is a `Config` or the path of a TOML file. The model is the
    paper's, and silence has no limit, unless one of them says otherwise. The target obeys `truth`,
    where that is to differ from the model. An estimator is a name or a subclass of `Estimator`;
    an empty list studies the trigger alone. `smooth` also scores each estimator with hindsight.
    A predictor is a name or a subclass of `Predictor`. `loss` is the share of packets that are
    lost, each by itself or in runs of `burst` on average.
    The work goes to `executor`, or else to `workers` processes: by default one for each core, if
    the study is large enough to gain from them.
    """
    config = config if isinstance(config, Config) else Config.load(config)
    config = config.replace(model=config.model if model is None else model).overridden(
        trigger={
            "predictor": predictor,
            "max_silence": max_silence,
            "live_tolerance": live_tolerance,
            "max_delay": max_delay,
            "min_interval": min_interval,
        },
        sensor={"steps": _plain(steps), "seed": _plain(seed), "loss": loss, "burst": burst},
        center={"reselections": _plain(reselections)},
    )
    config = config.overridden(trigger={"max_silence": config.trigger.max_silence or 0})
    model, period = config.simulated()
    truth = _checked_truth(model if truth is None else truth, model).at(period)
    _check_simulable(config)
    _check_count("sensors", sensors, 1, MAX_SENSORS_PER_TRACK)
    _check_count("runs", runs, 1, 10**12)
    _check_count("particles", particles, 2 * model.n + 2, 10**6)
    _check_count("workers", 1 if workers is None else workers, 1, 1024)
    if executor is not None and workers is not None:
        raise InputError("--workers is for this machine: drop it, or the scheduler or executor")
    steps, seed = config.sensor.steps or STEPS, config.sensor.seed
    _check_count("warm-up", warm_up, 0, steps - 1)
    estimators = _listed(config.center.estimator if estimator is None else estimator)
    reselections = config.center.reselections
    entries: list[Entry] = []
    for b in _listed(beta) or [None]:
        for a in _listed(alpha) or [None]:
            one = config.overridden(trigger={"alpha": a, "beta": b, "tolerance": tolerance})
            contract = one.contract(model, period, shape)
            if contract.columns is not None or contract.polyline is not None:
                raise InputError(
                    "a study does not simulate named columns or polylines: leave them out of the "
                    "config, or use `hushlink measure`"
                )
            case = Case(
                contract,
                truth,
                sensors,
                runs,
                steps,
                seed,
                particles,
                warm_up,
                reselections,
                smooth,
                config.sensor.loss,
                config.sensor.burst,
            )
            entries.append((case, tuple(dict.fromkeys(_resolved(e, contract) for e in estimators))))
    return sweep(entries, workers=workers, executor=executor, progress=progress)


def _checked_truth(truth: object, model: Model) -> Model:
    if not isinstance(truth, Model):
        raise ArgumentError(
            "truth must be the Model that the simulated target obeys: to score estimates against "
            "true states that you hold, use hushlink.score"
        )
    if (truth.n, truth.m) != (model.n, model.m):
        raise InputError(f"truth must have the model's {model.n} states and {model.m} readings")
    return truth


def _check_simulable(config: Config) -> None:
    """Refuse settings that would change the results, but that a study does not simulate."""
    sensor = config.sensor
    check_loss(sensor.loss, sensor.burst)
    if sensor.loss and sensor.repeat:
        raise InputError(
            "a study sends each event once, so it cannot show what sensor.repeat recovers: leave "
            "that out, or use `hushlink measure --loss`"
        )


def _listed(value: Any) -> list[Any]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    return [_plain(item) for item in (value if many else [value])]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _check_count(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"--{name} is {value!r}: give a whole number from {least} to {most:,}")


def _resolved(estimator: object, contract: Contract) -> Contender:
    """The name of a batched estimator, or the class of one that goes run by run."""
    if isinstance(estimator, type) and issubclass(estimator, Estimator):
        choose(estimator, [contract])  # which refuses it if the events lack the readings
        return estimator
    if estimator == "intermittent":
        check_readings(contract, "the rival intermittent", "auto, kf or periodic")
    names = list(dict.fromkeys(["auto", *BUILT_IN, *BATCHED]))
    if not isinstance(estimator, str) or estimator not in names:
        raise InputError(
            f"there is no estimator {estimator!r}: use {', '.join(names)}, or from Python a "
            "subclass of Estimator"
        )
    if estimator != "auto" and estimator not in BUILT_IN:
        return estimator
    chosen = choose(estimator, [contract])
    return Sampling if chosen is Sampling else chosen.name
