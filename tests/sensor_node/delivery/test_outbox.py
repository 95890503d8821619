import pytest

from protocol.encoding.codec import decode, encode
from protocol.encoding.messages import Event, Gone, Notice, Reason, Refusal, Resume, Wait, Who
from protocol.errors import PeerError
from sensor_node.delivery.outbox import RETRY, Outbox
from tests import bench

EVENTS = [Event(i, i, b"abcdef") for i in range(5)]


def outbox(capacity=10):
    box = Outbox(bench.hello(), capacity)
    for event in EVENTS:
        box.add(event)
    box.connected()
    return box


def sent(box, now=0.0, after=None):
    if after is not None:
        box.receive(encode(after), now)
    return [decode(payload) for payload in iter(lambda: box.take(now), None)]


def test_nothing_but_the_hello_goes_before_the_center_answers():
    box = outbox()
    (hello,) = sent(box)
    assert (hello.next_seq, hello.step) == (5, 4)
    assert sent(box, RETRY - 0.1) == []
    assert sent(box, RETRY) == [hello]
    assert sent(box, RETRY, Resume(next_seq=2)) == EVENTS[2:]


def test_an_idle_healthy_link_sends_nothing():
    box = outbox()
    sent(box)
    sent(box, after=Resume(next_seq=0))
    assert sent(box, 1e9) == []
    assert [m.type for m in sent(box, 1e9, Who())] == ["hello"]


def test_what_overflowed_is_declared_gone_and_counted():
    box = outbox(capacity=2)
    sent(box)
    assert sent(box, after=Resume(next_seq=1)) == [Gone(before=3), *EVENTS[3:]]
    assert box.overflowed == 2


def test_delivery_takes_the_centers_word_not_a_successful_send():
    box = outbox()
    box.add(Notice(5, 4, Reason.ENDED))
    sent(box)
    assert len(sent(box, after=Resume(next_seq=0))) == 6
    assert not box.delivered and box.unconfirmed == 6
    sent(box, after=Resume(next_seq=6))
    assert box.delivered


def test_told_to_wait_it_holds_its_events():
    box = outbox()
    sent(box)
    box.receive(encode(Resume(next_seq=0)), 0.0)
    assert sent(box, after=Wait()) == []
    assert sent(box, after=Resume(next_seq=4)) == EVENTS[4:]


def test_a_refusal_ends_it_and_cannot_carry_escape_codes():
    box = outbox()
    assert sent(box, after=Refusal(reason="no\x1b[2J")) == []
    assert box.refusal == "no?[2J"


def test_a_center_cannot_confirm_what_was_never_sent():
    with pytest.raises(PeerError):
        sent(outbox(), after=Resume(next_seq=99))


def test_a_taken_name_is_asked_for_twice_as_its_holder_may_have_died_since_it_spoke():
    desk = bench.Desk()
    desk.send([bench.hello(session=1)], peer=b"holder")
    desk.send([bench.hello()], peer=b"new")
    _, (_, refusal) = desk.send([bench.hello(session=1)], peer=b"holder")
    box = outbox()
    hello = sent(box)
    assert sent(box, after=refusal) == hello and box.refusal is None
    assert sent(box, after=refusal) == [] and "already named" in box.refusal
