"""The trigger: a step stays silent with probability φ(z), where z = reading - reference.

Equation numbers are those of Schmitt and Noack, sections III-B and III-C.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator

from protocol.errors import InputError
from protocol.limits import MAX_NAME
from protocol.model import components
from protocol.values import Array, Definite, Frozen

# The d² of the ellipsoid's edge. A change of exactly the tolerance is silent, though in floating
# point 1013.2 - 1013 is a little more than 0.2.
EDGE = 1 + 1e-9


def phi_beta(distance2: Array, beta: float) -> Array:
    """Eq. (7): φ_β = exp(-½ d^β), from the squared distance d² = z' Z⁻¹ z."""
    if beta == math.inf:  # eq. (6)
        return np.asarray(distance2 <= 1.0, dtype=np.float64)
    if beta == 2:  # eq. (5)
        return np.exp(-0.5 * distance2)
    # φ is 0 or 1 to the last bit outside these bounds, and d^β cannot overflow within them.
    bounded = np.clip(distance2, 1e-20 ** (2 / beta), 1400.0 ** (2 / beta))
    phi: Array = np.exp(-0.5 * bounded ** (beta / 2))
    return phi if beta < 1e12 else np.where(distance2 == 1.0, phi, distance2 < 1.0)


@dataclass(frozen=True)
class Shape:
    """A trigger shape of your own, in place of φ_β.

    `phi` maps whitened errors Z^-½ z (..., m) to the chance of silence (...). It must be even,
    as the keyframe estimator relies on that. Only `name` travels: give the center the same shape.
    """

    name: str
    phi: Callable[[Array], Array]

    def check(self, m: int) -> None:
        probes = np.random.default_rng(0).normal(size=(64, m))
        chance = np.asarray(self.phi(probes), dtype=np.float64)
        if chance.shape != (64,) or not ((chance >= 0) & (chance <= 1)).all():
            raise InputError(f"shape {self.name!r} must map (..., m) to chances (...) in [0, 1]")
        if not np.allclose(chance, self.phi(-probes)):
            raise InputError(f"shape {self.name!r} must give the same chance for z and -z")


def _beta(value: float) -> float:
    if not value >= 2:
        raise ValueError(f"must be at least 2, or inf, but is {value:g}")
    return value


def _shape(value: object) -> Shape | str:
    if isinstance(value, Shape) or (isinstance(value, str) and len(value) <= MAX_NAME):
        return value
    raise ValueError("must be a Shape")


Beta = Annotated[float, Field(strict=True), AfterValidator(_beta)]
_ShapeOrName = Annotated[
    Shape | str,
    PlainValidator(_shape),
    PlainSerializer(lambda shape: shape if isinstance(shape, str) else shape.name),
]


class Trigger(Frozen):
    """φ_β with the size Z. A `shape` replaces φ_β; fresh off the wire it is only a name."""

    Z: Definite
    beta: Beta = math.inf
    shape: _ShapeOrName | None = None

    @cached_property
    def whitener(self) -> Array:
        """W with |z W|² = z' Z⁻¹ z."""
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(self.Z)).T, dtype=np.float64)

    @cached_property
    def precision(self) -> Array:
        return np.asarray(np.linalg.inv(self.Z), dtype=np.float64)

    def distance2(self, z: Array) -> Array:
        """d² = z' Z⁻¹ z (...) for errors z (..., m)."""
        if z.ndim == 1:
            single: Array = z.dot(self.precision).dot(z)
            return single
        columns = np.ascontiguousarray(z.reshape(-1, z.shape[-1]).T)  # long rows are quick
        many: Array = np.add.reduce((self.precision @ columns) * columns)
        return many.reshape(z.shape[:-1])

    def largest_distance(self, H: Array, bounds: Array) -> float:
        """A bound on the distance d of H x, for any x whose entries are within ±`bounds`."""
        return float(np.linalg.norm(np.abs(self.whitener.T @ H) @ bounds))

    def phi(self, z: Array) -> Array:
        """Eq. (9): the chance of silence (...) for errors z (..., m)."""
        if isinstance(self.shape, Shape):
            return np.asarray(self.shape.phi(z @ self.whitener), dtype=np.float64)
        return phi_beta(self.distance2(z) / EDGE, self.beta)

    def limits(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array | float:
        """For each of `size` decisions, the d² beyond which φ_β fires.

        A uniform draw u fires if u > φ_β, which is d² > (-2 ln u)^(2/β). β = ∞ needs no draw.
        """
        if self.deterministic:
            return EDGE
        limits: Array = EDGE * (-2 * np.log(rng.random(size))) ** (2 / self.beta)
        return limits

    def fires(self, z: Array, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Eq. (4), the decision γ (...): true where the reading must be sent."""
        if isinstance(self.shape, Shape):
            return rng.random(z.shape[:-1]) >= self.phi(z)
        # Written so that a reference that is not a number fires too.
        return ~(self.distance2(z) <= self.limits(rng, z.shape[:-1]))

    def fires_once(self, z: Array, rng: np.random.Generator) -> bool:
        """`fires` for a single z (m,), as a plain bool. For a hard trigger this is eq. (3)."""
        if (weights := self._few_weights) is not None:
            distance2 = 0.0
            for error, weight in zip(z.tolist(), weights):  # noqa: B905 (strict is slower)
                distance2 += error * weight * error
            return not distance2 <= EDGE
        if self.deterministic:
            return not float(z.dot(self.precision).dot(z)) <= EDGE
        return bool(self.fires(z, rng))

    @cached_property
    def _few_weights(self) -> list[float] | None:
        """The diagonal of a small hard trigger's Z⁻¹, if that is all: floats beat NumPy there."""
        weights = self.precision.diagonal()
        diagonal = np.array_equal(self.precision, np.diag(weights))
        return weights.tolist() if self.deterministic and diagonal and len(weights) <= 4 else None

    @cached_property
    def deterministic(self) -> bool:
        return self.beta == math.inf and self.shape is None

    @cached_property
    def spread(self) -> Array:
        """The covariance of φ read as a density: the Gaussian stand-in for one silence."""
        m, beta = len(self.Z), self.beta
        if self.shape is not None:
            return self.Z
        if beta == math.inf:
            return self.Z / (m + 2)
        ratio = math.exp(math.lgamma((m + 2) / beta) - math.lgamma(m / beta))
        return self.Z * (math.pow(2, 2 / beta) * ratio / m)

    def restricted(self, present: int) -> Self:
        """The trigger for a reading of which only the `present` components exist."""
        whole = present == (1 << len(self.Z)) - 1
        return self if whole else cast(Self, _restricted(self, present))


@lru_cache(maxsize=1024)
def _restricted(trigger: Trigger, present: int) -> Trigger:
    rows = components(present)
    return trigger.replace(Z=trigger.Z[np.ix_(rows, rows)])
