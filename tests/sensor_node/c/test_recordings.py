"""The example, piped into a real center, on every recording. With `-s`, it prints the counts."""

from collections import defaultdict

import numpy as np
import pytest

import hushlink
from hushlink.sending.sources import load_log
from scripts.recordings_table import CASES
from tests import commands
from tests.firmware import Firmware, as_text, call, distances, on_steps
from tests.one_way import START

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

TUNED_ON = 400  # steps, for speed


def config_for(number, case, file):
    """Every other recording is tuned, and every third holds and repeats its events."""
    source = {"columns": case.column, "missing": case.missing}
    config = hushlink.Config.load(source=source, trigger={"tolerance": case.tolerance})
    log = load_log(file, config)
    if len(log.series) > 1:  # a fleet of equal devices, with the model that needs no tuning
        config = config.overridden(source={"period": 10.0}, sensor={"geographic": True})
        return config, load_log(file, config).series
    (series,) = log.series
    if number % 2:
        config = hushlink.tune(file, config, steps=TUNED_ON).config
    else:
        source = {"columns": series.names, "period": series.period}
        config = config.overridden(source=source, sensor={"geographic": series.frame is not None})
    if number % 3 == 0:
        config = config.overridden(
            trigger={"live_tolerance": 5 * case.tolerance}, sensor={"repeat": 1}
        )
    return config, log.series


def test_every_reading_is_kept_with_as_many_packets_as_python_sends(recordings, tmp_path):
    lines, runs, in_python = [], {}, 0
    for number, case in enumerate(CASES):
        config, all_series = config_for(number, case, recordings / case.file)
        sensor = Firmware(config, tmp_path, f"case{number}").build()
        for index, series in enumerate(all_series):
            name, readings = f"case{number}/{index}", on_steps(series)
            lines += call(
                sensor.program, name, START, 0, input=as_text(readings)
            ).stdout.splitlines()
            runs[name] = sensor.contract, readings
            in_python += len(sensor.in_python(readings))

    record = tmp_path / "tracks.db"
    flags = ["--contracts", tmp_path, "--record", record, "--publish", commands.free_address()]
    call(*commands.COMMAND, "center", "--listen", "-", *flags, input="\n".join(lines))
    tracks, worst = defaultdict(list), 0.0
    for estimate in hushlink.read_recording(record):
        if estimate.status != "unknown":
            tracks[estimate.track].append(estimate)
    for name, (contract, readings) in runs.items():
        estimates = np.full(readings.shape, np.nan)
        for one in tracks[name]:
            seen = (one.latitude, one.longitude) if contract.globe else contract.model.H @ one.mean
            estimates[round((one.time - START) / contract.period)] = seen
        far, read = distances(contract, readings, estimates), ~np.isnan(readings).all(axis=1)
        assert np.array_equal(~np.isnan(far), read), name
        worst = max(worst, far[read].max())
    print(f"{len(lines)} packets, {in_python} in Python; at most {worst:.6f} tolerances")
    assert worst <= 1.0001
    assert len(lines) == pytest.approx(in_python, rel=0.03)
