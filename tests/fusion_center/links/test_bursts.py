"""The short cut for a sensor's queued events leaves the center just as the long way does."""

import msgpack
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fusion_center.links import receiver as receiver_module
from fusion_center.links.journal import Journal
from fusion_center.links.receiver import Receiver
from protocol.encoding.codec import encode, may_be_plain
from protocol.encoding.messages import Gone, Notice, Reason
from protocol.limits import BUSY_QUEUE, MAX_JUMP, MAX_STEP
from tests import bench

EVENTS = bench.transmit(bench.contract(alpha=2), bench.target(60)[1], finish=False)[:16]
FIRST = EVENTS[0]
OPENINGS = [
    [],
    [bench.hello()],
    [bench.hello(), FIRST],
    [bench.hello(step=500), FIRST],
    [bench.hello(), FIRST, EVENTS[4]],
    [bench.hello(), Gone(before=1)],
    [bench.hello(), Notice(0, 0, Reason.PAUSED)],
    [bench.hello(), Notice(0, 0, Reason.ENDED)],
]
ODD = st.sampled_from([-1, 0, 1, 2, True, 3.0, None, b"", b"x", MAX_JUMP + 99, MAX_STEP + 1])


def after(opening, payloads, together, *, replaced=False):
    receiver = Receiver(journal=Journal())
    for message in opening:
        receiver.receive(b"p", encode(message), 0.0)
    session = receiver.roster.current("s")
    if session:
        session.replaced, session.peer = replaced, None
    receiver.busy.clear()
    receiver.journal.sessions.clear()
    if together:
        replies = list(receiver.receive_burst(b"p", payloads, 5.0))
    else:
        replies = [reply for payload in payloads for reply in receiver.receive(b"p", payload, 5.0)]
    state = session and vars(session) | {"feed": vars(session.feed) | {"witness": None}}
    if state:
        feed = state["feed"]
        feed["types"], feed["spans"] = list(map(type, feed["messages"])), len(feed["spans"])
        del feed["keyframe"], feed["_rounding"]
    journal = receiver.journal
    return (
        state,
        replies,
        receiver.busy,
        receiver.news.dropped,
        journal.messages,
        len(journal.sessions),
    )


@settings(max_examples=300)
@example(OPENINGS[1], 0, [(-1, 1, 2 * MAX_JUMP)], b"", False)
@given(
    st.sampled_from(OPENINGS),
    st.integers(0, 2),
    st.lists(st.tuples(st.sampled_from([0, 3, -1]), st.integers(0, 2), ODD), max_size=1),
    st.sampled_from([b"", b"", b"", b"\0"]),
    st.sampled_from([False, False, False, True]),
)
def test_a_burst_equals_its_messages_one_by_one(opening, first, changes, tail, replaced):
    rows = [list(event[:3]) for event in EVENTS[first:]]
    for row, field, value in changes:
        rows[row][field] = value
    payloads = [msgpack.packb(row) for row in rows]
    payloads[2] += tail
    assert all(map(may_be_plain, payloads))
    ways = [after(opening, payloads, together, replaced=replaced) for together in (True, False)]
    assert ways[0] == ways[1]


def test_a_burst_that_overfills_the_queue_is_told_to_wait():
    payloads = [encode(FIRST._replace(seq=i, step=i)) for i in range(BUSY_QUEUE + 1)]
    ways = [after([bench.hello()], payloads, together) for together in (True, False)]
    assert ways[0] == ways[1] and ways[0][0]["waiting"]


def test_a_sound_burst_takes_the_short_cut(monkeypatch):
    receiver = Receiver()
    receiver.receive(b"p", encode(bench.hello()), 0.0)
    monkeypatch.setattr(receiver_module, "decode", None)
    receiver.receive_burst(b"p", list(map(encode, EVENTS)), 0.0)
    assert receiver.roster.current("s").next_seq == len(EVENTS)
