"""The rules of the link, in virtual time: one step is one second."""

import msgpack
import numpy as np
import pytest

from fusion_center.links import receiver as receiver_module
from fusion_center.links.receiver import CHALLENGE
from fusion_center.settings import DEFAULT_GRACE
from protocol import limits
from protocol.encoding.codec import encode
from protocol.encoding.messages import Event, Gone, Notice, Reason, Resume, Wait, Who
from protocol.model import Model
from tests import bench
from tests.bench import Desk, hello

TERMS = bench.contract(max_silence=4)
CALM = bench.transmit(TERMS, np.zeros((23, 2)))  # events at 0, 5, 10, 15 and 20, then the end
NUMBERS = CALM[0].numbers


def statuses(desk):
    return "".join(status[0] for status in desk.history().status)


def joined(*messages, **options):
    desk = Desk(**options)
    desk.send([hello(TERMS), *messages])
    return desk


def test_the_last_word_confirms_the_trailing_silence_and_is_acknowledged():
    desk = joined(*CALM[:-1])
    assert statuses(desk) == "mssss" * 4 + "m"
    assert desk.send(CALM[-1:]) == [(b"p", Resume(next_seq=6))]
    assert statuses(desk) == "mssss" * 4 + "mss"


def test_a_gap_confirms_nothing_until_it_is_filled():
    desk = joined(CALM[0])
    assert desk.send([CALM[2]], now=10) == [(b"p", Resume(next_seq=1))]
    assert statuses(desk) == "m" and desk.live(10).status == "unknown"
    assert desk.tick(13) == [(b"p", Resume(next_seq=1))]
    desk.send([CALM[1]], now=13)
    assert statuses(desk) == "mssssmssssm"


def test_events_lost_for_good_are_unknown_and_the_next_event_recovers_the_track():
    desk = joined(CALM[0], Gone(before=3), *CALM[3:])
    assert statuses(desk) == "m" + "u" * 14 + "mssssmss"
    variance = desk.history().cov[:, 0, 0]
    assert (np.diff(variance[:15]) > 0).all() and variance[15] < 1


def test_after_a_loss_a_notice_cannot_prove_silence_for_want_of_a_reference():
    desk = joined(CALM[0], Gone(before=2), Notice(2, 7, Reason.ALIVE), Notice(3, 9, Reason.ENDED))
    assert statuses(desk) == "m" + "u" * 9


def test_duplicates_and_late_copies_change_nothing():
    shuffled = joined(CALM[1], CALM[1], CALM[0], hello(TERMS), *CALM[::-1], *CALM).history()
    np.testing.assert_array_equal(shuffled.mean, joined(*CALM).history().mean)
    np.testing.assert_array_equal(shuffled.cov, joined(*CALM).history().cov)


@pytest.mark.parametrize("estimator", ["sebkf", "sampling", "keyframe"])
def test_an_overdue_heartbeat_redoes_the_live_estimate_from_the_last_confirmed_step(estimator):
    desk = joined(CALM[0], estimator=estimator)
    assert desk.live(0.5).status == "measured"
    assumed = desk.live(5 + DEFAULT_GRACE)
    assert (assumed.status, assumed.step) == ("assumed", 7)
    unknown = desk.live(5.1 + DEFAULT_GRACE)
    assert (unknown.status, unknown.step) == ("unknown", 7)
    readings = np.array([[0, 0]] + [[np.nan, np.nan]] * 7)
    np.testing.assert_allclose(unknown.cov, bench.run(TERMS, readings, estimator).cov[7])
    assert unknown.cov[0, 0] > 2 * assumed.cov[0, 0]
    desk.tick(8)
    assert desk.receiver.news.events[-1] == ("lost", "s", "its heartbeat is overdue")


def test_a_late_event_replaces_what_was_assumed():
    desk, jump = joined(CALM[0]), bench.transmit(TERMS, np.array([[0, 0], [50.0, 0]]))[1]
    assert desk.live(3).mean[0] == 0
    desk.send([jump], now=3)
    assert desk.live(4).mean[0] > 20


def test_a_closed_connection_or_an_announced_dropout_is_unknown_at_once():
    cut, paused = joined(CALM[0]), joined(CALM[0], Notice(1, 0, Reason.PAUSED))
    cut.receiver.closed(b"p", 1)
    assert cut.live(1).status == paused.live(1).status == "unknown"


def test_a_hello_that_shows_undelivered_events_is_not_taken_for_calm():
    desk = joined(CALM[0])
    desk.send([hello(TERMS, step=3, next_seq=2)], now=3, peer=b"again")
    assert desk.live(3).status == "unknown"


def test_a_healthy_link_draws_no_reply():
    desk = joined()
    assert not [r for m in CALM[:-1] for r in desk.send([m], m.step) + desk.tick(m.step + 4)]


def test_an_event_before_its_hello_is_counted_and_a_hello_is_asked_for_once():
    desk = Desk()
    assert desk.send(CALM[:3]) == [(b"p", Who())]
    assert desk.receiver.news.dropped == {"no hello": 3} and not desk.blocks


def test_a_second_live_sensor_of_the_same_name_is_refused():
    desk = joined(CALM[0])
    assert desk.send([hello(TERMS, session=1)], peer=b"twin") == [(b"p", Who())]
    (_, resume), (peer, refusal) = desk.send([hello(TERMS)])
    assert resume == Resume(next_seq=1)
    assert peer == b"twin" and "already named 's'" in refusal.reason


