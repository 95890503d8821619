import contextlib
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import gains
from protocol.encoding.codec import decode, encode
from protocol.encoding.messages import Event, Gone, Notice, Reason, Refusal, Resume, Wait, Who
from protocol.errors import PeerError
from protocol.geo.frame import Frame
from protocol.limits import MAX_MESSAGE_BYTES, MAX_READINGS, MAX_STATES
from protocol.model import Model
from tests import bench

PAPER = bench.contract()
NUMBERS = st.lists(st.floats(-1e9, 1e9), min_size=6, max_size=6)
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.binary(),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=8,
)


@given(NUMBERS, st.integers(0, 2**32 - 1))
def test_an_event_of_the_papers_model_takes_44_bytes_at_most_at_any_magnitude(values, step):
    assert len(encode(Event(step, step, PAPER.rounding.pack(values)[0]))) <= 44


@given(NUMBERS)
def test_rounding_errs_by_one_percent_of_a_deviation_at_most(values):
    packed, sent = PAPER.rounding.pack(values)
    deviations = np.sqrt([1, 1, *gains.settled(bench.PAPER).cov.diagonal()])
    assert (np.abs(sent - values) <= 0.01 * deviations).all()
    assert PAPER.rounding.unpack(packed).tolist() == sent.tolist()


@pytest.mark.parametrize(
    "message",
    [
        Event(1, 2, b"abcdef"),
        Event(1, 9, b"abcdef", ((5, 2, 0), (0, 1, 1))),
        Notice(0, -1, Reason.ENDED),
        bench.hello(frame=Frame(latitude=50, longitude=5)),
        bench.hello(PAPER.every_reading()),
        Gone(before=3),
        Resume(next_seq=0),
        Wait(),
        Who(),
        Refusal(reason="no"),
    ],
)
def test_every_message_survives_the_round_trip(message):
    decoded = decode(encode(message))
    assert decoded == message and type(decoded) is type(message)


def test_the_largest_model_fits_in_a_hello():
    rng, n, m = np.random.default_rng(0), MAX_STATES, MAX_READINGS
    G = rng.normal(size=(n, n))
    P = G @ G.T + np.eye(n)
    names = [f"{i:0128}" for i in range(n)]
    model = Model(A=G / 9, Q=P, P0=P, H=G[:m], R=P[:m, :m], states=names, readings=names[:m])
    greeting = bench.hello(bench.contract(model=model))
    assert decode(encode(greeting)) == greeting


@pytest.mark.parametrize(
    "raw",
    [
        [True, 1, b"x"],
        [1.0, 1, b"x"],
        ["1", 1, b"x"],
        [-1, 1, b"x"],
        [1, 2**60, b"x"],
        [1, 1, "x"],
        [1, 1, 3],
        [1, 1, float("nan")],
        [1, 1, b"x", [[1, 1]]],
        [1, 1],
        {"type": "resume", "next_seq": "3"},
        {"type": ["resume"]},
        {"type": "resume", "next_seq": 3, "extra": 1},
        None,
    ],
)
def test_a_wrong_type_is_never_coerced(raw):
    with pytest.raises(PeerError):
        decode(msgpack.packb(raw))


def test_an_unknown_version_is_named_before_anything_else_is_checked():
    with pytest.raises(PeerError, match="speaks protocol 1, not 7"):
        decode(msgpack.packb({"type": "hello", "version": 7, "novelty": 1}))


def test_nan_in_a_hello_is_refused_with_its_field():
    raw = msgpack.unpackb(encode(bench.hello()))
    raw["contract"]["model"]["A"][0][0] = float("nan")
    with pytest.raises(PeerError, match=r"model\.A holds nan"):
        decode(msgpack.packb(raw))


@pytest.mark.parametrize("header", [b"\xdc\x0f\xff", b"\xdc\x03\xe8", b"\x91", b"\x81\xa1a"])
def test_deep_nesting_is_refused_in_bounded_memory(header):
    tracemalloc.start()
    with pytest.raises(PeerError):
        decode(header * 5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_an_oversized_message_is_refused_unread():
    with pytest.raises(PeerError, match="may have"):
        decode(bytes(MAX_MESSAGE_BYTES + 1))


@given(st.binary(max_size=40) | ANYTHING.map(msgpack.packb))
def test_any_bytes_give_a_message_that_encodes_again_or_a_peer_error(payload):
    with contextlib.suppress(PeerError):
        message = decode(payload)
        assert decode(encode(message)) == message
