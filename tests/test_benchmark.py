"""The benchmark's verdict and its page, on made-up rows. No test measures a time."""

import sys
from types import SimpleNamespace

import pytest

from scripts.benchmarks import __main__ as benchmark
from scripts.benchmarks.page import filled
from scripts.benchmarks.timing import Row, worst_of


def gives_up(quick):
    raise SystemExit("the two sides disagree")


@pytest.mark.parametrize(
    ("rows", "fails"),
    [
        (
            lambda quick: [Row("a", 2, 1, ""), Row("b", 1, 2, "", True), Row("c", 0, None, "")],
            False,
        ),
        (lambda quick: [Row("a", 2, 1, ""), Row("slow", 0.9, 1, "")], True),
        (lambda quick: [Row("large", 2.1, 2, "", at_most=True)], True),
        (lambda quick: [Row("no figure", float("nan"), 1, "")], True),
        (gives_up, True),
    ],
)
def test_the_status_is_zero_only_if_every_target_is_met(monkeypatch, rows, fails):
    monkeypatch.setattr(sys, "argv", ["benchmark", "steps"])
    monkeypatch.setattr(benchmark, "import_module", lambda name: SimpleNamespace(rows=rows))
    monkeypatch.setattr(benchmark, "collect_garbage_rarely", lambda: None)
    with pytest.raises(SystemExit) as end:
        benchmark.main()
    assert end.value.code == fails


def test_a_row_of_several_cases_shows_the_worst():
    rows = [Row("a", 1, 2, "", True), Row("b", 1, 2, "", True), Row("a", 3, 2, "", True)]
    assert [(row.name, row.met) for row in worst_of(rows)] == [("a", False), ("b", True)]


def test_a_run_replaces_the_figures_of_its_own_rows():
    page = """Text | with | bars.
| row | result | target | measured |
|---|--:|--:|---|
| a | 9 | ≥ 9 | old |
| b | 9 | | old |

| row | note | result |
|---|---|--:|
| c | stays | 9 |
"""
    rows = [Row("a", 0.5, 1, "2 µs"), Row("c", 1234.5, None, ""), Row("d", 1, None, "")]
    wanted = page.replace("| 9 | ≥ 9 | old |", "| 0.5 | ≥ 1 (missed) | 2 µs |")
    assert filled(page, rows) == (wanted.replace("stays | 9", "stays | 1,234"), ["d"])
