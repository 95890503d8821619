"""A trigger shape and an estimator of your own, first in a study and then on a real link."""

import numpy as np

import hushlink

# Silent while every component of the error is within its tolerance: a box, not an ellipsoid.
box = hushlink.Shape("box", lambda whitened: np.abs(whitened).max(axis=-1) <= 1)


class Uniform(hushlink.Estimator):
    """Reads silence as a reading that lies evenly within the box, whose variance is Z / 3."""

    name = "uniform"

    def step(self, evidence: list[hushlink.Evidence]) -> hushlink.Gaussian:
        belief = hushlink.predict(self.belief, self.model)
        for event, y, H, R, trigger in evidence:
            belief = hushlink.update(belief, y, H, R if event else R + trigger.Z / 3)
        return belief


estimators = [Uniform, "sebkf", "keyframe"]
for row in hushlink.study(alpha=5, shape=box, estimator=estimators, runs=20, workers=1):
    print(f"{row.estimator:9} rate {row.event_rate:.2f}  MSE {row.mse:.2f}  ANEES {row.anees:.2f}")

estimates = []
options = {"estimator": Uniform, "shapes": [box], "on_confirmed": estimates.append}
with (
    hushlink.Center(bind="tcp://127.0.0.1:0", **options) as center,
    hushlink.Sensor(connect=center.address, tolerance=2, shape=box, names=["x", "y"]) as sensor,
):
    for reading in [(0, 0), (1.9, 1.9), (2.5, 0)]:
        sensor.push(reading)
print("on the link:", *(estimate.status for estimate in estimates))
