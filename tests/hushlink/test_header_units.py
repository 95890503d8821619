"""A row of units below a header gives the named columns their units."""

import io

import pytest

import hushlink
from tests.commands import run

LOG = "time,AirT,p,RH,pump\nTS,Deg C,[hPa],%,Smp\n,Avg,Avg,Smp,Smp\n" + "".join(
    f"2026-01-01T00:{i:02}:00Z,{i % 7},{1000 + i / 10},{50 + i % 3},OFF\n" for i in range(40)
)
UNITS = {"AirT": "°C", "p": "hPa", "RH": "%RH", "pump": None}


def units_of(estimate):
    return {name: column.unit for name, column in estimate.columns.items()}


def test_they_are_taken_unless_the_user_gives_another():
    settings = {"tolerance": {"AirT": 1, "p": 1, "RH": 1}, "state": "pump", "unit": {"RH": "%RH"}}
    assert units_of(next(iter(hushlink.measure(io.StringIO(LOG), **settings).estimates()))) == UNITS


@pytest.mark.slow
@pytest.mark.parametrize("source", ["-", "log.csv"])
def test_they_reach_the_center(source, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    flags = "--tolerance AirT=1 --tolerance p=1 --tolerance RH=1 --state pump --unit RH=%RH"
    with hushlink.Center(bind="127.0.0.1:0", publish="127.0.0.1:0", record=tmp_path / "db") as c:
        done = run(
            "sensor", source, flags, "--speed 0 --connect", c.address, input=LOG, cwd=tmp_path
        )
    assert done.returncode == 0, done.stderr
    assert units_of(next(hushlink.read_recording(tmp_path / "db"))) == UNITS
