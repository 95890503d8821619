"""Confirmed estimates depend on the messages alone, and on no more than those prove."""

import math
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fusion_center.estimators.evidence import Status, Witness
from fusion_center.links.journal import Journal
from fusion_center.storage.rebuild import rebuild
from fusion_center.storage.recording import Recording
from fusion_center.tracks.feed import Feed
from hushlink.harness.history import History
from protocol.encoding.codec import encode
from protocol.encoding.messages import Notice, Reason
from tests import bench
from tests.test_tolerance import contract

SIZES = [{"alpha": 49.0}, {"tolerance": 7.0}]
every_size = pytest.mark.parametrize("size", SIZES, ids=str)


def jump_at_40(missing):
    readings = np.zeros((50, 2))
    readings[40:, 0] = 100
    readings[41:45, missing] = np.nan
    return readings


@every_size
@pytest.mark.parametrize("missing", [[0, 1], [0]])
def test_a_jump_is_not_forgotten_while_its_readings_are_missing(size, missing):
    history = bench.run(contract(**size), jump_at_40(missing))
    x, std = history.mean[40:45, 0], np.sqrt(history.cov[40:45, 0, 0])
    assert x[0] == pytest.approx(100, abs=0.1) and std[0] == pytest.approx(56, abs=1)
    assert (x >= x[0]).all() and (std >= std[0]).all() and (x - 100 < std).all()


def test_a_jump_is_not_forgotten_at_an_event_of_another_component():
    readings = jump_at_40([0])
    readings[42:, 1] = 10
    history = bench.run(contract(alpha=49.0), readings)
    assert history.status[42] == "measured"
    assert history.mean[42, 0] > 100 and history.cov[42, 0, 0] > 55**2 > history.cov[42, 2, 2]


@st.composite
def stories(draw):
    """One sensor's readings: jumps, each perhaps followed by missing steps or components."""
    readings = bench.target(70, draw(st.integers(0, 9)))[1]
    for _ in range(draw(st.integers(1, 3))):
        step, length = draw(st.integers(1, 68)), draw(st.integers(0, 12))
        readings[step:, draw(st.integers(0, 1))] += draw(st.sampled_from([100, -30, 12]))
        readings[step + 1 : step + 1 + length, draw(st.sampled_from([[0, 1], [0], [1]]))] = np.nan
    return readings


def deliveries(terms, sensors):
    """(peer, payload) of sensors on the track "s": the hellos, then the messages by step."""
    hellos = [(b"%d" % i, bench.hello(terms, f"s{i}", "s")) for i in range(len(sensors))]
    messages = [(b"%d" % i, m) for i, one in enumerate(sensors) for m in bench.transmit(terms, one)]
    ordered = hellos + sorted(messages, key=lambda pair: pair[1].step)
    return [(peer, encode(message)) for peer, message in ordered]


def unwatched(sent, every):
    """The steps at which a center with no subscriber stops, and its estimates there."""
    receiver = bench.Desk().receiver
    for count, (peer, payload) in enumerate(sent, 1):
        receiver.receive(peer, payload, 0.0)
        while receiver.busy and (count % every == 0 or count == len(sent)):
            cursor = receiver.advance(0.0, lambda track: False)[0].confirmed
            if cursor.step >= 0:
                yield cursor.step, cursor.estimator.belief


def watched_and_exported(sent):
    desk = bench.Desk(journal=Journal())
    for peer, payload in sent:
        desk.send([payload], peer=peer)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Recording(Path(folder) / "r.db", write=True)) as recording,
    ):
        recording.save(desk.receiver.journal)
        blocks = list(rebuild(recording, recording.tracks()["s"]))
    return desk.history(), History.of(blocks, "keyframe", 0)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.sampled_from(SIZES), st.lists(stories(), min_size=1, max_size=2), st.integers(2, 6))
def test_a_subscriber_no_subscriber_and_the_export_find_the_same_estimates(size, sensors, every):
    sent = deliveries(contract(**size), sensors)
    watched, exported = watched_and_exported(sent)
    assert exported.status.tolist() == watched.status.tolist()
    assert_allclose(exported.mean, watched.mean, atol=1e-6)
    assert_allclose(exported.cov, watched.cov, atol=1e-6)
    for stops in (list(unwatched(sent, 1)), list(unwatched(sent, every))):
        assert stops[-1][0] == 69
        for step, (mean, cov) in stops:
            assert_allclose(mean, watched.mean[step], atol=1e-6)
            assert_allclose(cov, watched.cov[step], atol=1e-6)


@every_size
def test_a_center_that_leaps_to_a_jump_gives_it_the_same_band(size):
    terms, readings = contract(**size, max_silence=10), bench.target(151)[1]
    readings[150, 0] += 100
    *sent, _ = deliveries(terms, [readings])
    *_, (step, (_, cov)) = unwatched(sent, len(sent) - 3)
    assert step == 150 and cov[0, 0] > 50**2
    assert_allclose(cov, bench.run(terms, readings).cov[150])


def overdue(gap):
    """Under `max_silence` 10: events on steps 0 to 99, and two more, `gap` steps later."""
    terms = bench.contract(max_silence=10)
    (event,) = bench.transmit(terms, np.zeros((1, 2)), finish=False)
    steps = [*range(100), 99 + gap, 101 + gap]
    return terms, [event._replace(seq=seq, step=step) for seq, step in enumerate(steps)]


@pytest.mark.parametrize(("gap", "status"), [(11, "silent"), (12, "unknown"), (5000, "unknown")])
def test_a_gap_longer_than_the_heartbeat_allows_is_no_silence(gap, status):
    terms, events = overdue(gap)
    sent = [(b"p", encode(message)) for message in (bench.hello(terms), *events)]
    watched, exported = watched_and_exported(sent)
    wanted = [*[status] * (gap - 1), "measured", "silent", "measured"]
    assert watched.status[100:].tolist() == exported.status[100:].tolist() == wanted
    *_, (step, (_, cov)) = unwatched(sent, 100)
    assert_allclose(cov, watched.cov[step])


def test_a_gap_that_is_too_long_is_no_silence_in_a_burst_either():
    terms, events = overdue(5000)
    desk = bench.Desk()
    desk.send([bench.hello(terms), *events[:50]])
    desk.receiver.receive_burst(b"p", [encode(event) for event in events[50:]], 0.0)
    assert desk.receiver.roster.current("s").feed.leap(49) == 49
    desk.work(0.0)
    assert desk.history().status[99:5100].tolist() == ["measured", *["unknown"] * 4999, "measured"]


def test_a_paused_sensor_may_stay_quiet_for_longer_than_its_heartbeat():
    readings = np.zeros((300, 2))
    readings[5:290] = math.nan
    status = bench.run(bench.contract(max_silence=10), readings).status.tolist()
    assert status == ["measured", *["silent"] * 4, *["unknown"] * 285, "measured", *["silent"] * 9]


def test_nothing_is_silent_between_a_pause_and_the_next_event():
    terms, (first, second, *_) = overdue(1)
    feed = Feed(Witness(terms))
    for message in (first, Notice(1, 0, Reason.PAUSED, ()), second._replace(seq=2, step=5)):
        feed.add(message)
    feed.unfold()
    assert [span.status for span in feed.spans] == [
        Status.MEASURED,
        Status.UNKNOWN,
        Status.MEASURED,
    ]
