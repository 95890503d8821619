"""A range of a recording is the whole export cut to it, at the cost of the range alone."""

import shutil
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pytest

import hushlink
from fusion_center.storage import replay
from protocol.encoding.messages import Gone
from protocol.errors import InputError
from protocol.geo.frame import Frame
from protocol.holding import Holding
from protocol.model import Model
from tests import bench
from tests.bench import hello
from tests.recorded import record

FIXTURES = Path(__file__).parents[2] / "fixtures"
START = 1.7e9  # 2023-11-14 22:13:20
TERMS = bench.contract(alpha=8.0)
LEVEL = bench.contract(model=Model(A=[[1]], Q=[[1]], H=[[1]], R=[[1]]), period=2.0, alpha=4.0)
SLOW = bench.contract(model=Model(A=[[1]], Q=[[1e-3]], H=[[1]], R=[[1]]), alpha=0.5, beta=2.0)


def session(steps, terms=TERMS, *, holes=(), at=0.0, sensor="", **fields):
    readings = bench.target(steps, model=terms.model, sensor=sensor)[1]
    for hole in holes:
        readings[hole] = np.nan
    return [hello(terms, start=START + at, **fields), *bench.transmit(terms, readings)]


def with_a_loss():
    sent = session(700)
    return [[*sent[:90], Gone(before=120), *sent[121:]]]


CASES = {
    "plain": lambda: [session(700)],
    "dropouts": lambda: [session(700, holes=[np.s_[::7], np.s_[300:500], np.s_[520:690, 0]])],
    "a loss": with_a_loss,
    "restarts": lambda: [
        session(100, at=130 * i, session=i, frame=Frame(latitude=50 + i / 1e3, longitude=8))
        for i in range(7)
    ],
    "years apart": lambda: [session(400), session(400, at=1e8, session=1)],
    "repeated times": lambda: [session(400), session(400, at=100, session=1)],
    "a new model": lambda: [session(400), session(300, LEVEL, at=500, session=1)],
    "fused": lambda: [
        session(700, name="a", track="t", sensor="a"),
        session(700, name="b", track="t", sensor="b", holes=[np.s_[100:600]]),
        session(400, name="c", track="t", sensor="c"),
    ],
    "a slow filter": lambda: [session(1500, SLOW)],
}


def assert_cut(path, ranges, **options):
    whole = list(hushlink.read_recording(path, **options))
    times = sorted(estimate.time for estimate in whole)
    for shares in ranges:
        since, until = (round(times[int(share * (len(times) - 1))], 6) for share in shares)
        cut = [e for e in whole if since <= round(e.time, 6) <= until]
        part = list(hushlink.read_recording(path, since=since, until=until, **options))
        labels = [[(e.track, e.step, e.time, e.status) for e in each] for each in (part, cut)]
        assert labels[0] == labels[1]
        for ours, theirs in zip(part, cut, strict=True):
            std = np.sqrt(theirs.cov.diagonal())
            assert (np.abs(ours.mean - theirs.mean) <= 1e-8 * std).all()
            assert (np.abs(ours.cov - theirs.cov) <= 1e-8 * np.outer(std, std)).all()


@pytest.mark.parametrize("case", ["plain", "repeated times", "a new model"])
def test_a_range_is_the_whole_export_cut_to_it(tmp_path, case):
    assert_cut(record(tmp_path / "r.db", *CASES[case]()), [(0.55, 0.7), (1, 1)])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "options", [{}, {"smooth": True}, {"estimator": "sebkf"}], ids=["plain", "smooth", "sebkf"]
)
def test_so_it_is_whatever_befell_the_track(tmp_path, case, options):
    ranges = [(0, 0.02), (0.45, 0.52), (0.66, 0.68), (0.84, 0.9), (0.97, 1)]
    assert_cut(record(tmp_path / "r.db", *CASES[case]()), ranges, **options)


@pytest.mark.slow
@pytest.mark.parametrize("smooth", [False, True])
def test_so_it_is_where_events_were_held_and_some_packets_lost(tmp_path, smooth):
    sent = session(1500, TERMS.held(Holding(max_delay=15)), holes=[np.s_[::7], np.s_[700:800]])
    path = record(tmp_path / "r.db", [*sent[:30], Gone(before=33), *sent[34:]])
    assert_cut(path, [(0.3, 0.42), (0.5, 0.56), (0.97, 1)], smooth=smooth)


def test_so_it_is_for_an_estimator_that_draws_random_numbers(tmp_path):
    terms = bench.contract(alpha=1.0, predictor="sod", model=LEVEL.model)
    assert_cut(record(tmp_path / "r.db", session(90, terms)), [(0.9, 1)], estimator="sampling")


@pytest.mark.parametrize("name", ["recording_v1.db", "recording_v1_clocks.db"])
def test_so_it_is_in_a_released_recording(tmp_path, name):
    assert_cut(shutil.copy(FIXTURES / name, tmp_path), [(0.3, 0.8)], estimator="sebkf")


@pytest.mark.parametrize("options", [{}, {"smooth": True}, {"estimator": "sebkf"}])
def test_a_range_reads_no_more_of_a_long_recording_than_of_a_short(tmp_path, monkeypatch, options):
    decoded, decode = [], replay.decode
    monkeypatch.setattr(replay, "decode", lambda p: decoded.append(p) or decode(p))
    first, event, *_ = session(1, LEVEL)
    counts = []
    for steps in (400, 8000):
        events = [event._replace(seq=step, step=step) for step in range(steps)]
        path, since = record(tmp_path / f"{steps}.db", [first, *events]), START + steps
        decoded.clear()
        assert (
            len(list(hushlink.read_recording(path, since=since, until=since + 9, **options))) == 5
        )
        counts.append(len(decoded))
    assert counts[1] < 1.5 * counts[0]  # for 20 times the messages


@pytest.mark.parametrize(
    "since",
    [
        "2023-11-14T22:13:22.000Z",
        "2023-11-14 22:13:22",
        "2023-11-15T00:13:22+02:00",
        "1700000002",
        np.int64(1700000002),
        datetime(2023, 11, 14, 22, 13, 22, tzinfo=UTC),
    ],
)
def test_a_time_may_be_given_in_many_ways(tmp_path, since):
    path = record(tmp_path / "r.db", session(4))
    rows = hushlink.read_recording(path, since=since, until=date(2023, 11, 15))
    assert [estimate.step for estimate in rows] == [2, 3]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"since": "yesterday"}, "since.* is 'yesterday': give a time such as"),
        ({"until": "nan"}, "until.* is 'nan'"),
        ({"since": "2024-02-01", "until": "2024-01-01"}, "since.* is later than .*until"),
    ],
)
def test_a_range_that_makes_no_sense_is_refused(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        list(hushlink.read_recording(tmp_path / "r.db", **times))


def test_a_range_with_no_steps_is_warned_of(tmp_path, caplog):
    assert not list(hushlink.read_recording(record(tmp_path / "r.db", session(4)), until=5))
    assert "no step in that range" in caplog.text
