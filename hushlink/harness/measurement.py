"""What the trigger saves on a source, and what it costs in accuracy."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fusion_center.estimators import choose
from fusion_center.tracks.estimates import Estimate
from hushlink.column_flags import Selection, Sizes
from hushlink.config import Config
from hushlink.harness.columns import column_facts
from hushlink.harness.errors import (
    live_errors,
    merged_beyond_tolerance,
    silent_errors,
    unknown_steps,
    vouched_errors,
)
from hushlink.harness.history import History
from hushlink.harness.links import for_measuring, link_facts, repriced
from hushlink.harness.live import held_packets, live_beliefs
from hushlink.harness.polylines import with_polyline
from hushlink.harness.processes import Run, run_side_by_side
from hushlink.runtime.wording import python_entry
from hushlink.scores import nees, squared_error
from hushlink.sending.nodes import check_period
from hushlink.sending.plan import Plan, plan_simulation
from hushlink.sending.sources import check_simulated, load_log
from hushlink.tuning.column_words import tolerances
from hushlink.tuning.fitting import Fit, held_out
from hushlink.tuning.held_rivals import with_holding
from hushlink.tuning.planning import planned
from hushlink.tuning.rivals import rivals
from protocol.contract import Contract
from protocol.errors import InputError
from protocol.kalman import Gaussian
from protocol.values import Array
from sensor_node.sources import Log, Series
from sensor_node.sources.memory import Source

SIMULATED_STEPS = 2000
MOST_STEPS = 20_000_000


@dataclass(frozen=True)
class Measurement:
    plans: list[Plan]
    triggered: Run
    every_reading: Run
    log: Log | None  # None for the simulated target
    series: list[Series] = field(default_factory=list)  # of a log: one for each plan
    fit: Fit | None = None  # if a model was tuned on the log

    @property
    def saved(self) -> float:
        """The share of wire bytes that the trigger saves."""
        return 1 - self.triggered.traffic.wire_bytes / self.every_reading.traffic.wire_bytes

    def estimates(self, *, smooth: bool = False) -> Iterator[Estimate]:
        """The triggered run's confirmed estimates, track by track; with `smooth`, in hindsight."""
        for history in self.triggered.smoothed if smooth else self.triggered.histories:
            for block in history.blocks():
                yield from block.estimates()

    @cached_property
    def facts(self) -> dict[str, Any]:
        """`as_dict`, computed once, since it replays the log for the baselines."""
        return self.as_dict()

    def as_dict(self) -> dict[str, Any]:
        """The document that `hushlink measure --json` prints."""
        summaries, histories = self.triggered.summaries, self.triggered.histories
        smoothed, packets = self.triggered.smoothed, self.triggered.transmissions
        steps, events = sum(s.steps for s in summaries), sum(s.events for s in summaries)
        contract = self.plans[0].terms.contract
        names, trigger = contract.model.reading_names, contract.trigger
        assert trigger is not None
        document: dict[str, Any] = {
            "steps": steps,
            "missing": sum(s.missing for s in summaries),
            "sensors": len(self.plans),
            "events": events,
            "event_rate": events / steps,
            "triggered": asdict(self.triggered.traffic),
            "every_reading": asdict(self.every_reading.traffic),
            "wire_bytes_saved": self.saved,
            **_largest("max_error", names, map(vouched_errors, self.plans, histories)),
            **_largest("max_silent_error", names, map(silent_errors, self.plans, histories)),
            **_largest("max_live_error", names, map(live_errors, self.plans, histories, packets)),
            **_rms("rms_error", names, map(silent_errors, self.plans, histories)),
            **_rms("smoothed_rms_error", names, map(silent_errors, self.plans, smoothed)),
            "unknown": sum(map(unknown_steps, self.plans, histories)),
            "tolerance": _sizes(names, trigger.Z),
            "live_tolerance": _live_tolerance(names, contract),
            "estimator": "+".join(sorted({history.estimator for history in histories})),
            "fallbacks": sum(history.fallbacks for history in histories),
        }
        if contract.columns is not None:
            document["tolerance"] = tolerances(contract.columns, names)
            document["columns"] = column_facts(self.plans, histories)
        if (truth := self.plans[0].truth) is not None:
            document |= _scores(truth, histories[0])
            document["every_reading"] |= _scores(truth, self.every_reading.histories[0])
            document |= {f"smoothed_{k}": v for k, v in _scores(truth, smoothed[0]).items()}
            document["live_anees"] = document["anees"]
            if contract.holding is not None:
                live = live_beliefs(self.plans[0], packets[0])
                document["live_anees"] = _scores(truth, live)["anees"]
        if contract.one_way is not None:
            document |= link_facts(self.plans, packets)
        if self.log is not None:
            document |= {"rows": self.log.rows, "skipped": dict(self.log.tally)}
            against, set_up = (
                rivals(self.plans),
                sum(plan.settings.cost.set_up_messages for plan in self.plans),
            )
            document["deadband_messages"] = against.deadband + set_up
            document["dead_reckoning_messages"] = against.dead_reckoning + set_up
            document["merged"] = sum(len(one.merged_steps) for one in self.series)
            document["merged_beyond_tolerance"] = sum(
                map(merged_beyond_tolerance, self.plans, histories, self.series)
            )
        # A one-way contract always has a holding, though its events may all leave at once.
        if contract.holding and (self.log is not None or contract.holding.delays):
            document["with_holding"] = with_holding(self.plans)
            if contract.holding.delays and contract.polyline is None:
                ours = document["with_holding"]["hushlink"]
                document["with_polyline"] = with_polyline(self.plans, ours)
        if contract.polyline is not None:
            document["polyline"] = True
        if self.fit is not None:
            document["held_out"] = held_out(self.fit)
        return document


