"""A file and a pipe put the same rows on the same steps, except where only a file can see ahead."""

import numpy as np
import pytest

from protocol.errors import InputError
from tests.sensor_node.sources.live import from_file, from_pipe, table

# Each case gives the rows' times in steps, and the step that each row belongs on, if any.
CASES = {
    "regular": (range(12), range(12)),
    "a gap": ([0, 1, 2, 3, 9, 10, 11, 12], [0, 1, 2, 3, 9, 10, 11, 12]),
    "a doubled time before a skipped one": ([0, 1, 2, 3, 3, 5, 6, 7], range(8)),
    "a doubled time with no step to spare": ([0, 1, 2, 3, 3, 4, 5, 6], [0, 1, 2, 3, None, 4, 5, 6]),
    "two swapped rows": ([0, 1, 2, 4, 3, 5, 6, 7], [0, 1, 2, 4, 3, 5, 6, 7]),
    "two swapped rows after a gap": ([0, 1, 2, 9, 8, 10, 11, 12], [0, 1, 2, 9, 8, 10, 11, 12]),
    "a row three steps early": ([0, 1, 2, 6, 3, 4, 5, 7, 8], [0, 1, 2, 6, 3, 4, 5, 7, 8]),
    "a stray ahead": ([0, 1, 2, 63, 4, 5, 6, 7], [0, 1, 2, None, 4, 5, 6, 7]),
    "a stray behind": ([0, 1, 2, 3, -56, 5, 6, 7], [0, 1, 2, 3, None, 5, 6, 7]),
    "a clock set forward": ([0, 1, 2, 3, 364, 365, 366, 367], [0, 1, 2, 3, 364, 365, 366, 367]),
    "jitter": ([0, 1.2, 1.8, 3.3, 3.7, 5, 6.1, 7], range(8)),
}


@pytest.mark.parametrize("paced", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_pipe_places_rows_as_a_file_does(case, paced):
    times, steps = CASES[case]
    text = table([10 * t for t in times], np.arange(len(times)) + 0.5)
    expected = sorted((10 * step, [k + 0.5]) for k, step in enumerate(steps) if step is not None)
    arrivals = 10 * np.arange(len(times)) if paced else None
    assert from_file(text, period=10) == from_pipe(text, arrivals, period=10) == expected


def test_an_extra_row_does_not_push_the_later_ones_off_their_times():
    text = table([0, 10, 20, 23, 30, 40, 50], [0.5, 1, 2, 2.25, 3, 4, 5])
    expected = [(0, [0.5]), *((10 * k, [k]) for k in range(1, 6))]
    assert from_file(text, period=10) == from_pipe(text, period=10) == expected
    assert from_pipe(text, [0, 10, 20, 23, 30, 40, 50], period=10) == expected


def test_a_long_period_thins_a_file_and_a_pipe_alike():
    text = table(range(40), np.arange(40) + 0.5)
    expected = [(0, [0.5]), *((10 * k, [10 * k - 4.5]) for k in range(1, 5))]
    assert from_file(text, period=10) == from_pipe(text, period=10) == expected


@pytest.mark.parametrize("period", [None, 60])
@pytest.mark.parametrize("apart", [0, 0.002])
@pytest.mark.parametrize("paced", [False, True])
def test_rows_of_one_moment_are_joined(paced, apart, period):
    times = np.add.outer(60 * np.arange(8), [0, apart]).ravel()
    a, b = ([k + 0.5 if k % 2 == side else "" for k in range(16)] for side in (0, 1))
    text = table(times, a, b, header="time,a,b")
    expected = [(60 * k, [2 * k + 0.5, 2 * k + 1.5]) for k in range(8)]
    piped = from_pipe(text, times if paced else None, period=period)
    assert from_file(text, period=period) == piped == expected


@pytest.mark.parametrize(("latitude", "first"), [(48.0, 2), (0.001, 0)])
def test_first_fixes_of_zero_zero_are_a_place_only_on_a_track_that_is_near_it(latitude, first):
    text = table(range(6), [0, 0] + [latitude] * 4, [0] * 6, header="time,lat,lon")
    assert from_file(text) == from_pipe(text) == from_pipe(text, range(6))
    assert [time for time, _ in from_file(text)] == list(range(first, 6))


def test_a_receiver_that_only_says_zero_zero_has_no_reading():
    with pytest.raises(InputError, match="no row holds a reading"):
        from_file(table(range(6), [0] * 6, [0] * 6, header="time,lat,lon"), columns=["lat", "lon"])


def test_after_a_clock_is_set_back_only_a_file_can_leave_out_the_overlap():
    times = [*range(40), *range(37, 60)]
    text = table(times, np.arange(63) + 0.5)
    stated = [(time, [k + 0.5]) for k, time in enumerate(times)]
    assert from_pipe(text) == stated
    assert from_file(text) == stated[:40] + stated[43:]


def test_only_a_file_can_sort_in_a_row_that_comes_after_later_ones_were_sent():
    times = [0, 1, 2, 4, 5, 6, 7, 3, 8]
    text = table(times, np.add(times, 0.5))
    assert from_file(text) == [(time, [time + 0.5]) for time in range(9)]
    assert from_pipe(text, [*times[:7], 7, 8]) == [(t, [t + 0.5]) for t in range(9) if t != 3]
