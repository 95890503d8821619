"""The release knows no polylines. It refuses them or drops them, and never misreads them."""

import json
import shutil
from pathlib import Path

from tests.commands import run
from tests.release.running import MARKS, hushlink

pytestmark = MARKS


def test_its_center_refuses_the_hello(release, start):
    center = start("center --bind 127.0.0.1:0", env=release.environment)
    done = run(
        "sensor --polyline --max-delay 5 --steps 50 --speed 0 --connect", center.addresses()[0]
    )
    assert done.returncode == 2 and "protocol 2, not 3" in done.stderr


def test_its_export_asks_for_an_upgrade(release, tmp_path):
    path = shutil.copy(
        Path(__file__).parents[2] / "fixtures" / "recording_v3_polyline.db", tmp_path
    )
    done = run("export", Path(path), env=release.environment)
    assert done.returncode == 2 and "has format 3" in done.stderr and not done.stdout


def test_its_center_drops_every_one_way_packet_under_the_config_without_the_key(
    release, today, logs, tmp_path
):
    config = (
        "[source]\ncolumns = ['celsius']\nperiod = 1\n[trigger]\ntolerance = 0.2\nmax_delay = 9\n"
    )
    (tmp_path / "room.toml").write_text(config)
    sensor = "sensor room.csv --name room --polyline --speed 0 --connect - --config"
    lines = hushlink(today, sensor, tmp_path / "room.toml", cwd=logs)
    center = "center --listen - --bind 127.0.0.1:0 --json --contracts"
    summary = json.loads(hushlink(release, center, tmp_path, input=lines))
    assert sum(summary["dropped"].values()) == len(lines.splitlines()) > 10
    assert summary["dropped"]["bad packet"] > 10 and not summary["sensors"]
