"""Readings in and estimates out, in the forms that programs hold them."""

import asyncio
import gc
import sys
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import hushlink
from hushlink import Center, InputError, Sensor, Subscriber
from hushlink.export.exporting import export

ANY_PORT = "tcp://127.0.0.1:0"
START = 1_741_946_400  # 2025-03-14T10:00:00Z


def confirmed(pushes, record=None, period=1, **settings):
    estimates = []
    center = Center(bind=ANY_PORT, publish=ANY_PORT, record=record, on_confirmed=estimates.append)
    with center, Sensor(connect=center.address, period=period, **settings) as sensor:
        for reading, time in pushes:
            sensor.push(reading, time)
    return estimates


def test_push_takes_names_gaps_and_times_in_every_form():
    pushes = [
        ({"a": 1, "b": 100}, "2025-03-14T11:00:00+01:00"),
        ({"B": 200, "a": 2, "note": "door open"}, np.datetime64("2025-03-14T10:00:01", "ns")),
        (pd.Series({"b": 300, "a": 3}), "2025-03-14 10:00:02"),
        ({"a": 4}, pd.Timestamp("2025-03-14T10:00:03Z")),
        ([pd.NA, 500], np.int64(START + 4)),
        (pd.NA, START + 5),
        (pd.Series([7, 700], ["p", "q"]), START + 6),
    ]
    estimates = confirmed(pushes, tolerance=np.float32(0.1))
    assert [e.time - START for e in estimates] == list(range(7))
    assert estimates[5].status == "unknown"
    for name, read in (
        ("a", {0: 1, 1: 2, 2: 3, 3: 4, 6: 7}),
        ("b", {0: 100, 1: 200, 2: 300, 4: 500, 6: 700}),
    ):
        assert {k: estimates[k].values[name] for k in read} == pytest.approx(read, abs=0.1)


@pytest.mark.parametrize("kind", [str, np.datetime64, datetime.fromisoformat, pd.Timestamp])
def test_pushed_local_times_pass_through_the_repeated_hour(kind):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    pushes = [(10 * k, kind(f"2024-10-27T{clock}")) for k, clock in enumerate(clocks)]
    estimates = confirmed(pushes, tolerance=1, timezone="Europe/Berlin", period=1800)
    assert [e.time for e in estimates] == [1_729_985_400 + 1800 * k for k in range(6)]


@pytest.mark.parametrize(
    ("reading", "cause"),
    [({"pressure": 1}, "a reading is"), ({"temp": 1, "humidty": 2}, "has 'humidty' but not")],
)
def test_a_misnamed_component_does_not_pass_for_a_missing_one(reading, cause):
    with pytest.raises(InputError, match=cause):
        Sensor(names=["temp", "humidity"]).push(reading)


def test_a_frame_holds_what_the_export_does(tmp_path):
    fixes = [({"lon": 11.0, "lat": 48 + k / 1e4}, START + 0.25 + k) for k in range(5)]
    confirmed(fixes, tmp_path / "all.db", geographic=True, tolerance=5)
    export(tmp_path / "all.db", tmp_path / "all.csv", "csv", [], "auto", 0)
    exported = pd.read_csv(tmp_path / "all.csv", parse_dates=["time"])
    frame = hushlink.to_frame(tmp_path / "all.db")
    pd.testing.assert_frame_equal(frame, exported)
    assert frame["latitude"][0] == pytest.approx(48)
    assert list(hushlink.to_frame([])) == ["track", "step", "time", "status"]


def test_only_to_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert len(confirmed([({"a": 1}, None)], alpha=4, beta=2)) == 1
    with pytest.raises(ImportError, match="needs pandas"):
        hushlink.to_frame([])


@pytest.mark.parametrize("started", [False, True])
def test_a_closed_center_frees_its_ports(started):
    center = Center(bind=ANY_PORT, publish=ANY_PORT)
    if started:
        center.start()
    center.close()
    center.close()
    Center(bind=center.address, publish=center.publishes_on).close()
    with pytest.raises(InputError, match="closed"):
        center.start()


def test_a_forgotten_center_and_subscriber_do_not_hang_the_garbage_collector():
    center = Center(bind=ANY_PORT, publish=ANY_PORT)
    ports = {"bind": center.address, "publish": center.publishes_on}
    circle = [center, Subscriber(center.publishes_on)]
    circle.append(circle)
    del center, circle
    gc.collect()
    Center(**ports).close()


def test_async_for_lets_other_tasks_run_and_ends_at_close():
    async def feed(sensor):
        while True:
            sensor.push(21.5)
            await asyncio.sleep(0.02)

    async def first(center, sensor):
        feeding, values = asyncio.create_task(feed(sensor)), []
        async with Subscriber(center.publishes_on) as estimates:
            async for estimate in estimates:
                values.append(estimate.values["value"])
                estimates.close()
        feeding.cancel()
        return values

    center = Center(bind=ANY_PORT, publish=ANY_PORT)
    with center, Sensor(connect=center.address, tolerance=0.1, period=0.02) as sensor:
        assert asyncio.run(first(center, sensor)) == pytest.approx([21.5], abs=0.1)
