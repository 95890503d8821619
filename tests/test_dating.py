"""Drift, delay and wrong times never put a vouched row at the wrong time."""

from collections import Counter

import numpy as np
import pytest

from fusion_center.clock import running
from fusion_center.clock.estimate import ClockStretch, Timing, estimate_clock
from fusion_center.storage import dating
from fusion_center.storage.ranges import TimeRange
from fusion_center.storage.rebuild import rebuild
from tests.clock_faults import FAULTS, HOUR, PERIOD, Rows, Schedule, true_times
from tests.faults import unsynced_recording
from tests.one_way import START, scalar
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


LONE_LATE_PACKET = pytest.mark.xfail(
    strict=True, reason="the only packet of a run comes hours late, and is dated by its arrival"
)


@pytest.mark.parametrize(
    "seeds",
    [
        range(2),
        slow(range(2, 84)),
        pytest.param([84], marks=LONE_LATE_PACKET),
        slow(range(85, 100)),
    ],
    ids=str,
)
def test_no_row_of_a_polyline_is_wrong_whatever_the_faults(recording, seeds):
    keys = {"max_silence": 55, "max_delay": 3000.0, "polyline": True}
    contracts = [scalar(trigger=keys, repeat=repeat) for repeat in (0, 1)]
    for seed in seeds:
        clear(recording)
        rng = np.random.default_rng([seed, 1])
        faults = [fault for fault in FAULTS if rng.random() < 0.6]
        schedule = Schedule(seed, faults, contracts).run(recording)
        assert schedule.wrong == 0 and schedule.exported.increasing, f"schedule {seed}"
        assert schedule.exported.vouched.sum() > 0.3 * np.isfinite(schedule.readings).sum()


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "delay", "least_dated", "most_off"),
    [
        (15, 2, 1.0, 0.0),
        (360, 2, 1.0, 0.0),
        (1440, 2, 0.2, 0.01),
        (5, 300, 0.95, 0.0),
        (15, 300, 0.9, 0.0),
        (60, 300, 0.01, 0.05),  # next to nothing can be dated
    ],
)
def test_the_accuracy_that_the_manual_states(minutes, delay, least_dated, most_off):
    """Ten days of a clock that drifts and wanders, with a packet every so many `minutes`."""
    errors, steps = [], np.arange(14_400)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        times = true_times(len(steps), rng.uniform(-0.05, 0.05), 0.003, rng.uniform(0, 7))
        gaps = rng.integers(minutes // 2 + 1, 3 * minutes // 2, len(steps))
        sent = [0, *(step for step in gaps.cumsum().tolist() if step < steps[-1]), steps[-1]]
        timings = [Timing(step, times[step] + rng.uniform(0, delay)) for step in sent]
        stretches = estimate_clock(timings, PERIOD)
        for stretch, stop in zip(stretches, [*(s.first for s in stretches[1:]), None], strict=True):
            own = steps[stretch.first : stop]
            origins, doubts = stretch.date(own)
            errors += np.abs(origins + PERIOD * own - times[own])[doubts == 0].tolist()
    share, off = len(errors) / (20 * len(steps)), np.mean(np.greater(errors, PERIOD))
    median, worst = np.median(errors), max(errors)
    print(f"dated {share:.1%}; error {median:.1f} s, at most {worst:.0f} s; over a step {off:.2%}")
    assert share >= least_dated and off <= most_off
