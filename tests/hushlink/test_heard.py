"""A live estimate says when the center last had a message for its track."""

import time

import hushlink
from tests.commands import until


def patient_sensor(center, name):
    return hushlink.Sensor(
        connect=center.address, name=name, track="room", tolerance=1, period=0.05, max_silence=9999
    )


def test_heard_stands_still_in_silence_follows_any_sensor_and_outlasts_a_restart(tmp_path):
    settings = {"bind": "127.0.0.1:0", "publish": "127.0.0.1:0", "record": tmp_path / "all.db"}
    with (
        hushlink.Center(**settings) as center,
        hushlink.Subscriber(center.publishes_on) as live,
        patient_sensor(center, "a") as one,
        patient_sensor(center, "b") as other,
    ):
        began = time.time()
        one.push(20)
        first = live.get(60)
        assert began - 0.002 <= first.heard <= time.time() + 0.002
        later = until(lambda: (e := live.get(60)).step > first.step + 2 and e)
        assert later.heard == first.heard

        sent = time.time()
        other.push(20)
        until(lambda: live.get(60).heard >= sent - 0.002)
    stopped = time.time()
    until(lambda: time.time() > stopped + 0.1)

    with hushlink.Center(**settings) as center, hushlink.Subscriber(center.publishes_on) as live:
        assert sent - 0.002 <= live.get(60).heard <= stopped + 0.05
    assert {estimate.heard for estimate in hushlink.read_recording(settings["record"])} == {None}
