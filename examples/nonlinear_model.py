"""A nonlinear model of your own: a pendulum, of which a camera reads the sideways position."""

import numpy as np

import hushlink

STEP = 0.05  # seconds


def swing(x):
    rate = 0.995 * x[..., 1] - STEP * 9.81 * np.sin(x[..., 0])
    return np.stack([x[..., 0] + STEP * rate, rate], axis=-1)


def sideways(x):
    return np.sin(x[..., :1])


pendulum = hushlink.NonlinearModel(
    swing,
    sideways,
    Q=np.diag([1e-8, 1e-3]),
    R=[[1e-4]],
    x0=[1.0, 0.0],
    P0=np.diag([0.01, 0.01]),
    states=("angle", "rate"),
    name="pendulum",
)

estimators = ["keyframe", "periodic"]
for row in hushlink.study(model=pendulum, tolerance=0.05, estimator=estimators, runs=40, steps=200):
    print(f"{row.estimator:9} rate {row.event_rate:.2f}  MSE {row.mse:.4f}  ANEES {row.anees:.2f}")

rng, truth, estimates = np.random.default_rng(0), [pendulum.x0], []
with (
    hushlink.Center(bind="127.0.0.1:0", models=[pendulum], on_confirmed=estimates.append) as center,
    hushlink.Sensor(connect=center.address, model=pendulum, tolerance=0.05, period=STEP) as sensor,
):
    for step in range(400):
        truth.append(rng.multivariate_normal(swing(truth[-1]), pendulum.Q))
        sensor.push(sideways(truth[-1]) + rng.normal(0, 0.01), time=1.7e9 + step * STEP)
accuracy = hushlink.score(estimates, truth[1:])
print(f"on the link: MSE {accuracy.mse:.4f}  ANEES {accuracy.anees:.2f}")
