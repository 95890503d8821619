"""A spool's way to a real center. A copy of a running sensor's file is what a kill leaves."""

import shutil

import numpy as np
import pytest

import hushlink
from protocol.errors import InputError, LinkError
from sensor_node.delivery import reliable
from sensor_node.delivery.spool import records
from tests.commands import free_address, until

START = 1.7e9
LEVELS = np.cumsum(np.random.default_rng(0).normal(0, 0.6, 60)).round(2)


def sensor(address, **settings):
    return hushlink.Sensor(name="tank", connect=address, tolerance=1, period=1, **settings)


def push(sensor, steps):
    return [sensor.push(LEVELS[step], time=START + step) for step in steps]


def history(path):
    return [(e.time, e.status, e.mean.round(6).tolist()) for e in hushlink.read_recording(path)]


@pytest.mark.parametrize("holding", [{}, {"max_delay": 3600}], ids=["sent at once", "held"])
def test_a_killed_sensors_steps_arrive_before_those_of_its_next_run(tmp_path, monkeypatch, holding):
    monkeypatch.setattr(reliable, "CHECKPOINT_EVERY", 0.1)
    running, left = tmp_path / "running.spool", tmp_path / "left.spool"
    with pytest.raises(LinkError), sensor(free_address(), spool=running, give_up=0, **holding) as s:
        sent = push(s, range(33))
        assert 3 < sum(sent) < 25 and not sent[-1]
        until(lambda: s.node._delivery._spooled_step == 32)
        shutil.copy(running, left)

    center = hushlink.Center(bind="127.0.0.1:0", record=tmp_path / "killed.db")
    with center, sensor(center.address, spool=left, **holding) as s:
        push(s, range(40, 60))
    with hushlink.Center(bind="127.0.0.1:0", record=tmp_path / "clean.db") as center:
        for steps in (range(33), range(40, 60)):
            with sensor(center.address, **holding) as s:
                push(s, steps)

    got = history(tmp_path / "killed.db")
    assert got == history(tmp_path / "clean.db")
    assert [time - START for time, status, _ in got if status == "unknown"] == [*range(33, 40)]
    assert left.stat().st_size < 50


def test_a_run_without_a_reading_delivers_what_the_last_one_gave_up_on(tmp_path):
    spool = tmp_path / "tank.spool"
    with pytest.raises(LinkError), sensor(free_address(), spool=spool, give_up=0) as s:
        push(s, range(20))
    with hushlink.Center(bind="127.0.0.1:0", record=tmp_path / "r.db") as center:
        sensor(center.address, spool=spool).close()
    means = [mean[0] for _, _, mean in history(tmp_path / "r.db")]
    np.testing.assert_allclose(means, LEVELS[:20], atol=1)


def test_a_file_that_is_no_spool_is_refused_in_the_words_of_python(tmp_path):
    (path := tmp_path / "log.csv").write_text("time,level\n")
    with pytest.raises(InputError, match=r"is not a hushlink spool.*give `spool`"):
        sensor(free_address(), spool=path)


@pytest.mark.parametrize("holding", [{}, {"max_delay": 20}], ids=["sent at once", "held"])
def test_an_event_takes_one_write_and_a_run_of_silent_steps_none(tmp_path, monkeypatch, holding):
    monkeypatch.setattr(reliable, "CHECKPOINT_EVERY", 3600.0)
    spool = tmp_path / "tank.spool"
    with pytest.raises(LinkError), sensor(free_address(), spool=spool, give_up=0, **holding) as s:
        events = sum(push(s, range(60)))
    writes = len(list(records.unpack(spool.read_bytes())))
    assert events < writes <= events + 5 < 30  # the owner, the hello, and the ending
