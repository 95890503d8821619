"""What each end of a link derives for itself does not depend on the processor."""

import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hushlink.sending.signal_models import Motion, default_model, signal_model
from protocol.contract import Contract
from protocol.encoding.one_way_packets import fingerprint
from protocol.holding import Holding
from protocol.model import Model
from protocol.one_way import OneWay
from protocol.tolerance import Tolerance
from tests.kernels import other_kernels
from tests.one_way import Center, packets_of


def one_way(model, tolerance):
    contract = Contract.drawn_up(model, Tolerance(Z=np.eye(model.m) * tolerance**2))
    return contract.sent_one_way(Holding(max_delay=0), OneWay())


def random_walk(tolerance, steps, m, correlation):
    """It drifts exactly to the trigger's edge in `steps` steps."""
    Q = np.eye(m) * round(tolerance**2 / steps / m, 12)
    R = (np.eye(m) * (1 - correlation) + correlation) * 0.3 * tolerance**2
    return Model(A=np.eye(m), H=np.eye(m), Q=Q, R=R)


def derived():
    found = []
    for tolerance, period in itertools.product([0.1, 0.3, 1.5, 100], [1.0, 60.0]):
        cycle = Motion(0.02, 1.0, 1.0, 1.0, 1.0, 0.1, 1.0, 1e-7 * period)
        twins = signal_model([cycle._replace(short_damping=0.02)], ["a"], period)
        models = [
            signal_model([cycle], ["a"], period),
            default_model(["east", "north"], np.eye(2) * tolerance**2, period, geographic=True),
            *(random_walk(tolerance, 2, m, c) for m, c in [(1, 0), (4, 0), (3, 0.3), (4, 0.3)]),
        ]
        found += [twins.observable, *(fingerprint(one_way(m, tolerance)) for m in models)]
    return found


@pytest.mark.parametrize("tolerance", [0.1, 0.2, 0.3, 1, 1.5, 3])
def test_a_coupled_model_that_drifts_exactly_to_the_edge_has_reached_it(tolerance):
    assert one_way(random_walk(tolerance, 2, 4, 0.3), tolerance).packing.step_order == 1  # 2 steps


def test_a_released_device_whose_rounding_fell_short_of_the_edge_is_still_read():
    contract = one_way(random_walk(1, 2, 2, 0.3), 1)
    assert fingerprint(contract.released_twin) == 2743086912  # commit 02f045c's, under Haswell
    readings = np.random.default_rng(0).normal(0, 0.5, (60, 2)).cumsum(axis=0)
    center = Center(contract).take_all(packets_of(contract.released_twin, readings))
    assert not center.dropped
    errors = [np.linalg.norm(center.rows[step][1] - readings[step]) for step in range(60)]
    assert max(errors) <= 1


@pytest.mark.slow
def test_every_kernel_derives_the_same_one_way_contracts():
    if not (kernels := other_kernels()):
        pytest.skip("no second OpenBLAS kernel runs on this processor")
    code = f"import json, runpy; print(json.dumps(runpy.run_path({__file__!r})['derived']()))"
    for kernel in kernels:
        printed = subprocess.check_output(
            [sys.executable, "-c", code],
            env=os.environ | {"OPENBLAS_CORETYPE": kernel},
            cwd=Path(__file__).parents[2],
        )
        assert json.loads(printed) == derived(), kernel
