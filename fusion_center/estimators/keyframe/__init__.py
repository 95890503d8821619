"""The keyframe estimator: adopt the sensor's own estimate, which has seen every reading.

It is not in the paper. Under SODP each event carries the sensor's estimate, called a keyframe.
`follower` predicts one sensor's estimate from its last keyframe, `drift` tabulates how far that
prediction is off after a silence, and `fusion` combines several sensors. `held`, `lossy` and
`nonlinear` are the followers for held events, one-way links and nonlinear models.
"""

from fusion_center.estimators.keyframe.estimator import Keyframes
from fusion_center.estimators.keyframe.fusion import blend, intersect

__all__ = ["Keyframes", "blend", "intersect"]
