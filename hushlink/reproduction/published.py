"""The numbers behind the paper's plots. data/README.md credits them."""

import csv
from importlib.resources import files
from typing import Literal, TypeAlias

CREDIT = "Schmitt and Noack"

Point: TypeAlias = dict[str, float]


def published(table: Literal["trigger", "estimators"]) -> list[Point]:
    text = (files(__package__) / "data" / f"published_{table}.csv").read_text(encoding="utf-8")
    return [{k: float(v) for k, v in row.items()} for row in csv.DictReader(text.splitlines())]
