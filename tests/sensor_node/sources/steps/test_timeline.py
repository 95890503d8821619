import numpy as np
import pytest

from sensor_node.sources.steps.clock import HostTime
from sensor_node.sources.steps.grid import estimate_period
from sensor_node.sources.steps.timeline import Timeline

NOW = 1_700_000_000.0
DAY = 86_400.0


def run(stamps, arrivals, period=None, walls=None, **options):
    """Each row's date, by its number; the stretches; and the timeline."""
    timeline, placed, before = Timeline("s", period, **options), [], 0.0
    for k, (stamp, now) in enumerate(zip(stamps, arrivals, strict=True)):
        arrival = HostTime(now, NOW + now if walls is None else walls[k], now - before)
        placed += timeline.tick(now) + timeline.take(stamp, np.array([float(k)]), arrival)
        before = now
    placed += timeline.finish()
    dates = {int(v[0]): stretch.start + step * stretch.period for stretch, step, v in placed}
    return dates, list(dict.fromkeys(stretch for stretch, _, _ in placed)), timeline


def unstamped(arrivals, period=None, **options):
    dates, stretches, _ = run([None] * len(arrivals), arrivals, period, **options)
    return np.array([dates[k] for k in range(len(arrivals))]) - NOW, stretches


def test_the_hosts_clock_tells_a_gap_from_a_stray_at_once():
    def settled(waited):
        timeline = Timeline("s", 1.0)
        timeline.take(NOW, np.zeros(1), HostTime(0, 0, 0))
        return [p.step for p in timeline.take(NOW + 600, np.ones(1), HostTime(waited, waited, 1))]

    assert (settled(600.2), settled(1)) == ([600], [])


def test_a_last_row_that_the_hosts_clock_contradicts_is_set_aside():
    stamps = NOW + np.r_[0:9, 609]
    assert 9 not in run(stamps, np.arange(10.0), 1.0)[0]
    assert run(stamps, np.zeros(10), 1.0)[0][9] == NOW + 609  # from `cat` it is a gap, as in a file


@pytest.mark.parametrize("paced", [True, False])
def test_thirty_hours_without_a_fix_at_ten_hertz_are_counted_out_in_steps(paced):
    times = np.r_[0:20, 1_080_000:1_080_020] / 10
    dates, stretches, _ = run(NOW + times, times * paced, glimpse=True)
    assert list(dates.values()) == pytest.approx(NOW + times, abs=1e-3)
    assert [stretch.period for stretch in stretches] == [0.1]


@pytest.mark.parametrize("glimpse", [True, False])
@pytest.mark.parametrize("paced", [True, False])
@pytest.mark.parametrize("first", [30, NOW + 3600, NOW + 400 * DAY])
def test_every_row_after_a_step_of_the_clock_has_its_true_time(first, paced, glimpse):
    stamps = np.r_[first + 10 * np.arange(8), NOW + 10 * np.arange(20)]
    dates, _, timeline = run(stamps, 10.0 * np.arange(28) * paced, glimpse=glimpse)
    assert list(dates.values()) == stamps.tolist() and not timeline.tally


def test_a_first_row_from_1970_waits_for_a_second():
    stamps = np.r_[30, NOW + 10 * np.arange(9)]
    dates, _, timeline = run(stamps, 10.0 * np.arange(10), glimpse=True)
    assert list(dates.values()) == stamps[1:].tolist() and timeline.tally == {"wild timestamp": 1}


@pytest.mark.parametrize(("slow", "fast"), [(60, 1), (60, 4), (60, 20), (3600, 1)])
@pytest.mark.parametrize("rows", [2, 200])
def test_a_period_that_proves_too_long_is_corrected_without_loss(slow, fast, rows):
    times = np.cumsum([slow] * rows + [fast] * 50).astype(float)
    dates, stretches, _ = run(NOW + times, times)
    assert list(dates.values()) == (NOW + times).tolist() and stretches[-1].period == fast


def test_a_period_that_a_short_first_gap_gave_is_lengthened():
    times = np.r_[0.0, 1 + 60 * np.arange(30)]
    dates, stretches, _ = run(NOW + times, times)
    assert list(dates.values()) == (NOW + times).tolist() and stretches[-1].period == 60


