"""`forward` against the real Home Assistant and Mosquitto, in one story that shares their start."""

import math
import signal
import time
from contextlib import ExitStack
from datetime import datetime
from itertools import count, groupby

import pytest

import hushlink
from tests.commands import free_address, until
from tests.home_assistant import HomeAssistant, installed_python
from tests.servers import Mosquitto

pytestmark = pytest.mark.slow

EXPIRY = 6  # seconds
PERIOD = 0.5
BARN = {"temp": 0.0126, "pump": True, "mode": "idle", "energy": 1234.5, "wind": 357.0}


class Story:
    def __init__(self, stack, launch, start, folder):
        python = installed_python()
        settings = ["allow_anonymous true", "persistence true", f"persistence_location {folder}/"]
        self.broker = Mosquitto(launch, folder, *settings)
        self.broker.start()
        self.home = stack.enter_context(HomeAssistant(python, folder / "home", self.broker.port))
        stack.callback(self.home.kill)
        assert self.home.report()["warnings"] == []
        publish = free_address()
        self.center = stack.enter_context(hushlink.Center(bind="127.0.0.1:0", publish=publish))
        address = f"mqtt://127.0.0.1:{self.broker.port}"
        self.forward = start("forward", address, "--expire-after", EXPIRY, "--connect", publish)

    def sensor(self, name, **settings):
        """Unless it is told otherwise, it is taken to be calm for as long as the test runs."""
        settings = {"period": PERIOD, "max_silence": 2000, "max_dropout": 2000} | settings
        return hushlink.Sensor(connect=self.center.address, name=name, **settings)


def test_home_assistant(launch, start, tmp_path):
    with ExitStack() as stack:
        story = Story(stack, launch, start, tmp_path)
        each_column_is_the_right_kind_of_entity(story)
        a_column_that_a_session_lacks_keeps_its_entity(story)
        a_calm_sensor_adds_a_row_only_when_its_rounded_value_changes(story)
        a_van_shows_its_age_and_stays_on_the_map(story)
        assert story.home.report()["warnings"] == []
        nothing_looks_alive_once_forward_is_gone(story)


def each_column_is_the_right_kind_of_entity(story):
    home = story.home
    with story.sensor(
        "barn",
        names=list(BARN),
        tolerance={"temp": 0.3, "energy": 1, "wind": 5},
        unit={"temp": "°C", "energy": "kWh"},
        state=["pump", "mode"],
        counter="energy",
        angle="wind",
    ) as barn:
        barn.push(BARN)
        temp = home.comes_to("sensor.barn_temp", "0.0")
        assert (
            temp.items()
            >= {
                "unit_of_measurement": "°C",
                "device_class": "temperature",
                "state_class": "measurement",
                "suggested_display_precision": 1,
            }.items()
        )
        home.comes_to("binary_sensor.barn_pump", "on")
        assert home.comes_to("sensor.barn_mode", "idle")["device_class"] == "enum"
        energy = home.comes_to("sensor.barn_energy", "1234.5")
        assert (energy["state_class"], energy["device_class"]) == ("total_increasing", "energy")
        assert home.comes_to("sensor.barn_wind", "357")["state_class"] == "measurement_angle"

        until(lambda: barn.push(BARN | {"pump": False, "mode": "{{ 7*7 }}"}))
        home.comes_to("binary_sensor.barn_pump", "off")
        assert home.comes_to("sensor.barn_mode", "{{ 7*7 }}")["options"] == ["idle", "{{ 7*7 }}"]
    home.comes_to("sensor.barn_temp", "unavailable")


def a_column_that_a_session_lacks_keeps_its_entity(story):
    with story.sensor("barn", names=["temp"], tolerance=0.3) as barn:
        barn.push({"temp": 5.0})
        story.home.comes_to("sensor.barn_temp", "5.0")
        assert story.home.entity("sensor.barn_energy")["state"] == "unavailable"


def a_calm_sensor_adds_a_row_only_when_its_rounded_value_changes(story):
    """It runs for longer than its entities would take to expire, and sends heartbeats."""
    name, home = "sensor.room_temperature_degc", story.home
    with story.sensor("room", names=["Temperature (°C)"], tolerance=0.5, max_silence=4) as room:
        began = time.time()
        for step in count():
            until(lambda step=step: time.time() >= began + step * PERIOD)
            room.push(21.5 + 0.01 * math.sin(step), began + step * PERIOD)
            if "21.5" in home.history(name) and step * PERIOD > EXPIRY + 4:
                break
            assert step < 100, home.report()
        rows = home.history(name)
        assert home.entity(name)["device_class"] == "temperature"
    assert rows[rows.index("21.5") :] == ["21.5"]
    assert len(rows) == len(list(groupby(rows))) <= 3  # it is unavailable until its first value


def a_van_shows_its_age_and_stays_on_the_map(story):
    home, began = story.home, time.time()
    with story.sensor("van", geographic=True, tolerance=10) as van:
        for step in range(10):  # 22 m/s to the north, up to now; then it freezes
            van.push((48 + step * 1e-4, 11.0), began + (step - 9) * PERIOD)
        until(lambda: home.entity("device_tracker.van").get("latitude", 0) > 48.0015)
        assert home.comes_to("device_tracker.van", "not_home")["old"] is False
        heard = datetime.fromisoformat(home.entity("sensor.van_last_heard")["state"]).timestamp()
        assert began - 1 <= heard <= time.time() - 1
    home.comes_to("device_tracker.van", "last known place")
    old = until(lambda: (e := home.entity("device_tracker.van"))["old"] and e)
    assert (old["latitude"], old["longitude"]) == pytest.approx((48.0009, 11), abs=1e-4)
    assert datetime.fromisoformat(old["heard"]).timestamp() >= heard - 1
    assert home.entity("sensor.van_last_heard")["state"] not in ("unavailable", "unknown")


def nothing_looks_alive_once_forward_is_gone(story):
    home, broker = story.home, story.broker
    with story.sensor("tank", tolerance=1) as tank:
        tank.push(40.0)
        home.comes_to("sensor.tank_value", "40.0")
        rows = home.history("device_tracker.van")
        # Frozen, it leaves no will for a while, so only the expiry can act.
        story.forward.send_signal(signal.SIGSTOP)
        home.comes_to("sensor.tank_value", "unavailable")
        assert home.entity("device_tracker.van")["state"] == "last known place"
        story.forward.send_signal(signal.SIGCONT)
        home.comes_to("sensor.tank_value", "40.0")

        assert home.history("device_tracker.van") == rows != []  # the pulse adds none

        # A power cut, after which only the broker returns, with all that it had saved.
        broker.comes_to("hushlink/status", "online")
        broker.save()
        broker.process.kill()
        story.forward.kill()
        broker.process.wait()
    broker.start()
    assert broker.retained("hushlink/van/place_state") == "last known place"
    for topic in ("status", "tank/availability", "tank/state"):
        broker.comes_to(f"hushlink/{topic}", "")
    broker.retain("homeassistant/sensor/probe/config", '{"name": "probe", "state_topic": "probe"}')
    until(lambda: home.entity("sensor.probe")["state"])  # so it has read the retained messages
    for name in ("sensor.tank_value", "sensor.tank_last_heard", "device_tracker.van"):
        home.comes_to(name, "unavailable")
