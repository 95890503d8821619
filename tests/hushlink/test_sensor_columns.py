"""A program pushes a whole device: text, booleans, counters, and a position beside them."""

import subprocess
import sys
from enum import Enum
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import hushlink
from hushlink.sending.stated import stated_contract
from tests import one_way
from tests.devices import FRAME, START, check_promises, device


class Mode(Enum):
    ECO = "eco"


def over_tcp(rows, *config, **settings):
    with TemporaryDirectory() as folder:
        with (
            hushlink.Center(bind="127.0.0.1:0", record=f"{folder}/all.db") as center,
            hushlink.Sensor(*config, connect=center.address, period=1, **settings) as sensor,
        ):
            for step, row in enumerate(rows):
                sensor.push(row, START + step)
        return list(hushlink.read_recording(f"{folder}/all.db"))


def over_a_radio(rows, config, **settings):
    packets, center = [], one_way.Center(stated_contract(config))

    def send(packet):
        packets.append((packet, sensor.node.step))

    with hushlink.Sensor(config, send=send, **settings) as sensor:
        for step, row in enumerate(rows):
            sensor.push(row, START + step)
    for packet in packets:
        center.take(*packet)
    return [estimate for block in center.blocks for estimate in block.estimates()]


def radio_config(**columns):
    return hushlink.Config.load(source={"period": 1}, columns=columns)


def test_a_state_arrives_in_the_type_that_it_was_pushed_in():
    pushed = ["OFF", np.str_("ON"), True, np.False_, 3, Mode.ECO, "OFF"]
    estimates = over_tcp(pushed, state="pump")
    assert (
        repr([e.values["pump"] for e in estimates]) == "['OFF', 'ON', True, False, 3, 'eco', 'OFF']"
    )


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        ({"on": True, "lon": 11.3, "lat": 48.1, "speed": 50}, {}),
        ({"position": (48.1, 11.3), "speed": 50, "on": True}, {}),
        ((True, 11.3, 48.1, 50), {"names": ["on", "lon", "lat", "speed"]}),
        ((50, 48.1, 11.3, True), {"names": ["speed", "position", "on"]}),
    ],
)
def test_a_position_goes_beside_other_columns(row, settings):
    (got,) = over_tcp([row], tolerance={"position": 10, "speed": 3}, state="on", **settings)
    assert np.hypot(*FRAME.to_metres(got.latitude, got.longitude)) <= 10
    assert got.values["speed"] == pytest.approx(50, abs=3) and got.values["on"] is True


@pytest.mark.parametrize("link", ["tcp", "held", "radio"])
def test_every_promise_holds_for_what_a_program_pushes(link):
    van = device(["position", "number", "counter", "state"], seed=5)
    van.rows[0][:2] = 0.0, 0.0
    tables = {c.name: c.model_dump(exclude={"name"}, exclude_defaults=True) for c in van.columns}
    del tables["position"]["kind"]
    rows = [dict(zip(van.names[2:], row[2:], strict=True)) for row in van.rows]
    for row, (east, north, *_) in zip(rows, van.rows, strict=True):
        row["position"] = None if east is None else FRAME.to_degrees(east, north)
    if link == "radio":
        estimates = over_a_radio(rows, radio_config(**tables))
    else:
        estimates = over_tcp(rows, columns=tables, max_delay=30 if link == "held" else None)
    check_promises(van, estimates, new_labels=link != "radio")


def test_on_a_radio_a_new_label_is_unread_and_the_other_columns_go_on(caplog):
    config = radio_config(temp={"tolerance": 1}, pump={"kind": "state", "labels": ["OFF", "ON"]})
    estimates = over_a_radio([(5, "ON"), (9, "FAULT"), (9, "OFF")], config)
    assert [e.unread for e in estimates] == [(), ("pump",), ()]
    assert estimates[2].values["pump"] == "OFF" and "pump is 'FAULT'" in caplog.text


def test_names_in_another_order_than_the_centers_file_are_refused():
    config = radio_config(a={"tolerance": 1}, b={"tolerance": 1})
    with pytest.raises(hushlink.InputError, match="order"):
        over_a_radio([(1, 2)], config, names=["b", "a"])


def test_a_key_that_is_not_sent_is_named_once(caplog):
    over_tcp([{"pump": "ON", "temp": 3}] * 2, state="pump")
    assert [text for text in caplog.messages if "not sent: 'temp'" in text] == caplog.messages[:1]
    assert len(caplog.messages) == 1


def test_a_row_that_its_source_marks_as_bad_is_unknown():
    rows = [{"t": 1, "quality": quality} for quality in ("Good", "Bad", "good")]
    estimates = over_tcp(rows, tolerance={"t": 1}, valid="quality=Good")
    assert [e.status for e in estimates] == ["measured", "unknown", "silent"]


@pytest.mark.parametrize(
    ("row", "settings", "cause"),
    [
        ([21.5, 1], {"tolerance": {"temp": 0.3}, "state": "pump"}, "push a dict, or give `names`"),
        ({"temp": "warm"}, {"tolerance": {"temp": 0.3}}, "needs `state`"),
        ({"pump": [1, 2]}, {"state": "pump"}, "text, a boolean or a number"),
        ({"position": 3}, {"tolerance": {"position": 10}}, r"give \(latitude, longitude\)"),
        (3.0, {"tolerance": 1, "valid": "quality=Good"}, "with the key 'quality'"),
    ],
)
def test_a_reading_that_could_be_misread_is_refused(row, settings, cause):
    with pytest.raises(hushlink.InputError, match=cause):
        over_tcp([row], **settings)


@pytest.mark.slow
def test_a_pipe_with_too_many_labels_is_refused_once_the_rows_before_have_arrived():
    estimates, labels = [], [f"m{k}" for k in range(300)]
    text = "time,mode\n" + "".join(f"{START + k:.0f},{label}\n" for k, label in enumerate(labels))
    with hushlink.Center(bind="127.0.0.1:0", on_confirmed=estimates.append) as center:
        command = [sys.executable, "-m", "hushlink", "sensor", "-", "--state", "mode"]
        command += ["--connect", center.address]
        done = subprocess.run(command, input=text, text=True, capture_output=True)
    assert done.returncode == 2 and "a state may have 256" in done.stderr
    assert [estimate.values["mode"] for estimate in estimates] == labels[:256]
