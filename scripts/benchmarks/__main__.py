"""Runs hushlink beside its peers and baselines. docs/benchmarks.md gives the method."""

import argparse
import json
import sys
import time
from dataclasses import asdict
from importlib import import_module

from rich import box
from rich.console import Console
from rich.table import Table

from fusion_center.center import collect_garbage_rarely
from scripts.benchmarks.page import PAGE, filled
from scripts.benchmarks.timing import Row

USUAL = (
    "steps",
    "firmware",
    "sampling",
    "monte_carlo",
    "forms",
    "intake",
    "scaling",
    "gaps",
    "tuning",
    "nodes",
    "polylines",
)
LONG = ("contracts", "fleet", "saturation", "centers")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(USUAL + LONG)}; default: all")
    parser.add_argument(
        "--quick", action="store_true", help="fewer repeats; by default no long part"
    )
    parser.add_argument("--json", action="store_true", help="print a list of rows")
    parser.add_argument(
        "--page", action="store_true", help="also write the figures into docs/benchmarks.md"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*USUAL, *LONG}:
        parser.error(f"there is no part {unknown.pop()!r}")
    collect_garbage_rarely()  # as `hushlink center` does; the peers get the same
    rows: list[Row] = []
    broken = False
    for part in arguments.parts or (USUAL if arguments.quick else USUAL + LONG):
        print(f"{part} ...", file=sys.stderr)
        begun = time.monotonic()
        try:
            rows += import_module(f"scripts.benchmarks.{part}").rows(arguments.quick)
        except SystemExit as reason:  # the other parts' rows are still of use
            print(f"  gave up: {reason}", file=sys.stderr)
            broken = True
        print(f"  {time.monotonic() - begun:.0f} s", file=sys.stderr)
    if arguments.json:
        print(json.dumps([asdict(row) | {"met": row.met} for row in rows], indent=2))
    else:
        table = Table("row", "result", "target", "met", "measured", box=box.SIMPLE_HEAD)
        for row in rows:
            met = {None: "", True: "yes", False: "NO"}[row.met]
            table.add_row(row.name, row.shown_ratio, row.shown_target, met, row.detail)
        Console().print(table)
    if arguments.page:
        page, unplaced = filled(PAGE.read_text(encoding="utf-8"), rows)
        PAGE.write_text(page, encoding="utf-8")
        for name in unplaced:
            print(f"{PAGE.name} has no line for the row {name!r}", file=sys.stderr)
    sys.exit(broken or any(row.met is False for row in rows))


if __name__ == "__main__":
    main()
