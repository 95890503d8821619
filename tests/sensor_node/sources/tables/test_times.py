"""Times as loggers write them: spellings, the order of a date, zones, units and counters."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream

TEN = 1_741_946_400  # 2025-03-14 10:00 UTC
BERLIN = "Europe/Berlin"
AUTUMN, SPRING = 1_729_990_800, 1_711_846_800  # when Berlin's clocks were changed in 2024


def table(cells, header="time"):
    return f"{header};v\n" + "".join(f"{cell};{k + 0.5}\n" for k, cell in enumerate(cells))


def spelled(times, form="%Y-%m-%d %H:%M:%S", zone="UTC"):
    return [datetime.fromtimestamp(time, ZoneInfo(zone)).strftime(form) for time in times]


def times_in(log):
    (series,) = log.series
    return (series.start + series.steps * series.period).tolist()


def piped(text, options=None, **given):
    stream = open_stream(io.BytesIO(text.encode()), options or SourceOptions(**given))
    return [row.time for row in stream]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%Y/%-m/%-d %-H:%-M:%-S"),
        ("time", "%-d.%-m.%Y %-H:%-M:%-S"),
        ("time", "%Y-%m-%dT%H:%-M:%-S"),
        ("date;time", "%Y/%-m/%-d;%-H:%-M:%-S"),
        ("date;time", "%Y-%m-%d;%H%M%S"),
        ("date;time", "%Y-%m-%d;%-H%M%S"),
        ("date;utc", "%d%m%y;%H%M%S.00"),
        ("date;time", "%Y%m%d;%H%M%S"),
        ("Year;Month;Day;Hour;Minute;Second", "%Y;%-m;%-d;%-H;%-M;%-S"),
        ("#YY;MM;DD;hh;mm;ss", "%y;%m;%d;%H;%M;%S"),
        ("day;month;year;time", "%d;%m;%Y;%H:%M:%S"),
        ("time", "%Y%m%d_%H%M%S"),
        ("time", "%Y-%m-%d_%H-%M-%S"),
        ("time", "%Y-%m-%d-%H:%M:%S"),
        ("time", "%Y:%m:%d %H:%M:%S"),
        ("time", "%Y-%m-%d %H:%M:%S:000"),
        ("time", "%d/%b/%Y:%H:%M:%S +0000"),
        ("time", "%Y-%m-%d %H:%M:%S +0000 UTC"),
        ("time", "%Y-%m-%dT%H:%M:%S+00:00[Europe/London]"),
        ("time", "%Y-%m-%d %H:%M:%S Europe/London"),
        ("time", "%a %b %d %Y %H:%M:%S GMT+0000 (Greenwich Mean Time)"),
    ],
)
def test_a_file_and_its_settled_stream_read_each_spelling(read, header, form):
    times = list(range(TEN - 300, TEN + 300, 15))
    text = table(spelled(times, form), header)
    log = read(text)
    assert times_in(log) == piped(text, log.options) == times and not log.warnings


@pytest.mark.parametrize("step", [1, 10, 60])
def test_a_lone_time_of_day_without_colons_is_known_by_its_carry(read, step):
    times = list(range(35_000, 35_000 + 150 * step, step))
    text = table(spelled(times, "%-H%M%S"))
    log = read(text)
    assert times_in(log) == piped(text, log.options) == times


def test_a_lone_time_of_day_without_colons_runs_past_midnight(read):
    times = list(range(86_350, 86_450))
    assert times_in(read(table(spelled(times, "%H%M%S.00")))) == times


def test_hours_and_minutes_without_a_colon_may_stand_beside_a_date(read):
    times = list(range(TEN, TEN + 86_400, 900))
    text = table(spelled(times, "%Y-%m-%d;%-H%M"), "date;time")
    log = read(text)
    assert times_in(log) == piped(text, log.options) == times


@pytest.mark.parametrize("step", [1, 100, 1000])
def test_a_count_of_six_digits_is_no_time_of_day(read, step):
    times = list(range(100_000, 100_000 + 55 * step, step))
    assert times_in(read(table(times))) == times


@pytest.mark.parametrize("form", ["%-m/%-d/%Y %H:%M", "%d/%m/%Y %H:%M", "%m-%d-%y %H:%M"])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_a_date_is_the_one_that_runs_through_the_night(read, form, direction):
    times = [1_640_995_200 + 3600 * k for k in range(72)]  # from 1 January 2022
    assert times_in(read(table(spelled(times[::direction], form)))) == times


def test_dates_that_could_be_days_or_months_apart_are_refused(read):
    with pytest.raises(InputError, match="--dates day-first or --dates month-first"):
        read(table(f"1/{k}/2022 12:00" for k in range(1, 9)))


@pytest.mark.parametrize("form", ["%y/%m/%d %H:%M", "%y-%m-%d %H:%M", "%y.%m.%d %H:%M"])
def test_a_short_year_first_needs_the_flag_or_a_second_day(read, form):
    times = [TEN + 3600 * k for k in range(30)]
    one_day = table(spelled(times[:9], form))
    for reader in (read, piped):
        with pytest.raises(InputError, match="--dates year-first"):
            reader(one_day)
    assert times_in(read(one_day, dates="year-first")) == times[:9]
    assert times_in(read(table(spelled(times, form)))) == times


def test_a_short_year_last_needs_no_flag(read):
    assert times_in(read(table(["14/03/25 10:00", "14/03/25 10:01"]))) == [TEN, TEN + 60]


@pytest.mark.parametrize("change", [AUTUMN, SPRING])
@pytest.mark.parametrize("step", [600, 1800, 3600])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%Y%m%d%H%M%S"])
def test_local_time_survives_both_changes_of_the_clock(read, change, step, form):
    times = list(range(change - 4 * 3600, change + 8 * 3600, step))
    cells = spelled(times, form, BERLIN)
    log = read(table(cells), timezone=BERLIN)
    assert times_in(log) == piped(table(cells), timezone=BERLIN) == times and not log.warnings
    newest_first = read(table(cells[::-1]), timezone=BERLIN)
    assert times_in(newest_first) == times and not newest_first.tally
    assert "--timezone" in read(table(cells)).warnings[0]


@pytest.mark.parametrize("start", [AUTUMN - 1800, AUTUMN + 1800])
def test_a_file_may_begin_in_either_pass_of_the_repeated_hour(read, start):
    times = list(range(start, start + 3 * 3600, 600))
    assert times_in(read(table(spelled(times, zone=BERLIN)), timezone=BERLIN)) == times


def test_each_sensor_passes_through_the_repeated_hour_at_its_own_uneven_pace(read):
    rng = np.random.default_rng(0)
    times = {name: AUTUMN - 7200 + np.cumsum(rng.integers(1, 20, 30)) * 60 for name in "ab"}
    rows = [f"{name};{cell}" for name in "ab" for cell in spelled(times[name], zone=BERLIN)]
    log = read(table(rows, "device;time"), timezone=BERLIN, period=60)
    for series in log.series:
        assert (series.start + 60 * series.steps).tolist() == times[series.id].tolist()


@pytest.mark.parametrize("zone", ["europe/berlin", "+01:00", "UTC+1", ZoneInfo(BERLIN)])
def test_a_zone_is_a_name_or_an_offset_and_yields_to_the_cells_own(read, zone):
    cells = ["2025-03-14 11:00", "2025-03-14T10:01:00Z", "2025-03-14 05:02 EST"]
    assert times_in(read(table(cells), timezone=zone)) == [TEN, TEN + 60, TEN + 120]


@pytest.mark.parametrize(("zone", "near"), [("New York", "America/New_York"), (5, BERLIN)])
def test_an_unknown_zone_is_refused_with_a_near_one(zone, near):
    with pytest.raises(ValidationError, match=near):
        SourceOptions(timezone=zone)


def test_a_time_that_the_zone_skips_is_warned_of(read):
    cells = spelled(range(SPRING - 7200, SPRING + 86_400, 600))
    assert "as an offset" in read(table(cells), timezone=BERLIN).warnings[0]


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("America/Chicago", datetime(2024, 11, 3, 7, tzinfo=UTC)),
        ("America/Chicago", datetime(2024, 3, 10, 8, tzinfo=UTC)),
        ("Australia/Adelaide", datetime(2024, 4, 6, 16, 30, tzinfo=UTC)),
        ("Europe/Dublin", datetime(2024, 10, 27, 1, tzinfo=UTC)),
    ],
)
def test_a_zones_abbreviations_are_read_in_both_seasons(read, zone, change):
    times = [(change + timedelta(minutes=30 * k)).timestamp() for k in range(-20, 20)]
    text = table(spelled(times, "%Y-%m-%d %H:%M:%S %Z", zone))
    log = read(text)
    assert times_in(log) == piped(text, log.options) == times


def test_a_zone_may_have_a_column_of_its_own(read):
    times = [1_730_613_600 + 1800 * k for k in range(-6, 6)]
    text = table(spelled(times, "7;%Y-%m-%d %H:%M;%Z", "America/New_York"), "site_no;time;tz")
    log = read(text)
    assert times_in(log) == piped(text) == times and log.series[0].names == ("v",)


@pytest.mark.parametrize(
    ("zone", "hours"), [("America/Chicago", 6), ("Asia/Shanghai", -8), ("-06:00", 6)]
)
def test_an_abbreviation_that_zones_share_needs_the_flag(read, zone, hours):
    text = table(["2025-01-14 10:00 CST", "2025-01-14 10:01 CST"])
    with pytest.raises(InputError, match=r"'CST' .* --timezone"):
        read(text)
    assert times_in(read(text, timezone=zone))[0] == TEN - 59 * 86_400 + 3600 * hours


def test_a_count_in_an_unstated_unit_is_warned_of_and_the_flag_settles_it(read, caplog):
    text = table(range(112_500_000, 114_500_000, 200_000), "timestamp")
    assert "--time-unit" in read(text).warnings[0]
    assert piped(text) and "--time-unit" in caplog.text
    log = read(text, time_unit="us")
    assert (log.series[0].start, log.series[0].period, log.warnings) == (112.5, 0.2, [])


def test_unix_milliseconds_may_follow_a_count_since_boot():
    assert piped(table([30, TEN * 1000, TEN * 1000 + 500]))[1:] == [TEN, TEN + 0.5]


@pytest.mark.parametrize(
    ("name", "per_second", "bits", "lowest"),
    [
        ("micros", 10**6, 32, 0),
        ("millis", 1000, 32, 0),
        ("ms", 1000, 16, 0),
        ("micros", 10**6, 32, -(2**31)),
    ],
)
@pytest.mark.parametrize("before", [1, 45, 99])
def test_a_count_that_rolls_over_goes_on(read, name, per_second, bits, lowest, before):
    counts = lowest + (per_second * (np.arange(100) - before) + 17) % 2**bits
    text = table(counts, f"time_{name}")
    log = read(text)
    assert np.diff(times_in(log)) == pytest.approx([1] * 99) and not log.warnings
    assert np.diff(piped(text)) == pytest.approx([1] * 99)


@pytest.mark.parametrize(("first", "gap"), [(0, 1), (1000, 1), (5000, 5)])
def test_a_count_that_starts_again_goes_on_after_the_time_that_it_shows(
    read, monkeypatch, first, gap
):
    monkeypatch.setattr("sensor_node.sources.steps.counters.monotonic", float)  # rows come at once
    text = table([first + 1000 * k for run in (30, 5, 40) for k in range(run)], "millis")
    log, gaps = read(text), [*[1] * 29, gap, *[1] * 4, gap, *[1] * 39]
    assert np.diff(times_in(log)).tolist() == np.diff(piped(text)).tolist() == gaps
    assert "starts again" in log.warnings[0]


def test_a_live_count_that_starts_again_leaves_the_gap_that_the_host_saw(monkeypatch):
    arrivals = [*range(10), *range(600, 610)]
    monkeypatch.setattr("sensor_node.sources.steps.counters.monotonic", iter(arrivals).__next__)
    assert piped(table([1000 * (k % 10) for k in range(20)], "millis")) == arrivals


@pytest.mark.parametrize("form", ["%H:%M:%S", "%Y-%m-%d %H:%M:%S"])
def test_a_spelled_time_since_boot_starts_again_too(read, form):
    assert times_in(read(table(spelled([k % 50 for k in range(100)], form)))) == list(range(100))


def test_minutes_and_seconds_are_not_taken_for_hours_and_minutes(read):
    with pytest.raises(InputError, match="cannot be read as a time"):
        read(table(spelled(range(100), "%M:%S.0")))


@pytest.mark.parametrize("stray", [0, 12, 999_000])
def test_one_stray_count_is_no_restart(read, stray):
    counts = [stray if k == 10 else 50_000 + 1000 * k for k in range(20)]
    assert times_in(read(table(counts, "millis"))) == [50 + k for k in range(20) if k != 10]
