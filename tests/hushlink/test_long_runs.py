"""What a process meets in a long life: a fork, a large fleet, a forwarder without its center."""

import os
import resource

import pytest

import hushlink
from protocol.errors import InputError
from tests.commands import run, until
from tests.relay import Relay

ANY = "127.0.0.1:0"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_sensor_that_came_by_fork_says_so_and_a_new_one_works(tmp_path):
    def child():
        for call in (lambda: sensor.push(2.0), sensor.close):
            with pytest.raises(InputError, match="came here by fork"):
                call()
        with hushlink.Sensor(name="child", **settings) as own:
            own.push(5.0)

    with hushlink.Center(bind=ANY, record=tmp_path / "r.db") as center:
        settings = {"connect": center.address, "tolerance": 1, "period": 1, "give_up": 20}
        with hushlink.Sensor(name="parent", spool=tmp_path / "spool", **settings) as sensor:
            sensor.push(1.0)
            if (pid := os.fork()) == 0:
                try:
                    child()
                    os._exit(0)
                finally:
                    os._exit(1)
            assert os.waitpid(pid, 0)[1] == 0
            sensor.push(9.0)
    got = [e for e in hushlink.read_recording(tmp_path / "r.db") if e.status == "measured"]
    assert sorted(e.track for e in got) == ["child", "parent", "parent"]


@pytest.mark.slow
def test_a_subscriber_carries_on_when_the_center_behind_a_forwarder_restarts():
    center = hushlink.Center(bind=ANY, publish=ANY)
    with center:
        published = center.publishes_on
    with Relay(published) as forwarder, hushlink.Subscriber(forwarder.address) as subscriber:
        (link,) = subscriber._subscription.links
        for name in ("before", "after"):
            with hushlink.Center(bind=ANY, publish=published) as center:
                with hushlink.Sensor(name=name, connect=center.address, tolerance=1) as sensor:
                    sensor.push(1.0)
                until(lambda name=name: (e := subscriber.get(0.1)) and e.track == name)
            until(lambda: not subscriber.get(0.1) and link.failures >= 8)


def send_fleet(site, count, limits):
    rows = [f"{1.7e9 + 60 * step},s{i},{5 * step}" for step in range(3) for i in range(count)]
    return run(
        "sensor - --id-column id --tolerance 1 --period 60",
        site.sensor_flags,
        input="\n".join(["time,id,level", *rows]),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limits),
    )


@pytest.mark.slow
def test_a_source_with_1000_ids_works_under_the_usual_limit_on_open_files(site):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if 0 <= hard < 8050:
        pytest.skip("the hard limit on open files is too low")
    done = send_fleet(site, 1000, (1024, hard))
    assert done.returncode == 0, done.stderr
    until(lambda: len(site.confirmed) >= 3000)
    assert {(e.track, e.step) for e in site.confirmed} == {
        (f"s{i}", step) for i in range(1000) for step in range(3)
    }


@pytest.mark.slow
def test_more_ids_than_the_hard_limit_allows_are_refused_with_that_limit(site):
    done = send_fleet(site, 30, (256, 256))
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert "may open 256 files, which is enough for 25 sensors" in done.stderr
