import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import InputError
from sensor_node.sources import StepGrid, estimate_period

NOW = 1_700_000_000
YEAR_2099 = 4_070_908_800


def table(times):
    return "time,v\n" + "".join(f"{time},{k % 7 + 0.5}\n" for k, time in enumerate(times))


@pytest.mark.parametrize("period", [0.001, 0.1, 1, 5.801, 60, 86_400])
def test_a_regular_source_with_gaps_gets_its_exact_period(period):
    assert estimate_period(NOW + period * np.r_[0:500, 900:1400]) == period


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("period", [10, 9.99, 10.01])
def test_jitter_and_drift_lose_no_reading(seed, period):
    times = NOW + period * (np.arange(1000) + np.random.default_rng(seed).uniform(-0.3, 0.3, 1000))
    grid = StepGrid(times[0], estimate_period(times))
    steps = [grid.place(time) for time in times]
    assert None not in steps and steps[-1] < 1010


def test_random_arrivals_lose_few_readings_on_a_grid_no_finer_than_needed():
    times = np.cumsum(np.random.default_rng(1).exponential(10, 2000))
    period = estimate_period(times)
    chosen, coarser = StepGrid(times[0], period), StepGrid(times[0], 1.5 * period)
    lost = [sum(grid.place(time) is None for time in times) for grid in (chosen, coarser)]
    assert lost[0] <= 0.02 * 2000 < lost[1]


@given(st.lists(st.floats(0, 90), max_size=100))
def test_steps_rise_and_stay_near_their_times_and_every_loss_is_counted(times):
    grid = StepGrid(0, 1)
    kept = [(step, time) for time in times if (step := grid.place(time)) is not None]
    assert all(abs(step - time) <= 1.25 for step, time in kept)
    assert (np.diff([step for step, _ in kept]) > 0).all()
    assert len(kept) + grid.tally.total() == len(times)


def test_a_live_grid_counts_each_loss_by_its_cause():
    grid = StepGrid(NOW, 1)
    times = [NOW, NOW, NOW + 0.001, 0, NOW + 2, NOW + 1, YEAR_2099, NOW + 3]
    assert [grid.place(time) for time in times] == [0, None, None, None, 2, None, None, 3]
    assert grid.tally == {
        "repeated timestamp": 1,
        "merged into the step before": 1,
        "wild timestamp": 2,
        "timestamp out of order": 1,
    }


@pytest.mark.parametrize("after", [0, NOW - 3600, YEAR_2099])
def test_a_lasting_jump_costs_a_live_stream_two_readings(after):
    grid = StepGrid(NOW, 1)
    times = [NOW, NOW + 1, *range(after, after + 4)]
    assert [grid.place(time) for time in times] == [0, 1, None, None, 4, 5]


@pytest.mark.parametrize("period", [1, 3600])
@pytest.mark.parametrize("wild", [0, YEAR_2099])
@pytest.mark.parametrize("at", [0, 4, 9])
def test_one_wild_timestamp_costs_a_file_one_row(read, period, wild, at):
    log = read(table([wild if k == at else NOW + k * period for k in range(10)]))
    assert log.tally == {"wild timestamp": 1}
    assert (log.series[0].period, log.series[0].length) == (period, 10 if at == 4 else 9)


def test_a_timestamp_an_hour_ahead_does_not_cost_a_file_the_hour(read):
    log = read(table([0, 1, 3602, 3, 4, 5]))
    assert (log.series[0].steps.tolist(), log.tally) == (
        [0, 1, 3, 4, 5],
        {"timestamp out of order": 1},
    )


def test_two_readings_in_one_tick_before_a_skipped_tick_are_both_kept(read):
    assert read(table([0, 1, 2, 2, 4, 5])).series[0].steps.tolist() == [0, 1, 2, 3, 4, 5]


def test_a_row_without_a_reading_takes_no_step_from_one_with(read):
    (series,) = read("time,v\n0,\n10,1\n19,\n20,2\n30,3\n40,\n").series
    assert (series.steps.tolist(), series.length) == ([1, 2, 3], 5)


def test_a_lasting_jump_in_a_file_is_refused_at_its_line(read):
    with pytest.raises(InputError, match=r"line 6: the time jumps .* --period"):
        read(table([*range(NOW, NOW + 4), *range(NOW + 10**8, NOW + 10**8 + 9)]))


def test_gaps_that_are_each_allowed_are_limited_in_total(read):
    with pytest.raises(InputError, match="gaps add up"):
        read(table([900_000 * (k // 5) + k for k in range(100)]))


def test_a_merged_row_fills_what_its_step_lacks_and_keeps_its_own_reading(read):
    (series,) = read("time,a,b\n0,1.5,2\n10,3,\n10,4,5\n20,6,7\n30,8,9\n").series
    assert series.readings[1].tolist() == [3, 5]
    assert (series.merged_steps.tolist(), series.merged_readings.tolist()) == ([1], [[4, 5]])
