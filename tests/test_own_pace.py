"""Sources with bursts and long pauses, through real sensors and a real center in virtual time."""

import io
import re
from collections import defaultdict
from functools import partial

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hushlink
from hushlink.config import Config
from hushlink.sending.plan import plan_series, terms_for
from hushlink.sending.sources import load_log
from sensor_node.delivery.outlets import LinesOutlet
from sensor_node.live import LiveSensor
from sensor_node.node import Node
from sensor_node.sources.steps.clock import HostTime
from tests.commands import run
from tests.sensor_node.sources.live import table
from tests.virtual import NOW, DeskNode, Site


class PausingNode(DeskNode):
    def pause(self):
        self._send(self._transmitter.pause())

    def repeat(self, values, most):
        return self._transmitter.repeat(np.array(values, float), most)

    def push_values(self, step, *rows):
        """For columns whose values are their own numbers."""
        self.push(step, np.array(rows[0] if len(rows) == 1 else rows))


def configured(**keys):
    return Config().with_settings({"name": "s", **keys}, "trigger", "source", "sensor")


def live(config, names=("v",)):
    site = Site()
    terms, node = partial(terms_for, config, names), partial(PausingNode, site)
    return site, LiveSensor(
        config.sensor, terms, config.source.period, glimpse=True, make_node=node
    )


def give(site, sensor, time, *values, now=None):
    site.now = now = time if now is None else now
    sensor.tick(now)
    sensor.take(NOW + time, np.array(values, dtype=float), HostTime(now, NOW + now, 1.0))


def replayed(text, config):
    site = Site()
    plan = plan_series(load_log(io.StringIO(text), config).series[0], config)
    node = DeskNode(site, plan.terms, plan.settings)
    for step, reading in plan.pushes():
        node.push(step, reading)
    node.end()
    return site


def shown(site, path):
    """The estimate of the first column by the seconds after NOW, or None where it is unknown."""
    rows = site.export(path / "r.db")
    return [(round(e.time - NOW, 3), None if e.status == "unknown" else e.mean[0]) for e in rows]


LINKS = {
    "plain": {"tolerance": 1},
    "held": {"tolerance": 1, "max_delay": 600},
    "polyline": {"tolerance": 1, "max_delay": 600, "polyline": True},
    "named": {"tolerance": {"v": 1}, "limit": {"v": 0.25}},
}
gaps = st.sampled_from([10, 10, 10, 10, 9, 11, 0.001, 0.5, 2, 4, 7, 45, 300])
changes = st.sampled_from([0, 0.1, -0.1, 0.6, -0.6, 1.5, -1.5, 30, -30])
arrivals = st.lists(st.tuples(gaps, changes), min_size=5, max_size=40)


@pytest.mark.slow
@settings(max_examples=150, phases=[Phase.generate])
@given(
    rows=arrivals,
    link=st.sampled_from(list(LINKS)),
    way=st.sampled_from(["file", "cat", "paced"]),
    period=st.sampled_from([None, 10, 30]),
    stands_for=st.sampled_from([None, 60]),
)
def test_every_row_is_within_its_tolerance_or_on_a_step_that_is_not_vouched_for(
    tmp_path_factory, rows, link, way, period, stands_for
):
    # A regular start, as a file that is nothing but bursts is rightly refused.
    times, values = np.cumsum([(10, 0.1)] * 150 + rows, axis=0).round(3).T.tolist()
    config = configured(period=period, stands_for=stands_for, **LINKS[link])
    if way == "file":
        site = replayed(table(times, np.subtract(values, 15)), config)
    else:
        site, sensor = live(config)
        for time, value in zip(times, values, strict=True):
            give(site, sensor, time, value - 15, now=time if way == "paced" else 0)
        sensor.finish()
    steps = shown(site, tmp_path_factory.mktemp("pace"))
    # Rows keep their order, so each is on the step of the row before it or on a later one.
    at = 0
    for time, value in zip(times, np.subtract(values, 15), strict=True):
        reach = (1.25 if way == "file" else 2.5) * (period or 10) + 0.01
        while abs(steps[at][0] - time) > reach or not stands(steps[at][1], value, link):
            at += 1
            assert at < len(steps), (time, value)
    assert sum(estimate is not None for _, estimate in steps) >= 50


