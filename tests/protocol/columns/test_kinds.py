"""What each kind of column makes of a value, and what its interval promises."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushlink.sending.signal_models import Motion, signal_model
from protocol.columns import Column, NamedColumns, OutOfRange, UnknownLabel
from protocol.columns.guard import Guard
from protocol.contract import Contract
from protocol.encoding.codec import decode, encode
from protocol.errors import InputError
from tests import bench

LEVEL, RATE = Motion(math.inf, 1.0, 0.1), Motion(0.0, 1e-3, 0.1)


def contract_of(*columns, motion=LEVEL):
    names = [f"c{i}" for i in range(len(NamedColumns(columns).by_component))]
    motions = [LEVEL if c.kind == "state" else motion for c in NamedColumns(columns).by_component]
    return Contract.of_columns(signal_model(motions, names, 1.0), columns, period=1.0)


@given(
    st.floats(-1e9, 1e9),
    st.floats(0, 1),
    st.sampled_from([None, 0.01, 5.0]),
    st.sampled_from([0.001, 0.1, 0.9]),
)
def test_an_allowed_estimate_is_within_the_larger_tolerance(value, share, tolerance, relative):
    column = Column(name="lux", tolerance=tolerance, relative=relative)
    low, high = column.allowed(np.array(column.number(value)))
    error = abs(column.label(low + share * (high - low)) - value)
    assert error <= max(tolerance or 2e-9, relative * abs(value)) * (1 + 1e-6)


@given(st.integers(-40, 40), st.floats(0, 1), st.lists(st.integers(-30, 30), max_size=3))
def test_an_allowed_estimate_is_below_on_or_above_a_limit_as_the_reading_is(tenths, share, limits):
    column, value = Column(name="t", tolerance=1.0, limits=[n / 10 for n in limits]), tenths / 10
    low, high = column.allowed(np.array(value))
    assert high - low >= column.cell
    estimate = min(low + share * (high - low), high)
    assert not column.rules.crosses(value, estimate)
    shown = column.label(estimate)
    assert abs(shown - value) <= 1 + 1e-9
    assert all(np.sign(shown - limit) == np.sign(value - limit) for limit in column.limits)


def test_a_reading_within_the_hysteresis_asks_for_no_side():
    rules = Column(name="t", tolerance=0.3, limits=[2.0], hysteresis=0.1).rules
    assert [rules.crosses(reading, 2.2) for reading in (1.85, 1.95, 2.0)] == [True, False, False]


def test_a_reading_just_outside_its_range_is_the_bound_and_one_further_out_is_refused():
    column = Column(name="hum", tolerance=2.0, minimum=0.0, maximum=100.0)
    assert (column.number(101.5), column.label(-0.7)) == (100, 0)
    with pytest.raises(OutOfRange, match="hum is 103"):
        column.number(103)
    np.testing.assert_array_equal(column.numbers(np.array([-1.0, -3.0, 50.0])), [0, np.nan, 50])


def test_a_label_keeps_its_type():
    column = Column(name="mode", kind="state", labels=[1, True, "1", 2.5])
    back = [column.label(column.number(label)) for label in (True, "1", 1.0, 2.5)]
    assert repr(back) == "[True, '1', 1, 2.5]"
    assert column != column.replace(labels=[True, 1, "1", 2.5])
    with pytest.raises(UnknownLabel, match="'ON'"):
        column.number("ON")
    assert column.with_label("ON").number("ON") == 4


def test_a_state_without_labels_holds_any_whole_number_and_nothing_else():
    column = Column(name="code", kind="state")
    assert repr(column.label(column.number(-404.0))) == "-404"
    for other in (0.5, True, "7"):
        with pytest.raises(UnknownLabel):
            column.number(other)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"kind": "state", "labels": list(range(257))}, "257 labels"),
        ({"kind": "state", "limits": [1.0]}, "no order"),
        ({"kind": "position", "tolerance": 10.0, "relative": 0.1}, "in metres"),
        ({"kind": "counter"}, "needs a tolerance"),
        ({"tolerance": 1.0, "minimum": 5.0, "maximum": 1.0}, "below the maximum"),
        ({"tolerance": 1.0, "limits": [0.0], "hysteresis": 2.0}, "at most the tolerance"),
    ],
)
def test_keys_that_do_not_fit_are_refused_with_the_reason(keys, reason):
    with pytest.raises(InputError, match=reason):
        Column.of(name="c", **keys)


def test_each_column_is_judged_alone_and_a_position_by_its_distance():
    position = Column(name="position", kind="position", tolerance=10.0)
    others = [Column(name=name, tolerance=1.0) for name in "ab"]
    trigger = NamedColumns([position, *others]).trigger
    errors = np.array([[7, 7, 0.9, 0.9], [8, 8, 0, 0], [0, 0, 0, 1.1]])
    assert trigger.fires(errors, None).tolist() == [False, True, True]
    assert not trigger.restricted(0b1100).fires_once(np.array([0.9, 0.9]), None)


def test_a_reference_that_is_not_a_number_is_never_silent():
    trigger = NamedColumns([Column(name=name, tolerance=1.0) for name in "ab"]).trigger
    assert trigger.fires_once(np.array([0.0, np.nan]), None)


def test_a_hello_with_columns_has_version_3_and_comes_back_whole():
    contract = contract_of(
        Column(name="pump", kind="state", labels=[False, True, "=x\n"]),
        Column(name="lux", tolerance=5.0, relative=0.1, limits=[20.0], minimum=0.0, unit="lx"),
    )
    hello = decode(encode(bench.hello(contract)))
    assert (hello.version, hello.contract) == (3, contract)
    assert not hello.contract.trigger.fires_once(np.array([0.7, 0.09]), None)


@given(
    st.lists(st.sampled_from([0, 0, 0.01, 0.4, 1, 30, -0.2, -500]), min_size=2, max_size=40),
    st.lists(st.floats(-3, 3), min_size=80, max_size=80),
    st.sampled_from([(), (1.0,), (2.0, 2.3)]),
)
def test_a_counter_keeps_its_promises_whatever_the_filter_estimates(rises, noise, limits):
    column = Column(name="kwh", kind="counter", tolerance=1.0, limits=limits)
    contract = contract_of(column, motion=RATE)
    guard, anchor, shown = Guard(contract.columns, contract.model, contract.packing), None, []
    readings = np.cumsum(rises)
    for step, reading in enumerate(readings[:, None]):
        anchor = None if anchor is None else contract.model.A @ anchor
        if anchor is None or abs(anchor[0] - reading) > 1 or guard.wants_event(reading, anchor[:1]):
            estimate = np.array([reading[0] + noise[2 * step], noise[2 * step + 1] / 3])
            anchor = guard.keyframe(estimate, reading)
        guard.note(reading, anchor[:1])
        shown.append(column.label(anchor[0]))
    assert np.abs(shown - readings).max() <= 1
    assert (np.diff(shown)[np.diff(readings) >= 0] >= -1e-3).all()
    for limit in limits:
        assert (np.sign(np.array(shown) - limit) == np.sign(readings - limit)).all()