@python_entry
def measure(
    source: Source | None = None,
    config: Config | str | Path | None = None,
    *,
    columns: Selection | None = None,
    tolerance: Sizes | None = None,
    steps: int | None = None,
    **settings: Any,
) -> Measurement:
    """Send a log, or else the simulated target, once triggered and once reading by reading.

    Any other key of `[trigger]`, `[source]`, `[sensor]` or `[center]` may be given as a keyword.
    """
    config = config if isinstance(config, Config) else Config.load(config)
    settings |= {"columns": columns, "tolerance": tolerance, "steps": steps}
    config = config.with_settings(settings, "trigger", "source", "sensor", "center")
    if settings.get("seed") is not None:
        config = config.overridden(center={"seed": settings["seed"]})
    config, log, fit = for_measuring(config), None, None
    series: list[Series] = []
    if source is None:
        check_simulated(config)
        if (config.sensor.steps or 0) > MOST_STEPS:
            raise InputError(f"--steps may be at most {MOST_STEPS:,} here, as all are kept")
        plans = [plan_simulation(config, config.sensor.steps or SIMULATED_STEPS)]
    else:
        log = load_log(source, config)
        series, plans, fit = planned(log, config.replace(sensor=config.sensor.replace(track=None)))
    for plan in plans:
        choose(config.center.estimator, [plan.terms.contract])
        if plan.terms.contract.one_way is not None:
            check_period(plan.terms)
    baseline = list(map(_every_reading, plans))
    kalman = config.center.replace(estimator="sebkf", record=None)
    with TemporaryDirectory(prefix="hushlink-") as folder:
        recording = config.center.replace(record=Path(folder, "triggered.db"))
        triggered, every_reading = run_side_by_side([(plans, recording), (baseline, kalman)])
    if plans[0].terms.contract.one_way is not None:
        every_reading = repriced(every_reading, plans)
    else:
        held = [held_packets(plan) if plan.terms.contract.holding else [] for plan in plans]
        triggered = replace(triggered, transmissions=held)
    return Measurement(plans, triggered, every_reading, log, series, fit)


def _every_reading(plan: Plan) -> Plan:
    """The plan without a trigger. Named columns go as plain numbers, no finer than our events."""
    contract, frame = plan.terms.contract.every_reading(), plan.terms.frame
    if columns := plan.terms.contract.columns:
        exponents = [math.floor(math.log2(cell)) for cell in columns.grid]
        contract, frame = contract.replace(exponents=exponents), None
    return replace(plan, terms=plan.terms._replace(contract=contract, frame=frame))


def _largest(key: str, names: tuple[str, ...], each_sensors: Iterable[Array]) -> dict[str, Any]:
    """The longest error, and each column's largest, since their units may differ."""
    errors = np.concatenate(list(each_sensors))
    by_reading = np.abs(errors).max(axis=0, initial=0.0).tolist()
    return {
        key: float(np.linalg.norm(errors, axis=1).max(initial=0.0)),
        f"{key}_by_reading": dict(zip(names, by_reading, strict=True)),
    }


def _rms(key: str, names: tuple[str, ...], each_sensors: Iterable[Array]) -> dict[str, Any]:
    """The root of the mean squared length, and each column's own; 0 if there are no errors."""
    errors = np.concatenate(list(each_sensors))
    squares = np.square(errors).sum(axis=0) / max(len(errors), 1)
    return {
        key: float(np.sqrt(squares.sum())),
        f"{key}_by_reading": dict(zip(names, np.sqrt(squares).tolist(), strict=True)),
    }


def _sizes(names: tuple[str, ...], Z: Array) -> dict[str, float]:
    return dict(zip(names, np.sqrt(Z.diagonal()).tolist(), strict=True))


def _live_tolerance(names: tuple[str, ...], contract: Contract) -> dict[str, float] | None:
    live_Z = None if contract.holding is None else contract.holding.live_Z
    if live_Z is None:
        return None
    sizes = _sizes(names, live_Z)
    for name, column in zip(
        names, contract.columns.by_component if contract.columns else (), strict=False
    ):
        factor = (
            math.expm1(sizes[name]) / column.relative
            if column.relative
            else sizes[name] / column.size
        )
        sizes[name] = factor * (column.tolerance or 0.0)
    return sizes


def _scores(truth: Array, beliefs: History | Gaussian) -> dict[str, float | None]:
    """Over the steps that have an estimate."""
    known = ~np.isnan(beliefs.mean[:, 0])
    if not known.any():
        return {"mse": None, "anees": None}
    error = (beliefs.mean - truth)[known]
    return {
        "mse": float(squared_error(error).mean()),
        "anees": float(nees(error, beliefs.cov[known]).mean()),
    }
