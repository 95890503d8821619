"""The sampling estimator beside two particle filters, all with 1,000 particles.

The peers have no notion of silence, so they filter every reading, which is their ordinary use.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import particles
from particles import kalman, state_space_models
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import ESSResampler
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater

from fusion_center.estimators.sampling import PARTICLES
from hushlink.sending.plan import Plan
from protocol.encoding.codec import encode
from protocol.kalman import predict, prior
from protocol.values import Array
from scripts.benchmarks import workload
from scripts.benchmarks.steps import filterpy
from scripts.benchmarks.timing import Row, agree, cpu_timed, faster, medians


def stone_soup(run: Plan) -> Array:
    model, now = run.terms.contract.model, datetime(2000, 1, 1)
    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=model.A, covariance_matrix=CovarianceMatrix(model.Q), seed=0
    )
    sensing = LinearGaussian(ndim_state=model.n, mapping=(0, 2), noise_covar=model.R.copy())
    predictor, updater = ParticlePredictor(motion), ParticleUpdater(sensing, ESSResampler())
    cloud = StateVectors(np.random.default_rng(0).normal(size=(model.n, PARTICLES)))
    state = ParticleState(cloud, log_weight=np.full(PARTICLES, -np.log(PARTICLES)), timestamp=now)
    for y in run.readings:
        now += timedelta(seconds=run.terms.contract.period)
        detection = Detection(StateVector(y), timestamp=now, measurement_model=sensing)
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=now), detection))
        mean, _ = state.mean, state.covar
    return np.ravel(mean).astype(float)


def bootstrap(run: Plan) -> Array:
    model = run.terms.contract.model
    first = predict(prior(model), model).cov
    space = kalman.MVLinearGauss(F=model.A, G=model.H, covX=model.Q, covY=model.R, cov0=first)
    data = state_space_models.Bootstrap(ssm=space, data=run.readings)
    smc = particles.SMC(fk=data, N=PARTICLES, collect=[particles.collectors.Moments()])
    smc.run()
    return np.asarray(smc.summaries.moments[-1]["mean"])


def rows(quick: bool) -> Iterator[Row]:
    np.random.seed(0)  # noqa: NPY002 - both peers draw from the global generator
    steps = 150
    run = workload.plan(steps)
    greeting, messages = encode(workload.hello(run.terms.contract)), workload.payloads(run)

    def ours(estimator: str = "sampling") -> Array:
        return workload.means(workload.receive(estimator, greeting, messages, True))

    for peer in (stone_soup, bootstrap):
        agree(
            f"{peer.__name__} and the Kalman filter",
            np.allclose(peer(run), filterpy(run), atol=0.4),
        )
    agree("sampling and keyframes", np.abs(ours() - ours("keyframe")).mean() < 0.5)
    sides = [ours, lambda: stone_soup(run), lambda: bootstrap(run)]
    us, soup, smc = (t / steps for t in medians(5 if quick else 7, *map(cpu_timed, sides)))
    yield faster("sampling step", us, soup, "Stone Soup", 2.5)
    yield faster("sampling step, beside particles", us, smc, "particles", None)