@pytest.mark.parametrize("noticed", [True, False])
def test_a_restarted_sensor_resumes_its_track(noticed):
    desk = joined(*CALM[:2])
    desk.send([hello(TERMS, session=1, start=8.0)], now=8, peer=b"new")
    replies = desk.receiver.closed(b"p", 8) if noticed else desk.tick(8 + CHALLENGE)
    assert replies == [(b"new", Resume(next_seq=0))]
    desk.send(CALM[:2], now=13, peer=b"new")
    assert statuses(desk) == "mssssmuumssssm"


def test_a_session_that_repeats_earlier_timestamps_goes_after_them_with_its_own_times():
    desk = joined(*CALM)
    desk.send([hello(TERMS, session=1), *CALM], peer=b"new")
    assert statuses(desk) == ("mssss" * 4 + "mss") * 2
    assert [e.time for b in desk.blocks["s"] for e in b.estimates()] == [*range(23)] * 2


@pytest.mark.parametrize(("name", "admitted"), [("a", True), ("a/7", True), ("ab", False)])
def test_a_key_speaks_only_under_its_own_name(name, admitted):
    ((_, reply),) = Desk().send([hello(name=name)], user="a")
    assert reply.type == ("resume" if admitted else "refusal")


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"\xc1garbage", "malformed"),
        (b"", "malformed"),
        (Event(1, 0, NUMBERS), "bad step"),
        (Event(1, limits.MAX_JUMP + 1, NUMBERS), "bad step"),
        (Event(1, 5, b"short"), "bad event"),
        (Event(1, 5, NUMBERS, ((5, 1, 0),)), "bad event"),
        (Event(1, 5, NUMBERS, ((0, 1, 0),)), "bad event"),
        (Event(1, 5, NUMBERS, ((1, 1, 0), (3, 1, 0))), "bad event"),
        (Resume(next_seq=0), "unexpected"),
        (msgpack.packb({"type": "hello", "version": 2}), "refused"),
        (hello(bench.contract(alpha=3.0)), "refused"),
        (hello(name="another"), "refused"),
    ],
)
def test_a_bad_message_is_counted_and_the_center_goes_on(message, cause):
    desk = joined(CALM[0], message, *CALM[1:])
    assert desk.receiver.news.dropped == {cause: 1}
    assert statuses(desk) == "mssss" * 4 + "mss"


def test_the_largest_numbers_overflow_nothing():
    top, desk = limits.MAX_STEP, Desk()
    replies = desk.send([hello(), Gone(before=top), Notice(top, top, Reason.ENDED)])
    assert replies[-1] == (b"p", Resume(next_seq=top + 1))
    for i in range(1, 40):  # each pair of sessions moves the track on by 2e17 steps
        terms = bench.contract(period=1e-6 * (1 + i // 2 % 2 / 100))
        greeting = hello(terms, session=i, start=1e11 * (-1) ** (i + 1))
        replies = desk.send([greeting, Notice(0, 0, Reason.ENDED)], now=i, peer=b"%d" % i)
    assert "run out of steps" in replies[0][1].reason
    assert desk.receiver.roster.tracks["s"].next_step < 2**62


def test_there_is_no_live_estimate_before_the_first_message():
    assert joined().receiver.roster.tracks["s"].live(5) is None


def test_hellos_and_sensors_are_limited():
    desk = Desk(max_sensors=1)
    assert len(desk.send([hello()] * 50)) == limits.HELLOS_PER_CONNECTION[1]
    ((_, refusal),) = desk.send([hello(name="more")], peer=b"q")
    assert "--max-sensors" in refusal.reason


def test_a_huge_jump_does_not_keep_another_sensor_waiting():
    receiver = Desk("sampling").receiver
    for message in (hello(name="bad"), CALM[0], Event(1, limits.MAX_JUMP, NUMBERS)):
        receiver.receive(b"bad", encode(message), 0)
    for message in (hello(TERMS), *CALM):
        receiver.receive(b"p", encode(message), 0)
    for _ in range(4):
        receiver.advance(0)
    tracks = receiver.roster.tracks
    assert tracks["s"].confirmed.step == 22 and tracks["bad"].confirmed.step < 1000


def test_a_sensor_that_outruns_the_center_is_told_to_wait_and_then_dropped(monkeypatch):
    monkeypatch.setattr(receiver_module, "BUSY_QUEUE", 8)
    monkeypatch.setattr(receiver_module, "FULL_QUEUE", 12)
    desk = joined()
    assert desk.send([Event(i, i, NUMBERS) for i in range(20)]) == [(b"p", Wait())]
    assert desk.receiver.news.dropped == {"overload": 8}
    assert desk.tick(0.1) == [(b"p", Resume(next_seq=12))]


def test_a_model_that_breaks_the_arithmetic_yields_finite_estimates_and_harms_no_other():
    model = Model(A=[[1e30, 1e30], [1e30, 1e30]], Q=np.eye(2), H=[[1e30, 0]], R=[[1e-30]])
    terms = TERMS.replace(model=model, trigger={"Z": [[1.0]]}, exponents=(0, 0, 0))
    for estimator in ("sebkf", "sampling", "auto"):
        desk = joined(*CALM, estimator=estimator)
        wild = [Event(i, 40 * i, b"\x7f" * 24) for i in range(3)]
        desk.send([hello(terms, name="wild"), *wild], peer=b"wild")
        assert np.isfinite(desk.live(500, "wild").mean).all()
        assert statuses(desk) == "mssss" * 4 + "mss"