def test_a_burst_does_not_shorten_the_period_where_it_would_not_in_a_file():
    times = np.r_[0, np.add.outer(60.0 * np.arange(1, 30), [0, 0.001, 0.002]).ravel()]
    dates, stretches, _ = run(NOW + times, times)
    assert len(dates) == 30 and stretches[-1].period == estimate_period(times) == 60


@pytest.mark.parametrize("glimpse", [True, False])
@pytest.mark.parametrize("paced", [True, False])
@pytest.mark.parametrize(("copies", "apart"), [(2, 0.29), (3, 1.0), (4, 0.001), (12, 0.1)])
def test_copies_of_a_reading_do_not_set_the_period(copies, apart, paced, glimpse):
    times = np.add.outer(50.0 * np.arange(30), apart * np.arange(copies)).ravel()
    timeline, placed = Timeline("s", None, glimpse=glimpse), []
    for time in times.tolist():
        now = time * paced
        placed += timeline.tick(now)
        placed += timeline.take(NOW + time, np.array([time // 50]), HostTime(now, NOW + now, 1))
    placed += timeline.finish()
    dates = [(p.stretch.start + p.step * p.stretch.period - NOW, p.values[0]) for p in placed]
    assert dates[-25:] == [(50 * k, k) for k in range(5, 30)] and placed[-1].stretch.period == 50
    assert {value for _, value in dates} == set(range(30))


def test_a_given_period_stays_and_each_loss_is_warned_of_as_it_happens(caplog):
    timeline = Timeline("s", 60.0)
    for k in range(2):
        timeline.take(NOW + k, np.array([float(k)]), HostTime(k, k, 1))
    assert "2023-11-14T22:13:21+00:00 is set aside" in caplog.text and "--period" in caplog.text


@pytest.mark.parametrize("period", [None, 0.001, 60.0])
def test_rows_that_come_at_once_stay_one_to_a_step_though_the_host_hiccups(period):
    timeline, now = Timeline("s", period), 0.0
    placed = []
    for k in range(100):
        now += 0.3 if k % 10 == 0 else 1e-5  # lost while the row before was handled
        placed += timeline.take(None, np.zeros(1), HostTime(now, NOW + now, 1e-6))
    assert [(p.step, p.stretch.period) for p in placed] == [(k, period or 1.0) for k in range(100)]


@pytest.mark.parametrize("glimpse", [True, False])
@pytest.mark.parametrize("period", [0.1, 0.5, 1.0, 15.0, 600.0])
def test_the_period_is_learned_from_arrivals_and_a_stall_leaves_its_steps_empty(period, glimpse):
    arrivals = period * np.r_[0:20, 120:140] + np.random.default_rng(0).uniform(0, 0.001, 40)
    dates, stretches = unstamped(arrivals, glimpse=glimpse)
    assert dates == pytest.approx(arrivals, abs=0.1 * period)
    assert stretches[-1].period == period and len(stretches) <= 2


def test_rows_that_waited_for_the_program_to_start_are_dated_back():
    dates, _ = unstamped(np.r_[[0.75] * 8, np.arange(8, 30) / 10], glimpse=True)
    assert dates == pytest.approx(np.arange(30) / 10, abs=0.01)


@pytest.mark.parametrize("given", [60.0, None])
@pytest.mark.parametrize("true", [59.9, 60.1])
def test_dates_do_not_drift_from_arrivals_over_a_week(true, given):
    arrivals = true * np.arange(10_000)
    dates, stretches = unstamped(arrivals, given)
    assert np.abs(dates - arrivals).max() < 2.1 * 60 and len(stretches) < 12


@pytest.mark.parametrize("error", [-NOW + 30, 3600.0])
def test_rows_follow_the_hosts_clock_when_it_is_set(error):
    arrivals = np.arange(20.0)
    walls = NOW + arrivals + error * (arrivals < 10)
    assert list(run([None] * 20, arrivals, walls=walls)[0].values()) == walls.tolist()


def test_irregular_arrivals_settle_on_a_period_and_stay_near_their_times():
    arrivals = np.cumsum(np.random.default_rng(1).exponential(10, 2000))
    dates, stretches = unstamped(arrivals)
    assert np.quantile(np.abs(dates - arrivals), 0.98) < 2 and len(stretches) < 20
