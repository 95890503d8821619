"""Whatever a source's clock does, no exported row passes off a reading as another time's."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sensor_node.sources import SourceOptions, read_log
from tests.virtual import NOW, TOLERANCE, Site

pytestmark = pytest.mark.slow
# A case is a handful of faults already, and shrinking one takes minutes.
cases = settings(max_examples=50, phases=[Phase.generate])

ROWS, APART = 60, 7  # rows from one fault to the next, so that each can be told for what it is
PERIOD = 10.0

jumps = st.sampled_from([3, 8, 60, 360]) | st.integers(3, 100)
signed = jumps | jumps.map(lambda steps: -steps)
wild = st.sampled_from([-NOW / PERIOD, NOW / PERIOD])
stray = st.tuples(st.just("stray"), signed | wild)
repeat = st.tuples(st.just("repeat"), st.integers(1, 5))
stall = st.tuples(st.sampled_from(["gap", "delay"]), jumps)
step = st.tuples(st.just("step"), signed)


def faults(*kinds):
    return st.lists(st.one_of(*kinds, st.just(("none", 0))), min_size=1, max_size=7)


class Sent(NamedTuple):
    now: float
    stamp: float
    value: float
    stray: bool = False


def signal(seed):
    """Calm stretches, which are withheld, between jumps of many tolerances."""
    rng = np.random.default_rng(seed)
    jumps = (rng.random(6000) < 0.3) * rng.choice([-20.0, 20.0], 6000)
    return (np.cumsum(jumps) + rng.uniform(-0.2, 0.2, 6000)).round(3).tolist()


def damaged(levels, faults):
    """The rows of a source that reads `levels`, one a period."""
    rows, k, offset, blocked = [], 0, 0.0, 0.0
    due = {APART * (i + 1): fault for i, fault in enumerate(faults)}
    for row in range(ROWS):
        kind, size = due.get(row, ("none", 0))
        k += size if kind == "gap" else 0
        offset += size * PERIOD * (kind == "step")
        if kind == "delay":
            blocked = max(blocked, (k + size) * PERIOD)
        now = max(k * PERIOD, blocked)
        if kind == "repeat":
            rows += [old._replace(now=now) for old in rows[-size:]]
        stamp = NOW + k * PERIOD + offset + size * PERIOD * (kind == "stray")
        rows.append(Sent(now, stamp, levels[k], kind == "stray"))
        k += 1
    return rows


def exported(folder, sources, paced, period):
    site, track = Site(), "track" if len(sources) > 1 else None
    sensors = [site.sensor(f"s{i}", period, track) for i in range(len(sources))]
    rows = [(row, sensor) for own, sensor in zip(sources, sensors, strict=True) for row in own]
    for row, sensor in sorted(rows, key=lambda pair: pair[0].now):
        site.give(sensor, row.now if paced else row.now * 1e-6, row.stamp, row.value)
    for sensor in sensors:
        sensor.finish()
    rows = site.export(folder / "r.db")
    return [row for row in rows if row.status != "unknown"], sensors


def sound(rows):
    readings = defaultdict(set)
    for row in rows:
        if not row.stray:
            readings[row.stamp].add(row.value)
    return readings


def near(estimate, values):
    return any(abs(estimate.mean[0] - value) <= 1.01 * TOLERANCE for value in values)


common = {"seed": st.integers(0, 99), "paced": st.booleans()}
periods = st.sampled_from([PERIOD, None])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return lambda: tmp_path_factory.mktemp("clock")


@cases
@given(faults=faults(stray, repeat, stall, step), period=periods, **common)
def test_a_lone_sensors_rows_keep_their_own_times(folder, faults, period, seed, paced):
    rows = damaged(signal(seed), faults)
    estimates, _ = exported(folder(), [rows], paced, period)
    readings = sound(rows)
    assert all(near(estimate, readings[estimate.time]) for estimate in estimates)
    # A clock that is set back by a few steps may cost the rows that it takes to catch up.
    set_back = sum(kind == "step" and size < 0 for kind, size in faults)
    assert len({e.time for e in estimates}) >= len([t for t in readings if readings[t]]) - set_back


@cases
@given(first=faults(stray, repeat, stall), second=faults(stray, repeat, stall), **common)
def test_two_sensors_of_a_track_are_fused_at_the_right_times(folder, first, second, seed, paced):
    levels = signal(seed)
    sources = [damaged(levels, first), damaged(levels, second)]
    estimates, _ = exported(folder(), sources, paced, PERIOD)
    readings = sound(sources[0] + sources[1])
    assert [estimate.time for estimate in estimates] == sorted(readings)
    assert all(near(estimate, readings[estimate.time]) for estimate in estimates)


@cases
@given(
    error=signed | wild.filter(lambda e: e > 0),
    at=st.integers(1, 40),
    rest=faults(stray, repeat),
    **common,
)
def test_a_clock_that_is_set_right_rejoins_its_track_at_once(folder, error, at, rest, seed, paced):
    levels = signal(seed)
    good, late = damaged(levels, rest), damaged(levels, [])
    late[:at] = [row._replace(stamp=row.stamp + error * PERIOD) for row in late[:at]]
    if error * PERIOD == NOW:  # too far apart to be admitted, unless both are
        good[:5] = [row._replace(stamp=row.stamp + NOW) for row in good[:5]]
        late, at = good[:5] + damaged(levels, [])[5:], 5
    estimates, _ = exported(folder(), [good, late], paced, PERIOD)
    readings = sound(damaged(levels, []))
    since = [e for e in estimates if late[at].stamp <= e.time <= late[-1].stamp]
    assert {e.time for e in since} >= {row.stamp for row in late[max(at, 5) + 2 :]}
    assert all(near(estimate, readings[estimate.time]) for estimate in since)


@cases
@given(faults=faults(stray, repeat, stall), period=periods, **common)
def test_a_pipe_keeps_the_rows_that_a_file_keeps(folder, faults, period, seed, paced):
    rows, path = damaged(signal(seed), faults), folder() / "log.csv"
    path.write_text("time,level\n" + "".join(f"{row.stamp},{row.value}\n" for row in rows))
    log = read_log(path, SourceOptions(period=period))
    (series,) = log.series
    estimates, (sensor,) = exported(path.parent, [rows], paced, period)
    assert [e.time for e in estimates] == (series.start + series.steps * series.period).tolist()
    assert all(map(near, estimates, series.readings))
    assert sensor.skipped.total() == log.tally.total()
