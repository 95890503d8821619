"""A recording is always estimated with the kind of drift table that it began with."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hushlink
from fusion_center.estimators.keyframe.drift import DriftTable
from fusion_center.links.journal import Journal
from fusion_center.storage.recording import Recording
from protocol import gains
from tests import bench

FIXTURE = Path(__file__).parents[2] / "fixtures/recording_v1_light.db"
TERMS = bench.contract()


@pytest.mark.parametrize("marked", [True, False])
def test_old_and_new_sensors_get_the_recordings_table_live_and_in_the_export(tmp_path, marked):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    if not marked:
        with closing(sqlite3.connect(path)) as db:
            db.execute("DROP TABLE light")
    desk = bench.Desk(journal=Journal())
    with closing(Recording(path, write=True)) as recording:
        recording.restore(desk.receiver, 0.0)
        desk.send([bench.hello(name="new"), *bench.transmit(TERMS, bench.target(200)[1])])
        recording.save(desk.receiver.journal)
    table = DriftTable(TERMS.model, TERMS.trigger, light=marked)
    wanted = gains.settled(TERMS.model).cov + table.covs(3, 1)[0]
    for track in ("s", "new"):
        estimates = [e for e in hushlink.read_recording(path) if e.track == track]
        initials = "".join(e.status[0] for e in estimates)
        third_silent = initials.index("msss", 100) + 3
        assert_allclose(estimates[third_silent].cov, wanted, atol=1e-8)
    assert_allclose(desk.history("new").cov, np.array([e.cov for e in estimates]), atol=1e-8)
