"""The rivals under holding, against counts made by hand or by their unheld forms."""

import numpy as np
import pytest
from rich.console import Console

import hushlink
from hushlink.harness.report import report
from hushlink.harness.summary import summary
from hushlink.sending.plan import plan_series
from hushlink.tuning.batches import batched
from hushlink.tuning.held_rivals import with_holding
from hushlink.tuning.rivals import rivals
from hushlink.tuning.verdict import against_baselines
from tests.hushlink.tuning.logs import config_of, series_of, wandering, written


def plan_of(readings, steps=None, **trigger):
    return plan_series(series_of(readings, steps), config_of(tolerance=1, **trigger))


def packets(plan):
    return {name: cost["packets"] for name, cost in with_holding([plan]).items()}


def printed(renderable):
    with (console := Console(width=200)).capture() as screen:
        console.print(renderable)
    return screen.get()


def test_on_a_ramp_a_held_deadband_sends_at_the_live_tolerance_and_dead_reckoning_twice():
    found = packets(plan_of(0.7 * np.arange(200), live_tolerance=6.6))
    assert (found["deadband"], found["dead_reckoning"]) == (20 + 1, 2)  # the end flushes one


def test_with_no_delay_the_held_rivals_send_what_the_plain_ones_do_even_across_gaps():
    steps = np.flatnonzero(np.random.default_rng(0).random(900) < 0.6)
    plan = plan_of(5 * wandering(900, noise=0)[steps], steps - steps[0], max_delay=0)
    found, plain = packets(plan), rivals([plan])
    assert (found["deadband"], found["dead_reckoning"]) == pytest.approx(plain, rel=0.08)


def test_batches_wait_as_long_as_our_events_may():
    assert packets(plan_of(wandering(200), max_delay=9))["batches"] == 20


def test_without_a_delay_batches_leave_as_often_as_our_packets():
    found = packets(plan_of(wandering(400), live_tolerance=3))
    assert found["batches"] == found["hushlink"] > 5


@pytest.mark.parametrize("slope", [0, 2, 200])
def test_a_further_reading_on_a_straight_line_costs_a_batch_one_bit(slope):
    short, long = (batched(plan_of(slope * np.arange(n), max_delay=999), 1000) for n in (400, 800))
    assert long.wire_bytes - short.wire_bytes == 400 / 8


def test_batches_of_noise_cost_at_least_its_entropy_and_not_much_more():
    cells = np.random.default_rng(0).integers(0, 256, 800).cumsum()  # 8 bits in each change
    cost = batched(plan_of(2.0 * cells, max_delay=999), 1000)
    assert 800 < cost.wire_bytes - 150 < 1050


@pytest.mark.parametrize(
    ("theirs", "said"),
    [
        ((800, 2000, 2000), "A deadband wins: hushlink takes 200 more bytes"),
        ((2000, 2000, 500), "Every reading in batches wins: hushlink takes 500 more bytes"),
        ((2000, 1000, 2000), "Dead reckoning does as well as hushlink."),
        ((4000, 2000, 3000), "hushlink takes 50% of the bytes of the best, dead reckoning."),
    ],
)
def test_the_report_names_a_rival_that_wins(theirs, said):
    names = ("deadband", "dead_reckoning", "batches", "hushlink")
    sizes = zip(names, (*theirs, 1000), strict=True)
    costs = {name: {"packets": 5, "wire_bytes": size} for name, size in sizes}
    assert said in against_baselines({"with_holding": costs}, 5)


@pytest.mark.slow
def test_measure_shows_the_held_rivals_and_gives_no_verdict_against_the_unheld(tmp_path):
    log = written(tmp_path / "log.csv", level=wandering(400))
    measured = hushlink.measure(log, tolerance=0.5, live_tolerance=3)
    facts, text = measured.as_dict(), printed(summary(measured)) + printed(report(measured))
    # The sensor's hello and its last word are not among ours.
    assert facts["with_holding"]["hushlink"]["packets"] == facts["triggered"]["packets"] - 2
    assert facts["held_out"]["with_holding"]["deadband"] == facts["with_holding"]["deadband"]
    assert "Batched (cross-validated)" in text and "every reading in batches" in text
    assert "hushlink takes" in text or "does as well as hushlink" in text
    assert "hushlink sends" not in text
