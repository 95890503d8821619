"""The paper's two simulation studies, at the α and β of its published points."""

import csv
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from fusion_center.estimators.sampling import PARTICLES, Sampling
from hushlink.runtime.output import writing
from hushlink.studies import report
from hushlink.studies.case import Case
from hushlink.studies.receivers import BATCHED
from hushlink.studies.sweep import NO_ESTIMATOR, Entry, Result, sweep
from protocol.contract import Contract
from protocol.errors import InputError
from protocol.model import constant_velocity
from protocol.trigger import Trigger

CREDIT = "Schmitt and Noack"

Point: TypeAlias = dict[str, float]

RESULTS = "results.json"
TRIGGER_STEPS = 500
ESTIMATOR_STEPS = 199  # the paper says 150, but its event rates are multiples of 1 / (500 × 199)
SCORED_STEPS = 150  # the last ones, which is our reading of that number: see docs/paper.md
LOW_RATE = 0.1  # below it, and for β > 2, the paper takes more particles


def published(table: Literal["trigger", "estimators"]) -> list[Point]:
    """The numbers behind the paper's plots. data/README.md credits them."""
    text = (files(__package__) / "data" / f"published_{table}.csv").read_text(encoding="utf-8")
    return [{k: float(v) for k, v in row.items()} for row in csv.DictReader(text.splitlines())]


class Scale(NamedTuple):
    runs: int
    sampling_runs: int
    low_rate_particles: int
    sampling_alphas: tuple[float, ...] | None  # None for all


FULL = Scale(500, 500, 5000, None)
QUICK = Scale(100, 10, PARTICLES, (2, 20, 300, 5000))


class Numbers:
    """Our results, looked up as the published tables are laid out."""

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = list(results)

    def points(self, table: Literal["trigger", "estimators"]) -> list[Point]:
        """Our side of each published point, with NaN for what was not simulated."""
        found = self._trigger if table == "trigger" else self._estimators
        return [found(point["beta"], point["alpha"]) for point in published(table)]

    def _at(self, beta: float, alpha: float) -> list[Result]:
        return [r for r in self.results if (r.beta, r.alpha) == (beta, alpha)]

    def _trigger(self, beta: float, alpha: float) -> Point:
        found = next((r for r in self._at(beta, alpha) if r.estimator == NO_ESTIMATOR), None)
        keys = ("event_rate", "event_rate_ci", "silent_zz", "silent_zz_ci")
        return {"beta": beta, "alpha": alpha} | {k: getattr(found, k, math.nan) for k in keys}

    def _estimators(self, beta: float, alpha: float) -> Point:
        here = self._at(beta, alpha)
        # An MSE is held against the SEBKF's on the very same runs, so most of their noise cancels.
        sebkf = {r.runs: r for r in here if r.estimator == "sebkf"}
        point = {"beta": beta, "alpha": alpha}
        for key in ("event_rate", "event_rate_ci"):
            point[key] = getattr(sebkf[max(sebkf)], key) if sebkf else math.nan
        for name in (*BATCHED, Sampling.name):
            r = next((r for r in here if r.estimator == name), None)
            for key in ("mse", "anees", "anees_ci"):
                point[f"{name}_{key}"] = getattr(r, key, math.nan)
            point[f"{name}_relative_mse"] = r.mse / sebkf[r.runs].mse if r else math.nan
        return point


def entries(scale: Scale, seed: int) -> list[Entry]:
    """The cheap ones first, then the sampling estimator from the largest β down."""
    model = constant_velocity()

    def case(point: Point, runs: int, steps: int, particles: int = PARTICLES) -> Case:
        trigger = Trigger.of(Z=point["alpha"] * np.eye(model.m), beta=point["beta"])
        contract = Contract.drawn_up(model, trigger, "sodp", max_silence=0)
        return Case(contract, model, 1, runs, steps, seed, particles)

    def estimated(point: Point, runs: int, particles: int = PARTICLES) -> Case:
        warm_up = max(ESTIMATOR_STEPS - SCORED_STEPS, 0)
        return replace(case(point, runs, ESTIMATOR_STEPS, particles), warm_up=warm_up)

    work: list[Entry] = [(case(p, scale.runs, TRIGGER_STEPS), ()) for p in published("trigger")]
    points = published("estimators")
    work += [(estimated(p, scale.runs), tuple(BATCHED)) for p in points]
    for p in sorted(points, key=lambda p: -p["beta"]):
        if scale.sampling_alphas is None or p["alpha"] in scale.sampling_alphas:
            low = p["beta"] > 2 and p["event_rate"] < LOW_RATE
            particles = scale.low_rate_particles if low else PARTICLES
            paired = () if scale.sampling_runs == scale.runs else ("sebkf",)
            sampled = estimated(p, scale.sampling_runs, particles)
            work.append((sampled, (*paired, Sampling)))
    return work


def run(folder: Path, scale: Scale, seed: int, **where: Any) -> Numbers:
    """Simulate it all. The numbers are saved as they come, so a run cut short can be drawn."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    work = entries(scale, seed)
    cheap = sum(len(names) or 1 for _, names in work if Sampling not in names)

    def keep(results: list[Result]) -> None:
        if len(results) >= cheap:
            with writing(folder / RESULTS) as file:
                report.write_json(file, results)

    return Numbers(sweep(work, keep=keep, **where))


def load(folder: Path) -> Numbers:
    path = folder / RESULTS
    cure = "run `hushlink reproduce` without --redraw"
    try:
        rows = json.loads(path.read_text(encoding="utf-8"))
        if {row["version"] for row in rows} != {report.FORMAT}:
            raise ValueError
        numbers = Numbers(report.from_rows(rows))
        points = numbers.points("trigger") + numbers.points("estimators")
        if any(math.isnan(point["event_rate"]) for point in points):
            raise ValueError
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; {cure}") from None
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{path} is not a reproduction in format {report.FORMAT}: {cure}"
        ) from None
    return numbers
