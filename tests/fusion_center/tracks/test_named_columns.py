"""The center's half of the columns' promises: hindsight, gaps, stored data and fusion."""

import math
import shutil
from pathlib import Path

import numpy as np
from hypothesis import given, settings

import hushlink
from fusion_center.network import topics
from hushlink.sending.signal_models import Motion
from protocol.columns import STATE_Q, STATE_R, Column, NamedColumns
from sensor_node.transmitter import Transmitter
from tests import bench
from tests.devices import FRAME, START, Device, check_promises, devices, expected
from tests.recorded import record

FIXTURES = Path(__file__).parents[2] / "fixtures"
RATE = Motion(0.0, 1e-2, 0.05)

# The fixtures hold this van. Its odometer stops during ten steps without readings.
VAN = Device(
    NamedColumns(
        [
            Column(name="position", kind="position", tolerance=10.0),
            Column(name="door", kind="state", labels=["shut", "open"]),
            Column(name="km", kind="counter", tolerance=0.5),
            Column(name="lux", tolerance=1.0, relative=0.1, minimum=0.0, limits=[8.0], unit="lx"),
        ]
    ),
    [RATE, RATE, Motion(math.inf, STATE_Q, STATE_R), RATE, Motion(math.inf, 1e-3, 1e-4)],
    100,
    [
        [None] * 5
        if 20 <= k < 30
        else [9.0 * k, k * k / 4, ["shut", "open"][k // 7 % 2], min(k, 19), 2.0 ** (k % 12)]
        for k in range(40)
    ],
)


def messages_of(device):
    contract, columns = device.contract(), device.columns.by_component
    sensor = Transmitter(contract, np.random.default_rng(0))
    messages = [bench.hello(contract, start=START, frame=device.frame)]
    for row in device.rows:
        numbers = [c.number(expected(c, v, False)) for c, v in zip(columns, row, strict=True)]
        messages += sensor.push(np.array(numbers))
    return messages + sensor.finish()


@settings(max_examples=12)
@given(devices)
def test_hindsight_keeps_every_promise_but_the_tolerance_of_a_plain_number(
    tmp_path_factory, device
):
    path = record(tmp_path_factory.mktemp("smooth") / "tracks.db", messages_of(device))
    plain, smooth = (list(hushlink.read_recording(path, smooth=flag)) for flag in (False, True))
    check_promises(device, plain, new_labels=False)
    for column in device.columns.by_component[2 if device.frame else 0 :]:
        before, after = ([e.values[column.name] for e in each] for each in (plain, smooth))
        if column.kind != "number" or column.limits:
            assert after == before
        else:
            assert column.minimum is None or min(after) >= column.minimum
            assert column.maximum is None or max(after) <= column.maximum


def test_a_counter_with_a_rate_stands_still_while_nothing_is_read(tmp_path):
    path = record(tmp_path / "tracks.db", messages_of(VAN))
    for smooth in (False, True):
        km = [e.values["km"] for e in hushlink.read_recording(path, smooth=smooth)]
        assert km == sorted(km) and len(set(km[19:30])) == 1 and abs(km[-1] - 19) <= 0.5


def test_a_recording_of_format_3_with_columns_opens(tmp_path):
    path = shutil.copy(FIXTURES / "recording_v3_columns.db", tmp_path)
    assert check_promises(VAN, hushlink.read_recording(path)) == 30


def test_an_estimate_of_the_streams_version_2_is_read():
    body = topics.unpack((FIXTURES / "stream_v2.msgpack").read_bytes())
    estimate = next(topics.unpack_block(body).estimates())
    assert (body["version"], estimate.step, estimate.values["door"]) == (2, 7, "open")
    assert abs(estimate.values["lux"] - 128) <= 12.8 and estimate.columns["lux"].unit == "lx"
    assert math.dist(FRAME.to_metres(estimate.latitude, estimate.longitude), (63, 12.25)) <= 10


def test_a_track_with_a_state_takes_one_sensor_at_a_time():
    desk, contract = bench.Desk(), VAN.contract()
    replies = []
    for number, name in enumerate("ab", 1):
        hello = bench.hello(contract, name=name, track="van", session=number, frame=FRAME)
        replies += [reply for _, reply in desk.send([hello], peer=name.encode())]
    assert [reply.type for reply in replies] == ["resume", "refusal"]
    assert "cannot be averaged" in replies[1].reason
