"""Files whose rows are out of order or said twice, and what may be lost of a file."""

from functools import reduce
from operator import xor

import numpy as np
import pytest

from protocol.errors import InputError
from sensor_node.sources.steps.clock import HostTime
from sensor_node.sources.steps.timeline import Timeline

TEN = 1_741_946_400  # 2025-03-14 10:00 UTC


def table(times, values=None):
    """Each reading is its own time, unless given."""
    rows = zip(times, times if values is None else values, strict=True)
    return "time,v\n" + "".join(f"{TEN + time},{value + 0.5}\n" for time, value in rows)


def readings(log):
    """By their seconds after ten o'clock."""
    (series,) = log.series
    times = series.start + series.steps * series.period - TEN
    return dict(zip(times.tolist(), (series.readings[:, 0] - 0.5).tolist(), strict=True))


ORDERS = {
    "one early": np.r_[0:20, 25, 20:25, 26:60],
    "one late": np.r_[0:20, 21:40, 20, 40:60],
    "two swapped": np.r_[0:10, 30, 11:30, 10, 31:60],
    "a backlog": np.r_[0:20, 40:50, 20:40, 50:60],
    "scattered ones at the end": np.r_[[k for k in range(60) if k % 7 != 3], 3:60:7],
    "newest part first": np.r_[7200:7220, 3600:3620, 0:20],
    "parts in any order": np.r_[100:130, 300:330, 0:20, 200:220],
    "overlapping exports": np.r_[0:40, 20:60],
    "sorted as text": np.array(sorted(range(60), key=lambda k: (k // 24, f"{k % 24}:"))),
    "shuffled": np.random.default_rng(0).permutation(60),
}


@pytest.mark.parametrize("order", ORDERS)
def test_rows_that_are_only_out_of_order_are_all_kept(read, order):
    times = (10 * ORDERS[order]).tolist()
    log = read(table(times))
    assert readings(log) == {time: time for time in times} and not log.warnings


def test_a_late_row_of_an_irregular_source_is_kept_and_a_stray_is_not(read):
    times = np.cumsum(np.random.default_rng(0).integers(2, 40, 60)).tolist()
    late = [*times[:20], *times[21:40], times[20], *times[40:]]
    assert readings(read(table(late), period=1)) == {time: time for time in times}
    stray = [*times[:40], times[20] + 1, *times[41:]]
    kept = {time: time for time in times if time != times[40]}
    assert readings(read(table(stray, times), period=1)) == kept


def test_a_stray_is_not_sorted_into_a_gap_that_it_happens_to_hit(read):
    true = np.r_[0:30, 50:80].tolist()
    log = read(table([40 if time == 10 else time for time in true], true))
    assert readings(log) == {time: time for time in true if time != 10}
    assert log.warnings == ["timestamp out of order: 1 of the rows, the first on line 12"]


@pytest.mark.parametrize("epoch", [30, 946_684_800])
@pytest.mark.parametrize("unset", [range(8), range(40), range(20, 30), range(50, 60)])
def test_rows_of_a_clock_that_was_not_set_adjoin_the_others(read, epoch, unset):
    true = [10 * k for k in range(60)]
    stamps = [epoch - TEN + 10 * (k - unset[0]) if k in unset else 10 * k for k in range(60)]
    log = read(table(stamps, true))
    assert readings(log) == {time: time for time in true} and "not been set" in log.warnings[0]


def test_a_few_first_rows_that_are_years_off_cost_only_themselves(read):
    weeks = 1024 * 7 * 86_400  # by which an old GPS receiver errs
    log = read(table([k - weeks * (k < 5) for k in range(60)], range(60)))
    assert readings(log) == {k: k for k in range(5, 60)} and "wild" in log.warnings[0]


@pytest.mark.parametrize(("copies", "apart"), [(2, 0.29), (3, 1.0), (4, 0.001)])
def test_copies_of_a_reading_are_one_reading(read, copies, apart):
    times = np.add.outer(50.0 * np.arange(60), apart * np.arange(copies)).ravel()
    log = read(table(times, times // 50))
    assert readings(log) == {50 * k: k for k in range(60)} and not log.warnings
    assert log.series[0].period == 50


LOSSES = {
    "one time": (table([0] * 60, range(60)), "--time-column none"),
    "a coarse clock": (table(np.arange(60) // 5, range(60)), "--time-column none"),
    "a clock set back": (table(np.r_[0:30, 10:40], range(60)), "--time-column none"),
    "bursts": (table(np.arange(60) // 3 * 60 + np.arange(60) % 3 / 100), "--period"),
    "rows without a time": (table(range(50)) + ",1\n" * 10, "--time-column none"),
    "rows without an id": (
        "time,device,v\n" + "".join(f"{k},{'a' * (k < 50)},{k}.5\n" for k in range(60)),
        "--id-column none",
    ),
}
CURES = {
    "--time-column none": {"time_column": "none"},
    "--period": {"period": 0.01},
    "--id-column none": {"id_column": "none"},
}


@pytest.mark.parametrize("kind", LOSSES)
def test_the_loss_of_over_a_tenth_is_refused_with_a_flag_that_cures_it(read, kind):
    text, flag = LOSSES[kind]
    with pytest.raises(InputError, match=f"of 60 readings would be lost .*{flag}"):
        read(text)
    assert len(read(text, columns="v", **CURES[flag]).series[0].steps) == 60


def test_the_users_own_period_may_thin_a_log_but_not_excuse_a_stopped_clock(read):
    for text in (table(range(60)), LOSSES["a coarse clock"][0]):
        log = read(text, period=10)
        assert len(log.series[0].steps) < 9 and "of the rows" in log.warnings[0]
    with pytest.raises(InputError, match="59 of 60"):
        read(LOSSES["one time"][0], period=10)


def test_totals_below_a_table_are_no_lost_readings(read):
    assert len(readings(read(table(range(5)) + "Min,0\nMax,4\nAverage,2\n"))) == 5


def sentence(body, checked=True):
    return f"${body}*{reduce(xor, body.encode()):02X}\n" if checked else f"${body}\n"


def gga(clock, fix=1):
    return sentence(f"GPGGA,{clock},4700.0,N,00800.0,E,{fix},08,1.0,400.0,M,47.0,M,,")


def rmc(clock, date="140325", checked=True):
    return sentence(f"GPRMC,{clock},A,4700.0,N,00800.0,E,20.0,0.0,{date},,,A", checked)


def fix_times(log):
    (series,) = log.series
    return (series.start + series.steps * series.period - TEN).tolist()


def test_junk_times_before_the_first_fix_add_no_steps(read):
    cold = [gga(f"23594{k}", 0) for k in range(5)] + [gga(f"09595{k}", 0) for k in (8, 9)]
    log = read("".join(cold + [gga(f"10000{k}") + rmc(f"10000{k}") for k in range(6)]))
    assert (fix_times(log), log.series[0].length) == ([0, 1, 2, 3, 4, 5], 8)


def test_junk_times_before_the_first_fix_add_no_steps_to_a_stream():
    timeline, placed = Timeline("s", 1.0), []
    for k, time in enumerate([-36_018, -36_017, -2, -1, 0, 1]):
        placed += timeline.take(
            TEN + time, np.array([np.nan if time < 0 else 1]), HostTime(k, k, 1)
        )
    assert [(one.stretch.start - TEN, one.step) for one in placed] == [(-2, 2), (-2, 3)]


@pytest.mark.parametrize("every", [1, 3])
def test_fixes_after_a_gap_of_days_get_the_date_that_follows_them(read, every):
    text = "".join(
        gga(f"{hour}0{k}00") + (rmc(f"{hour}0{k}00", f"{day}0325") if (k + 1) % every == 0 else "")
        for hour, day in (("10", 14), ("08", 16))
        for k in range(7)
    )
    assert fix_times(read(text)) == [start + 60 * k for start in (0, 46 * 3600) for k in range(7)]


def test_one_device_may_send_checksums_and_another_none(read):
    wind = sentence("IIMWV,10.0,R,8.4,N,A")
    text = "".join(wind + rmc(f"10000{k}", checked=False) for k in range(6))
    assert fix_times(read(text)) == [0, 1, 2, 3, 4, 5]
