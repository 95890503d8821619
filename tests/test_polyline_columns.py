"""With polylines too, each kind of column keeps its promise on each kind of link."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.encoding.one_way_packets import read_packet
from protocol.one_way import OneWay
from tests import one_way
from tests.devices import START, check_promises, crossings, device, devices
from tests.polylines import with_polyline
from tests.sensor_node.test_columns import Radio, holding, over_a_desk, play

HOLDINGS = st.sampled_from(
    [{"max_delay": 30}, {"max_delay": 100}, {"live": 8}, {"max_delay": 5, "min_interval": 25}]
)


def check_reliable(device, keys):
    contract = with_polyline(device.contract().held(holding(device, **keys)))
    estimates, delivery = over_a_desk(device, contract)
    check_promises(device, estimates)
    assert "min_interval" in keys or crossings(device) <= set(delivery.steps)


def without_unread(device, estimates):
    """A polyline that was cut to fit leaves its column unread, and so without a promise."""
    rows = [list(row) for row in device.rows]
    for estimate in estimates:
        if estimate.status == "silent":
            row = rows[round(estimate.time - START)]
            row[:] = [
                None if n in estimate.unread else v for n, v in zip(device.names, row, strict=True)
            ]
    return replace(device, rows=rows)


def check_one_way(device, keys, repeat, loss, max_payload):
    """Returns the entries that were sent."""
    terms, radio = OneWay(repeat=repeat, max_payload=max_payload), Radio()
    rule, geographic = holding(device, **keys), device.frame is not None
    contract = with_polyline(device.contract().sent_one_way(rule, terms, geographic=geographic))
    play(device, contract, radio)
    center, rng = one_way.Center(contract), np.random.default_rng(0)
    for parcel in radio:
        assert len(parcel.packet) <= max_payload
        if rng.random() >= loss:
            center.take(parcel.packet, parcel.time - START)
    estimates = [estimate for block in center.blocks for estimate in block.estimates()]
    if max_payload < 1200:
        device = without_unread(device, estimates)
    check_promises(device, estimates, new_labels=False, complete=not loss and max_payload == 1200)
    return [entry for parcel in radio for entry in read_packet(contract, parcel.packet).entries]


def test_a_counter_does_not_dip_by_a_rounding_error_where_a_new_label_begins_a_session():
    check_reliable(device(["counter", "state", "counter", "counter"], 2), {"max_delay": 30})
    evened = device(["state", "counter"], 24)  # the center had evened out such a dip before
    check_promises(
        evened, over_a_desk(evened, evened.contract().held(holding(evened, max_delay=30)))[0]
    )


@pytest.mark.parametrize("examples", [4, pytest.param(60, marks=pytest.mark.slow)])
def test_every_promise_holds_on_a_reliable_link(examples):
    runs = settings(max_examples=examples, deadline=None, derandomize=True)
    runs(given(devices, HOLDINGS)(lambda device, keys: check_reliable(device, keys)))()


@pytest.mark.parametrize("examples", [4, pytest.param(60, marks=pytest.mark.slow)])
def test_every_promise_holds_one_way_with_loss(examples):
    @settings(max_examples=examples, deadline=None, derandomize=True)
    @given(
        devices, HOLDINGS, st.integers(0, 1), st.sampled_from([0, 0.3]), st.sampled_from([1200, 40])
    )
    def check(device, keys, repeat, loss, max_payload):
        check_one_way(device, keys, repeat, loss, max_payload)

    check()


@pytest.mark.parametrize("kind", ["number", "counter", "state"])
def test_most_steps_of_each_kind_go_as_polylines(kind):
    drawn = steps = 0
    for seed in range(4):
        one = device([kind], seed)
        one.max_silence = 0
        entries = check_one_way(one, {"max_delay": 100}, 0, 0, 1200)
        drawn += sum(line.backs[0] for entry in entries for line in entry.polylines if line)
        steps += len(one.rows)
    assert drawn > 0.5 * steps
