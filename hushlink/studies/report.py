"""A study's results as a table for people, as JSON and as CSV."""

import csv
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any, TextIO

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from hushlink.runtime.terminal import for_json
from hushlink.studies.sweep import NO_ESTIMATOR, Result
from protocol.predictor import BUILT_IN

FORMAT = 1


def as_rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [for_json(asdict(result)) | {"version": FORMAT} for result in results]


def from_rows(rows: Sequence[dict[str, Any]]) -> list[Result]:
    kinds = {field.name: field.type for field in fields(Result)}

    def restored(key: str, value: Any) -> Any:
        return float("nan" if value is None else value) if kinds[key] is float else value

    return [Result(**{k: restored(k, v) for k, v in row.items() if k in kinds}) for row in rows]


def write_json(file: TextIO, results: Sequence[Result]) -> None:
    file.write("[\n" + ",\n".join(map(json.dumps, as_rows(results))) + "\n]\n")


def write_csv(file: TextIO, results: Sequence[Result]) -> None:
    rows = as_rows(results)
    writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def report(results: Sequence[Result]) -> Group:
    first = results[0]
    sensors = f"{first.sensors} sensors, " if first.sensors > 1 else ""
    predictor = first.predictor.upper() if first.predictor in BUILT_IN else first.predictor
    headline = f"{first.runs:,} runs of {first.steps:,} steps, {sensors}{predictor}"
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for title in ("beta", "alpha", "estimator", "event rate", "silent z'z", "MSE", "ANEES"):
        table.add_column(
            title, justify="left" if title == "estimator" else "right", overflow="fold"
        )
    notes = ["± gives a 95% confidence interval. An ANEES above 1 is overconfident."]
    if first.packet_rate is not None:
        notes.append("Events are held: a live row has the rate of packets, and the live estimate.")
    if first.loss:
        runs = f" in runs of {first.burst:g}" if first.burst else ""
        headline += f", {100 * first.loss:g}% of packets lost{runs}"
        notes.append("Estimators take a lost event for silence, except in a loss-aware row.")
    before = None
    for r in results:
        trigger = [f"{r.beta:g}", f"{r.alpha:g}"]
        costs = [_within(r.event_rate, r.event_rate_ci), _within(r.silent_zz, r.silent_zz_ci)]
        if (r.beta, r.alpha) == before:
            trigger = costs = ["", ""]
        before = (r.beta, r.alpha)
        scores = _within(r.mse, r.mse_ci), _within(r.anees, r.anees_ci)
        table.add_row(*trigger, Text(r.estimator), *costs, *scores)
        if r.smoothed_mse is not None:
            mse = _within(r.smoothed_mse, r.smoothed_mse_ci)
            anees = _within(r.smoothed_anees, r.smoothed_anees_ci)
            table.add_row("", "", " smoothed", "", "", mse, anees)
        if r.packet_rate is not None and (r.live_mse is not None or r.estimator == NO_ESTIMATOR):
            rate = _within(r.packet_rate, r.packet_rate_ci)
            scores = _within(r.live_mse, r.live_mse_ci), _within(r.live_anees, r.live_anees_ci)
            table.add_row("", "", " live", rate, "", *scores)
        if r.loss_aware_mse is not None:
            mse = _within(r.loss_aware_mse, r.loss_aware_mse_ci)
            anees = _within(r.loss_aware_anees, r.loss_aware_anees_ci)
            table.add_row("", "", " loss-aware", "", "", mse, anees)
        if r.fallbacks:
            notes.append(
                f"{r.estimator} at beta {r.beta:g}, alpha {r.alpha:g}: {r.fallbacks:,} fallbacks "
                "to a Gaussian update."
            )
    return Group(Text(headline), Text(), table, Text(), Text("\n".join(notes), "dim"))


def _within(value: float | None, half_width: float | None) -> str:
    """No more digits than the interval supports."""
    if value is None or not math.isfinite(value):
        return "-"
    if half_width is None or not half_width > 0:
        return f"{value:.4g}"
    if not 1e-4 < abs(value) < 1e6:
        return f"{value:.2e}±{half_width / abs(value):.0%}"
    digits = min(max(-math.floor(math.log10(half_width / 2)), 0), 5)
    return f"{value:.{digits}f}±{half_width:.{digits}f}"
