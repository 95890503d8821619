"""A whole SEBKF study beside simdkalman's filter, which is handed its readings ready-made."""

from collections.abc import Iterator

import numpy as np
import simdkalman

import hushlink
from hushlink.scores import squared_error
from protocol.kalman import predict, prior, root
from protocol.model import constant_velocity
from scripts.benchmarks.timing import Row, agree, cpu_timed, faster, medians
from scripts.benchmarks.workload import ALPHA

RUNS, STEPS = 500, 199


def rows(quick: bool) -> Iterator[Row]:
    model, rng = constant_velocity(), np.random.default_rng(0)
    truth, x = np.empty((RUNS, STEPS, model.n)), rng.normal(size=(RUNS, model.n))
    for step in range(STEPS):
        truth[:, step] = x = x @ model.A.T + rng.normal(size=x.shape) @ root(model.Q).T
    readings = truth @ model.H.T + rng.normal(size=(RUNS, STEPS, model.m))
    peer, first = (
        simdkalman.KalmanFilter(model.A, model.Q, model.H, model.R),
        predict(prior(model), model),
    )

    def theirs() -> np.ndarray:
        wanted = {"smoothed": False, "filtered": True, "observations": False}
        return peer.compute(readings, 0, first.mean, first.cov, **wanted).filtered.states.mean

    def ours(alpha: float = ALPHA) -> float:
        options = {"runs": RUNS, "steps": STEPS, "workers": 1}
        return hushlink.study(alpha=alpha, estimator="sebkf", **options)[0].mse

    # With every reading sent, the SEBKF is the Kalman filter.
    agree("the MSE", abs(ours(1e-9) / squared_error(theirs() - truth).mean() - 1) < 0.03)
    four = [medians(3 if quick else 7, cpu_timed(ours), cpu_timed(theirs)) for _ in range(4)]
    us, them = (t / (RUNS * STEPS) for t in max(four, key=lambda pair: pair[0] / pair[1]))
    yield faster("Monte Carlo, SEBKF: the worst of four", us, them, "simdkalman", 1.5)
