"""The keyframe estimator: adopt the sensor's own estimate, which has seen every reading."""

from fusion_center.estimators.keyframe.estimator import Keyframes
from fusion_center.estimators.keyframe.fusion import blend, intersect

__all__ = ["Keyframes", "blend", "intersect"]
