"""Each published point beside ours."""

import csv
import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from hushlink.reproduction.experiments import Numbers, published
from hushlink.runtime.output import writing

FORMAT = 1
START_UP_MATTERS = 100  # the α beyond which a run holds only a few events


class Deviation(NamedTuple):
    study: str
    quantity: str
    beta: float
    alpha: float
    published: float
    ours: float
    ours_ci: float | None  # half the width of a 95% interval; a ratio of MSEs has none
    deviation: float  # ours / published - 1


def compare(numbers: Numbers) -> list[Deviation]:
    return [
        Deviation(
            table,
            key,
            theirs["beta"],
            theirs["alpha"],
            theirs[key],
            ours[key],
            ours.get(f"{key}_ci"),
            ours[key] / theirs[key] - 1,
        )
        for table in ("trigger", "estimators")
        for theirs, ours in zip(published(table), numbers.points(table), strict=True)
        for key in theirs
        if key not in ("beta", "alpha") and not math.isnan(ours[key])
    ]


def save(deviations: Sequence[Deviation], folder: Path) -> None:
    with writing(folder / "deviations.csv") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*Deviation._fields, "version"])
        for row in deviations:
            writer.writerow([*(f"{v:.6g}" if isinstance(v, float) else v for v in row), FORMAT])


def summary(deviations: Sequence[Deviation]) -> Group:
    groups: dict[tuple[str, str], dict[bool, list[Deviation]]] = defaultdict(dict)
    for d in deviations:
        groups[d.study, d.quantity].setdefault(d.alpha > START_UP_MATTERS, []).append(d)
    table = Table("study", "quantity", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in ("alpha", "median", "worst", "at beta, alpha"):
        table.add_column(title, justify="right")
    for names, halves in groups.items():
        for index, (beyond, group) in enumerate(sorted(halves.items())):
            worst = max(group, key=lambda d: abs(d.deviation))
            table.add_row(
                *(("", "") if index else names),
                f"{'>' if beyond else '<='} {START_UP_MATTERS}",
                f"{statistics.median(abs(d.deviation) for d in group):.1%}",
                f"{worst.deviation:+.1%}",
                f"{worst.beta:g}, {worst.alpha:g}",
            )
    return Group(Text(f"How far ours are from {len(deviations)} published points"), Text(), table)
