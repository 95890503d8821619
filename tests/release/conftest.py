"""The release, installed once, and the files that it makes."""

import json
import math
from pathlib import Path

import pytest

from scripts import released
from tests.release.running import hushlink, python, side_by_side

SURVEY = Path(__file__).with_name("survey.py")


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    if not released.in_history():
        pytest.skip(f"git history is absent, and with it the release, {released.COMMIT:.7}")
    return released.install(tmp_path_factory.mktemp("release"))


@pytest.fixture(scope="session")
def today():
    return released.TODAY


@pytest.fixture(scope="session")
def surveys(release, today, tmp_path_factory):
    """What the release offers, and what today's code does."""
    file = tmp_path_factory.mktemp("survey") / "release.json"
    file.write_text(python(release, SURVEY))
    return json.loads(file.read_text()), json.loads(python(today, SURVEY, file))


@pytest.fixture(scope="session")
def keys(release, tmp_path_factory):
    """A folder of keys that the release made."""
    folder = tmp_path_factory.mktemp("keys")
    hushlink(release, "keygen center room ride desk --out", folder)
    return folder


@pytest.fixture(scope="session")
def logs(release, tmp_path_factory):
    """A folder with room.csv and ride.csv, and the configs that the release tuned on them.

    Each has 200 steps of a second, and a gap of 20. The ride is geographic.
    """
    folder = tmp_path_factory.mktemp("logs")
    room, ride = ["time,celsius"], ["time,latitude,longitude"]
    for step in [*range(100), *range(120, 200)]:
        time = f"2026-05-04T10:{step // 60:02}:{step % 60:02}Z"
        wave = math.sin(step / 15) + 0.02 * math.sin(step**2)
        room.append(f"{time},{20 + 3 * wave:.2f}")
        ride.append(f"{time},{52 + step * 1e-4:.6f},{11 + wave * 2e-4:.6f}")
    (folder / "room.csv").write_text("\n".join(room) + "\n")
    (folder / "ride.csv").write_text("\n".join(ride) + "\n")
    side_by_side(
        lambda words: hushlink(release, "tune", words, cwd=folder),
        "room.csv --tolerance 0.5 --max-silence 10 --out room.toml",
        "ride.csv --tolerance 5 --out ride.toml",
    )
    return folder


@pytest.fixture(scope="session")
def send(logs):
    """Sends one of the logs to a center, and returns the sensor's JSON."""

    def send(version, name, address, *flags):
        source = f"{name}.csv --config {name}.toml --name {name} --speed 0 --json"
        return json.loads(
            hushlink(version, "sensor", source, "--connect", address, *flags, cwd=logs)
        )

    return send
