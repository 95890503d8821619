import json
import re

import jinja2
import pytest

from hushlink.export.mqtt.retained import Retained
from protocol.errors import InputError
from protocol.transport.mqtt import PASSWORD_VARIABLE, Broker
from tests.hushlink.export.blocks import AWKWARD_NAME, car, room

STATE, AVAILABILITY = "p/room/state", "p/room/availability"


def entities(messages, kind):
    return [json.loads(text) for topic, text in messages.items() if topic.startswith(f"ha/{kind}/")]


def rendered(template, state):
    return jinja2.Template(template).render(value_json=json.loads(state))


def test_a_track_goes_out_once_a_second_but_at_once_when_it_becomes_unknown():
    retained = Retained("p", None)
    first = dict(retained.update(room(), True, 0.0))
    assert first[AVAILABILITY] == "online"
    assert json.loads(first[STATE]).items() >= {"celsius": 21.5, "celsius_std": 2}.items()
    assert retained.update(room(step=4), True, 0.5) == []
    assert [topic for topic, _ in retained.update(room(step=5), True, 1.0)] == [STATE]
    assert dict(retained.update(room(status="unknown"), True, 1.1))[AVAILABILITY] == "offline"


def test_an_estimate_that_the_center_no_longer_vouches_for_is_unknown():
    retained, block = Retained("p", None), room()
    retained.update(block, True, 0.0)
    assert retained.update(block, True, 9.0) == []
    messages = dict(retained.update(block, False, 9.1))
    assert (json.loads(messages[STATE])["status"], messages[AVAILABILITY]) == ("unknown", "offline")


def test_what_an_earlier_run_left_on_the_broker_becomes_unknown():
    old = dict(Retained("p", None).update(room(), True, 0.0))[STATE].encode()
    retained = Retained("p", None)
    messages = dict(retained.left_behind(STATE, old))
    assert (json.loads(messages[STATE])["status"], messages[AVAILABILITY]) == ("unknown", "offline")
    assert retained.left_behind(STATE, b'{"lamp": 1}') == retained.left_behind(STATE, b"\xff") == []
    retained.update(room(), True, 0.0)
    assert retained.left_behind(STATE, old) == []


def test_names_stay_text_in_topics_and_templates():
    block = room(AWKWARD_NAME, (AWKWARD_NAME, "status"))
    messages = dict(Retained("p", "ha").update(block, True, 0.0))
    assert not any(re.search("[+#]", topic) for topic in messages)
    sensors = entities(messages, "sensor")
    assert [sensor["name"] for sensor in sensors] == [AWKWARD_NAME, "status"]
    for sensor in sensors:
        assert sensor["state_topic"].count("/") == 2
        state = messages[sensor["state_topic"]]
        assert rendered(sensor["value_template"], state) == "21.5"
    assert all(re.fullmatch(r"[\w/]+", t, re.ASCII) for t in messages if t.startswith("ha/"))


def test_names_that_look_alike_are_different_entities():
    retained = Retained("p", "ha")
    messages = [m for name in ("a/b", "a+b", "a%2Fb") for m in retained.update(room(name), True, 0)]
    assert len(dict(messages)) == len(messages) == 9
    assert len({sensor["unique_id"] for sensor in entities(dict(messages), "sensor")}) == 3


def test_a_geographic_track_is_a_device_tracker_with_its_accuracy():
    messages = dict(Retained("p", "ha").update(car(), True, 0.0))
    (tracker,) = entities(messages, "device_tracker")
    found = json.loads(rendered(tracker["json_attributes_template"], messages["p/car/place"]))
    assert (found["latitude"], found["longitude"]) == pytest.approx((47, 8))
    exact = json.loads(messages["p/car/state"])["gps_accuracy"]
    assert exact == pytest.approx(24.477, abs=0.001)  # sqrt(5.991 * 100)
    assert found["gps_accuracy"] == 25
    assert [each["topic"] for each in tracker["availability"]] == ["p/status", "p/pulse"]
    assert tracker["availability_mode"] == "all"


def test_only_what_the_sensor_read_is_switched_on():
    states = ("T", "T_rate", "T_short", "T_day1_cos", "heart_rate", "heart_rate_rate")
    sensors = entities(dict(Retained("p", "ha").update(room(states=states), True, 0.0)), "sensor")
    assert [s["name"] for s in sensors if s["enabled_by_default"]] == ["T", "heart_rate"]


def test_a_column_that_a_session_lacks_keeps_its_entity_and_is_unavailable():
    retained = Retained("p", "ha")
    _, b = entities(dict(retained.update(room(states=("a", "b")), True, 0.0)), "sensor")
    messages = dict(retained.update(room(states=("a",)), True, 5.0))
    assert all(messages.values())
    assert rendered(b["availability"][-1]["value_template"], messages[STATE]) == "offline"


@pytest.mark.parametrize("prefix", ["a/#", "+", "$SYS", "a\0"])
def test_a_prefix_that_is_no_topic_is_refused(prefix):
    with pytest.raises(InputError, match="cannot begin a topic"):
        Retained(prefix, None)


def test_a_broker_is_shown_without_its_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "from the variable")
    (tmp_path / "password").write_text("from the file\r\n")
    assert Broker.named("mqtt://me@host").password == "from the variable"
    broker = Broker.named("mqtts://app%40ttn@[::1]/v3/#", tmp_path / "password")
    assert (broker.user, broker.password, broker.topic) == ("app@ttn", "from the file", "v3/#")
    assert str(broker) == "mqtts://[::1]:8883" and "from the" not in repr(broker)


@pytest.mark.parametrize(
    "address", ["mqtt://me:secret@host", "mqtt://me:secret", "me:secret@host", "mqtt://a..secret"]
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError) as caught:
        Broker.named(address)
    assert "secret" not in str(caught.value)