def stands(estimate, value, link):
    if estimate is None:
        return True
    same_side = link != "named" or (estimate > 0.25) == (value > 0.25)
    return abs(estimate - value) <= 1.0001 and same_side


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("way", ["file", "pipe"])
def test_rows_that_share_a_step_are_all_within_the_tolerance_or_it_is_unknown(tmp_path, way, link):
    rng = np.random.default_rng(3)
    values = (
        5 + np.cumsum(rng.normal(0, 0.2, 400)).clip(-3) + 30 * (np.arange(400) % 97 == 50)
    ).round(2)
    config = configured(period=10, **LINKS[link])
    if way == "file":
        site = replayed(table(range(400), values), config)
    else:
        site, sensor = live(config)
        for time, value in enumerate(values):
            give(site, sensor, time, value, now=0)
        sensor.finish()
    by_step = defaultdict(list)
    for time, value in enumerate(values):
        by_step[10 * ((time + 5) // 10)].append(value)
    for time, estimate in shown(site, tmp_path):
        spread = np.ptp(by_step[time])
        assert spread > 1.4 if estimate is None else np.abs(by_step[time] - estimate).max() <= 1
        del by_step[time]
    assert not by_step


@pytest.mark.parametrize("way", ["file", "cat", "paced"])
@pytest.mark.parametrize("offset", [3, 21, 29])
def test_a_learned_period_keeps_a_lone_spike_at_its_time(tmp_path, way, offset):
    rows = sorted([(60 * k, 5.5) for k in range(80)] + [(3600 + offset, 31)])
    config = configured(tolerance=1)
    if way == "file":
        site = replayed(table(*zip(*rows, strict=True)), config)
    else:
        site, sensor = live(config)
        for time, value in rows:
            give(site, sensor, time, value, now=time if way == "paced" else 0)
        sensor.finish()
    vouched = np.array([row for row in shown(site, tmp_path) if row[1] is not None])
    assert vouched[:, 1] == pytest.approx([value for _, value in rows], abs=1)
    assert vouched[:, 0] == pytest.approx([time for time, _ in rows], abs=offset / 2)


@pytest.mark.parametrize("period", [1, 5])
def test_a_quiet_source_stands_until_its_reading_expires_and_is_then_unknown(tmp_path, period):
    site, sensor = live(configured(tolerance=1, period=period, stands_for=60))
    give(site, sensor, 0, 7)
    status = {}
    for now in range(1, 100):
        site.now = now
        sensor.tick(now)
        status[now] = site.desk.live(now).status
    assert "unknown" not in [status[now] for now in range(1, 61)]
    assert {status[now] for now in range(62 + 2 * period, 100)} == {"unknown"}
    give(site, sensor, 100, 9)
    sensor.finish()
    known = {time: round(value) for time, value in shown(site, tmp_path) if value is not None}
    assert known == dict.fromkeys(range(0, 61, period), 7) | {100: 9}


@pytest.mark.parametrize("way", ["file", "pipe"])
def test_a_reported_fault_ends_a_reading_and_an_empty_cell_does_not(tmp_path, way):
    config = configured(tolerance=1, period=10, stands_for=100)
    if way == "file":
        site = replayed(table([0, 20, 40, 70], [7.5, "", "ERROR", 9.5]), config)
    else:
        site, sensor = live(config)
        for time, value in zip([0, 20, 40, 70], [7.5, np.nan, np.inf, 9.5], strict=True):
            give(site, sensor, time, value)
        sensor.finish()
    assert [time for time, value in shown(site, tmp_path) if value is not None] == [
        0,
        10,
        20,
        30,
        70,
    ]


def test_a_bounce_of_a_source_without_times_keeps_its_changes_and_its_steps(tmp_path):
    site, sensor = live(configured(tolerance=1, stands_for=600))
    changes = {0: 0, 50: 10, 50.01: 0, 80: 20}
    for now in sorted({*range(81), *changes}):
        sensor.tick(now)
        if now in changes:
            sensor.take(None, np.array([changes[now]], float), HostTime(now, NOW + now, 0.01))
    sensor.finish()
    times, values = zip(*shown(site, tmp_path), strict=True)
    assert times == tuple(range(81))
    assert values == pytest.approx([0] * 50 + [10] + [0] * 29 + [20], abs=1)


@pytest.mark.parametrize("paced", [False, True])
def test_a_wild_first_fix_does_not_keep_the_tracks_map(tmp_path, paced):
    config, site = configured(tolerance=10, period=1), Site()
    sensor = LiveSensor(
        config.sensor,
        partial(terms_for, config, ("east", "north")),
        1,
        geographic=True,
        glimpse=True,
        make_node=partial(DeskNode, site),
    )
    fixes = [(22.54, 114.05)] * 3 + [(48.1 + k / 1e4, 11.3) for k in range(9)]
    for time, fix in enumerate(fixes):
        give(site, sensor, time, *fix, now=time * paced)
    sensor.finish()
    rows = site.export(tmp_path / "r.db")
    assert np.array([(row.latitude, row.longitude) for row in rows]) == pytest.approx(
        np.array(fixes), abs=1.5e-4
    )
    assert abs(rows[-1].mean[0]) < 10


@pytest.mark.parametrize(
    ("latitudes", "origin"),
    [([22.5] * 30 + [48, 48.001], 48), ([48, 48.001, 22.5, 48.002, 48.003, 48.004], 48)],
)
def test_a_files_map_is_centred_on_its_first_sound_fix(latitudes, origin):
    text = table(range(len(latitudes)), latitudes, [11] * len(latitudes), header="time,lat,lon")
    assert load_log(io.StringIO(text), configured()).series[0].frame.latitude == origin


def test_the_warning_of_shared_steps_says_that_they_may_be_unknown():
    log = load_log(io.StringIO(table(range(40), [0, 9] * 20)), configured(period=4))
    assert any("too far apart is unknown; a shorter --period" in line for line in log.warnings)


def test_each_column_stands_for_its_own_time():
    text = table(range(0, 60, 10), [1.5] * 6, [20, "", "", "", "", 21], header="time,a,b")
    config = configured(columns=["a"], stands_for={"b": 25})
    (series,) = load_log(io.StringIO(text), config).series
    assert np.nan_to_num(series.readings[:, 1]).tolist() == [20, 20, 20, 0, 0, 21]


def test_a_row_that_comes_after_its_step_was_sent_is_not_lost(tmp_path):
    site, sensor = live(configured(tolerance=1, period=1, stands_for=600))
    give(site, sensor, 0, 0)
    for now in range(1, 40):
        sensor.tick(now)
    for time, value in [(10, 10), (12, 0), (14, 20)]:
        give(site, sensor, time, value, now=40)
    sensor.finish()
    assert [value for _, value in shown(site, tmp_path)[-5:]] == pytest.approx(
        [10, 10, 0, 0, 20], abs=1
    )


@pytest.mark.parametrize("stands_for", [600, 20])
@pytest.mark.parametrize("first_late", [0.2, 10.3, 30])
def test_late_rows_replace_the_steps_that_were_sent_without_them(tmp_path, first_late, stands_for):
    site, sensor = live(configured(tolerance=1, period=1, stands_for=stands_for))
    give(site, sensor, 0, 0)
    rows = [(first_late, 10, 40), (33, 20, 40), (45, 30, 90), (60, 40, 90)]
    for now in range(1, 95):
        site.now = now
        sensor.tick(now)
        for time, value, _ in (row for row in rows if row[2] == now):
            give(site, sensor, time, value, now=now)
    sensor.finish()
    steps = {0: 0} | {max(1, round(time)): value for time, value, _ in rows}
    history = shown(site, tmp_path)
    assert [time for time, _ in history] == list(range(len(history))) and len(history) > 60
    for time, value in history:
        read = max(step for step in steps if step <= time)
        if time - read < stands_for:
            assert value == pytest.approx(steps[read], abs=1)
        elif time - read > stands_for:
            assert value is None
    part = hushlink.read_recording(tmp_path / "r.db", since=NOW + 5, until=NOW + 50)
    assert [round(row.time - NOW) for row in part] == list(range(5, 51))


@pytest.mark.parametrize("stands_for", [600, 15])
def test_a_lone_late_row_and_the_punctual_one_after_it_are_sent_without_waiting_for_more(
    tmp_path, stands_for
):
    site, sensor = live(configured(tolerance=1, period=1, stands_for=stands_for))
    rows = {now: (now, 0) for now in range(0, 50, 10)} | {70: (60, 10), 100: (100, 20)}
    for now in range(110):
        site.now = now
        sensor.tick(now)
        if now in rows:
            give(site, sensor, *rows[now], now=now)
    history = dict(shown(site, tmp_path))
    assert [history[60], history[100]] == pytest.approx([10, 20], abs=1) and not sensor.skipped


@pytest.mark.slow
@pytest.mark.parametrize(("stands_for", "last"), [(600, 99), (35, 99), (15, 99), (600, 41)])
def test_late_rows_on_a_one_way_link_count_from_the_first_step_that_was_not_sent(
    tmp_path, capsys, stands_for, last
):
    file = tmp_path / "s.toml"
    file.write_text(
        f'[source]\ncolumns = ["v"]\nperiod = 1\nstands_for = {stands_for}\n'
        '[trigger]\ntolerance = 1\n[sensor]\nname = "s"\nconnect = "-"\n'
    )
    config, site = Config.load(file), Site()
    terms, node = partial(terms_for, config, ("v",)), partial(Node, outlet=LinesOutlet(), live=True)
    sensor = LiveSensor(config.sensor, terms, 1, glimpse=True, make_node=node)
    rows = {0: [(0, 0)], 40: [(10, 10), (12, 20)]}
    for now in range(last):
        sensor.tick(now)
        for row in rows.get(now, []):
            give(site, sensor, *row, now=now)
    sensor.finish()
    sensor.node.close()
    center = "center --bind :0 --listen - --contracts", tmp_path, "--record", tmp_path / "r.db"
    assert "dropped: none" in run(*center, input=capsys.readouterr().out).stdout
    history = list(hushlink.read_recording(tmp_path / "r.db"))
    assert np.diff([row.time for row in history]) == pytest.approx(1)
    later = [row.mean[0] for row in history[39:] if row.status != "unknown"]
    assert later == pytest.approx([20] * len(later), abs=1)
    assert bool(later) == (last > 41 and 12 + stands_for > 39)


@pytest.mark.parametrize("paced", [False, True])
def test_the_heartbeat_and_the_dropout_count_rows_and_not_fine_steps(paced):
    config = configured(tolerance=1, period=2)
    plan = plan_series(
        load_log(io.StringIO(table(range(0, 3600, 120), [5.5] * 30)), config).series[0], config
    )
    sessions = []

    def terms(*arguments, **keywords):
        sessions.append(terms_for(config, ("v",), *arguments, **keywords))
        return sessions[-1]

    site = Site()
    sensor = LiveSensor(config.sensor, terms, 2, glimpse=True, make_node=partial(DeskNode, site))
    for time in range(0, 3600, 120):
        give(site, sensor, time, 5.5, now=time * paced)
    sensor.finish()
    for one in (plan.terms, sessions[-1]):
        assert (one.contract.max_silence, one.max_dropout) == (6000, 600)


RNG = np.random.default_rng(0)
DOOR = np.cumsum(np.column_stack([RNG.uniform(300, 3000, 30), RNG.uniform(10, 40, 30)])).round()
PATTERNS = {
    "on change": (table(DOOR, [1, 0] * 30), "on change"),
    "two intervals": (
        table(np.cumsum([15] * 50 + [300] * 20), RNG.random(70)),
        "two intervals.* 330$",
    ),
    "a slow column": (
        table(
            range(60),
            RNG.random(60),
            [k if k % 20 == 0 else "" for k in range(60)],
            header="time,a,b",
        ),
        "give --column a --stands-for b=22$",
    ),
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_suggested_stands_for_leaves_no_step_unknown_and_nothing_is_falsely_warned_of(pattern):
    text, words = PATTERNS[pattern]
    log = load_log(io.StringIO(text), configured())
    (advice,) = (line for line in log.advice if "--stands-for" in line)
    assert re.search(words, advice) and not log.warnings
    seconds = float(re.split("[ =]", advice)[-1])
    (series,) = load_log(io.StringIO(text), configured(stands_for=seconds)).series
    assert len(series.steps) == series.length and not np.isnan(series.readings).any()


def test_outages_of_a_regular_source_are_not_taken_for_its_pace():
    times = np.cumsum([10] * 100 + [5000] + [10] * 100 + [900] + [10] * 50)
    log = load_log(io.StringIO(table(times, 5 + RNG.random(len(times)))), configured())
    assert not log.advice


def test_a_long_pause_of_an_irregular_source_is_not_taken_for_a_change_of_the_clocks():
    clocks = ["00:02", "00:31", "00:33", "01:40", "01:44", "03:01"]  # they change at 01:00 UTC
    text = "time,v\n" + "".join(f"2026-03-29 {clock}:00,1.5\n" for clock in clocks)
    assert not load_log(io.StringIO(text), configured()).warnings
