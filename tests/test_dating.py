"""Drift, delay and wrong times never put a vouched row at the wrong time."""

from collections import Counter

import numpy as np
import pytest

from fusion_center.clock import running
from fusion_center.clock.estimate import ClockStretch
from fusion_center.storage import dating
from fusion_center.storage.ranges import TimeRange
from fusion_center.storage.rebuild import rebuild
from tests.clock_faults import FAULTS, HOUR, Rows, Schedule
from tests.faults import unsynced_recording
from tests.one_way import START
from tests.one_way_faults import clear


@pytest.fixture
def recording(tmp_path):
    recording = unsynced_recording(tmp_path / "r.db")
    yield recording
    recording.close()


@pytest.fixture
def play(recording):
    def play(seed, faults=None, **options):
        """By default each fault is present in three schedules of five."""
        rng = np.random.default_rng([seed, 1])
        clear(recording)
        faults = faults or [fault for fault in FAULTS if rng.random() < 0.6]
        return Schedule(seed, faults).run(recording, **options)

    return play


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "seeds", [range(12), *(slow(range(i, i + 250)) for i in range(0, 1000, 250))], ids=str
)
def test_no_vouched_row_is_wrong_and_time_increases_whatever_the_faults(play, seeds):
    vouched, seen = [], Counter()
    for seed in seeds:
        schedule = play(seed)
        assert schedule.wrong == 0 and schedule.exported.increasing, f"schedule {seed}"
        vouched.append(schedule.exported.vouched.sum() / np.isfinite(schedule.readings).sum())
        seen += schedule.seen
    assert np.mean(vouched) > 0.8
    assert {"center restart", "duplicate"} <= seen.keys()
    assert not {"bad packet", "bad check", "bad step", "refused"} & seen.keys()


def test_rows_are_wrong_if_a_session_is_dated_by_its_first_arrival_alone(play, monkeypatch):
    def by_first_arrival(timings, period):
        return [ClockStretch.nominal(timings[0].time - timings[0].step * period, period)]

    monkeypatch.setattr(dating, "estimate_clock", by_first_arrival)
    monkeypatch.setattr(running, "estimate_clock", by_first_arrival)
    assert play(1, ["drift"]).wrong > 100


@pytest.mark.parametrize("faults", [["drift"], ["drift", "wander"], ["buffering"]], ids="+".join)
@pytest.mark.parametrize("seeds", [range(2), slow(range(2, 50))], ids=str)
def test_drift_or_buffering_alone_loses_no_step(play, faults, seeds):
    for seed in seeds:
        schedule = play(seed, faults)
        rows, steps = schedule.exported, schedule.last_step + 1
        assert rows.vouched.all() and len(rows.times) == steps, f"schedule {seed}"
        assert rows.times == pytest.approx(schedule.times[:steps], abs=5), f"schedule {seed}"


@pytest.mark.parametrize("seeds", [range(3), slow(range(3, 40))], ids=str)
def test_the_steps_that_are_published_as_they_come_are_dated_too(play, seeds):
    for seed in seeds:
        schedule = play(seed, ["drift", "wander", "loss", "duplicates"], stream=True)
        rows = schedule.published
        assert rows.increasing and rows.vouched.mean() > 0.6, f"schedule {seed}"
        assert rows.wrong(schedule.times, schedule.readings) == 0, f"schedule {seed}"


def test_a_range_of_time_has_the_rows_that_the_whole_export_has_there(play, recording):
    whole = play(4, ["drift", "restarts", "loss"]).exported
    times = TimeRange(START + 20 * HOUR, START + 33 * HOUR)
    part = Rows.of(rebuild(recording, recording.tracks()["s"], times=times))
    within = (whole.times >= times.since) & (whole.times <= times.until)
    assert within.sum() > 700
    assert all(a.tolist() == b[within].tolist() for a, b in zip(part, whole, strict=True))
