"""What Home Assistant is told of each kind of column. test_home_assistant.py asks the real one."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_center.estimators.evidence import Status
from hushlink.export.mqtt.home_assistant import unit_in
from hushlink.export.mqtt.retained import Perishable, Retained
from hushlink.export.mqtt.rounding import RoundedValues
from tests.hushlink.export.blocks import TEN, car, device, room, state
from tests.hushlink.export.test_retained import entities, rendered

KEYS = ("unit_of_measurement", "device_class", "state_class", "suggested_display_precision")
RAIN = {"name": "rain", "kind": "counter", "tolerance": 1.0}


def entity_of(block, tolerances=None):
    """The kind of its only entity, that entity, and the state that it shows."""
    messages = dict(Retained("p", "ha").update(block, True, 0.0, tolerances))
    ((topic, text),) = (pair for pair in messages.items() if pair[0].startswith("ha/"))
    entity = json.loads(text)
    shown = rendered(entity["value_template"], messages[entity["state_topic"]])
    return topic.split("/")[1], entity, shown


@pytest.mark.parametrize(
    ("column", "value", "wanted", "text"),
    [
        (
            {"tolerance": 0.3, "unit": "degC"},
            0.0265,
            ("°C", "temperature", "measurement", 1),
            "0.0",
        ),
        ({"tolerance": 2.0, "unit": "%"}, 55.55, ("%", None, "measurement", 0), "56"),
        (
            {"relative": 0.1, "unit": "lux"},
            54321,
            ("lx", "illuminance", "measurement", None),
            "54000",
        ),
        ({"tolerance": 0.3, "limits": (2.0,)}, 1.96, (None, None, "measurement", 1), "1.9"),
        ({"tolerance": 4.0, "maximum": 9.6}, 9.6, (None, None, "measurement", 0), "9"),
        (RAIN | {"unit": "kWh"}, 7.77, ("kWh", "energy", "total_increasing", 1), "7.8"),
        ({"tolerance": 1.0, "unit": "kWh"}, 7.77, ("kWh", None, "measurement", 1), "7.8"),
        (state("x"), -7, (None, None, None, None), "-7"),
    ],
)
def test_a_number_has_its_unit_classes_and_precision(column, value, wanted, text):
    kind, entity, shown = entity_of(device(({"name": "x"} | column, value)))
    assert (kind, tuple(map(entity.get, KEYS)), shown) == ("sensor", wanted, text)
    assert entity["expire_after"] == 30 and "json_attributes_topic" not in entity


def test_a_plain_sensor_has_the_unit_of_its_header_and_the_precision_of_its_tolerance():
    name = "Temperature (°C)"
    _, entity, shown = entity_of(room(states=(name,), value=-0.0265), {name: 0.5})
    assert (*map(entity.get, KEYS), shown) == ("°C", "temperature", "measurement", 1, "0.0")


@pytest.mark.parametrize(
    ("name", "unit"),
    [("p [hPa]", "hPa"), ("temp_celsius", "°C"), ("T (indoor)", None), ("current_c", None)],
)
def test_only_a_clear_unit_is_taken_from_a_name(name, unit):
    assert unit_in(name) == unit


def test_an_angle_is_averaged_as_one_and_never_shows_360():
    block = room(states=("wind",), value=359.8)
    _, entity, shown = entity_of(
        block._replace(layout=block.layout._replace(angles=(0,))), {"wind": 5}
    )
    assert (*map(entity.get, KEYS), shown) == ("°", None, "measurement_angle", 0, "0")


@pytest.mark.parametrize("labels", [(False, True), ("off", "on"), ("False", "True"), (0, 1)])
def test_a_boolean_is_a_binary_sensor(labels):
    found = [entity_of(device((state("pump", *labels), label))) for label in labels]
    assert [(kind, shown) for kind, _, shown in found] == [
        ("binary_sensor", "OFF"),
        ("binary_sensor", "ON"),
    ]


def test_text_is_an_enum_whose_labels_cannot_pass_for_a_missing_value():
    labels = ["idle", "{{ 7*7 }}", "None", "unavailable", " idle"]
    found = [entity_of(device((state("mode", *labels), label))) for label in labels]
    options = ["idle", "{{ 7*7 }}", '"None"', '"unavailable"', '" idle"']
    assert [shown for _, _, shown in found] == found[0][1]["options"] == options
    assert found[0][1]["device_class"] == "enum"


def test_a_switch_that_gains_a_third_label_becomes_an_enum_in_its_place():
    retained = Retained("p", "ha")
    retained.update(device((state("pump", "OFF", "ON"), "ON")), True, 0.0)
    messages = retained.update(device((state("pump", "OFF", "ON", "AUTO"), "AUTO")), True, 5.0)
    told = [(topic.split("/")[1], bool(text)) for topic, text in messages if topic[:3] == "ha/"]
    assert told == [("binary_sensor", False), ("sensor", True)]


@given(st.floats(-1e6, 1e6), st.floats(1e-4, 1e3))
def test_rounding_adds_at_most_a_quarter_of_the_tolerance(value, tolerance):
    shown = RoundedValues().values(room(value=value), {"celsius": tolerance})["celsius"]
    assert abs(shown - value) <= tolerance / 4 * (1 + 1e-5)


def test_a_counter_that_ran_ahead_does_not_fall_back_but_one_that_was_reset_does():
    rounding = RoundedValues()

    def shown(value, status):
        return rounding.values(device((RAIN, value), status=status), {})["rain"]

    steps = [(10, "measured"), (12, "assumed"), (11, "measured"), (12.5, "assumed")]
    assert [shown(*step) for step in steps] == [10, 12, 12, 12.5]
    rounding.note_certain(device((RAIN, 0)))
    assert shown(0.5, "assumed") == 0.5


def test_only_what_vouches_for_a_value_expires_and_it_is_renewed_in_time():
    retained, block = Retained("p", None, 30), room()

    def told(fresh, now):
        messages = retained.update(block, fresh, now)
        return [(topic[7:], isinstance(text, Perishable)) for topic, text in messages]

    assert told(True, 0) == told(True, 10) == [("state", True), ("availability", True)]
    assert told(False, 11) == [("availability", False), ("state", False)]


def van(north, status, std=10.0):
    mean, cov = np.array([[0, 0, north, 0.0]]), std**2 * np.eye(4)[None]
    return car()._replace(status=Status(status), mean=mean, cov=cov, heard=TEN)


def place(messages):
    found = json.loads(dict(messages)["p/car/place"])
    return math.ceil((found["latitude"] - 47) * 1111.7 - 0.5) * 100, found["old"], found["heard"]


def test_a_van_that_goes_unknown_stays_at_its_last_certain_place_marked_as_old():
    retained = Retained("p", "ha")
    assert place(retained.update(van(0, "measured"), True, 0)) == (0, False, None)
    retained.note_confirmed(van(100, "silent"))
    assert place(retained.update(van(600, "assumed"), True, 1)) == (600, False, None)
    messages = retained.update(van(900, "unknown"), True, 2)
    assert place(messages) == (100, True, "2025-03-14T10:00:00.000Z")
    assert "p/car/place" not in dict(retained.update(van(9000, "unknown"), True, 9))
    (heard,) = (
        e
        for e in entities(dict(Retained("p", "ha").update(van(0, "unknown"), True, 0)), "sensor")
        if e["name"] == "Last heard"
    )
    assert heard["availability"] == [{"topic": "p/status"}]


def test_a_restarted_forward_keeps_the_place_that_it_finds_and_marks_it_as_old():
    left = dict(Retained("p", "ha").update(van(300, "measured"), True, 0))["p/car/place"]
    retained = Retained("p", "ha")
    assert "p/car/place" not in dict(retained.update(van(9000, "unknown"), True, 0))
    assert retained.left_behind("p/car/place", b"[1]") == []
    assert place(retained.left_behind("p/car/place", left.encode()))[:2] == (300, True)


def test_a_parked_van_does_not_move_with_its_accuracy():
    retained = Retained("p", "ha")
    told = [
        retained.update(van(0, "assumed", 10 - i % 5), True, i, {"east": 10}) for i in range(20)
    ]
    assert ["p/car/place" in dict(messages) for messages in told] == [True] + [False] * 19
