"""A flat map in metres around one point, so that a geographic track has a linear model.

The WGS 84 ellipsoid is mapped onto a sphere, and the sphere stereographically onto the plane
that touches the origin. Both maps are conformal, so a tolerance is a circle in every direction.
The scale is 1 at the origin and 1.006 at 1,000 km: the map errs towards longer distances.
Formulas: Snyder, Map Projections: A Working Manual (1987), chapters 3 and 21.
"""

from functools import lru_cache
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

Array = NDArray[np.float64]

_SEMI_MAJOR_AXIS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_E = (_FLATTENING * (2 - _FLATTENING)) ** 0.5  # eccentricity
_FAR = 1e100  # metres; this far out is the antipode, and its square is still a float


class Frame(BaseModel):
    """East and north in metres from an origin given in degrees."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)

    @overload
    def to_metres(self, latitude: float, longitude: float) -> tuple[float, float]: ...
    @overload
    def to_metres(self, latitude: Array, longitude: Array) -> tuple[Array, Array]: ...
    def to_metres(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Any, Any]:
        """(east, north) of a point in degrees. NaN passes through."""
        chi0, radius = self._sphere()
        chi = _conformal(np.radians(latitude))
        lam = np.radians(longitude) - np.radians(self.longitude)
        # (1 + cos(angle from the origin)) / 2, as a sum that does not cancel near the antipode.
        near = np.sin((chi + chi0) / 2) ** 2 + np.cos(chi) * np.cos(chi0) * np.cos(lam / 2) ** 2
        scale = radius / np.maximum(np.abs(near), 1e-40)
        east = np.cos(chi) * np.sin(lam)
        north = np.cos(chi0) * np.sin(chi) - np.sin(chi0) * np.cos(chi) * np.cos(lam)
        return scale * east, scale * north

    @overload
    def to_degrees(self, east: float, north: float) -> tuple[float, float]: ...
    @overload
    def to_degrees(self, east: Array, north: Array) -> tuple[Array, Array]: ...
    def to_degrees(self, east: ArrayLike, north: ArrayLike) -> tuple[Any, Any]:
        """(latitude, longitude) of a point in metres, with longitude in [-180, 180)."""
        chi0, radius = self._sphere()
        u = np.clip(east, -_FAR, _FAR) / radius
        v = np.clip(north, -_FAR, _FAR) / radius
        # (u, v, up) points from the sphere's centre to the point; tilt it onto the polar axis.
        up = 1 - (u * u + v * v) / 4
        x = up * np.cos(chi0) - v * np.sin(chi0)
        z = up * np.sin(chi0) + v * np.cos(chi0)
        latitude = np.degrees(_geodetic(np.arctan2(z, np.hypot(x, u))))
        longitude = self.longitude + np.degrees(np.arctan2(u, x))
        return latitude, (longitude + 180) % 360 - 180

    def to_ground(self, east: Array, north: Array) -> Array:
        """Matrices (..., 2, 2) that take a vector at each point from the map to the ground.

        On the ground its components are true east and north, in true metres.
        """
        return self._to_ground(*self.to_degrees(east, north), np.hypot(east, north))

    def towards(self, other: "Frame") -> Array:
        """`to_ground` at the origin of another map, whose longitude tells east even at a pole."""
        distance = np.hypot(*self.to_metres(other.latitude, other.longitude))
        return self._to_ground(other.latitude, other.longitude, distance)

    def bent(self, start: Array, points: Array) -> Array:
        """Points (..., 2) reached from `start` on this map, as if on the map about `start`.

        Far from the origin, a straight course on the ground is an arc. Any two of these maps
        differ by a Möbius transformation.
        """
        z0 = complex(*start)
        w = points[..., 0] + 1j * points[..., 1] - z0
        z = z0 + w / (1 - w * z0.conjugate() / (_diameter(self.latitude) ** 2 + abs(z0) ** 2))
        return np.stack([z.real, z.imag], axis=-1)

    def _to_ground(self, latitude: Any, longitude: Any, distance: Any) -> Array:
        chi0, radius = self._sphere()
        phi, lam = np.radians(latitude), np.radians(longitude - self.longitude)
        chi = _conformal(phi)
        # The angle from the map's east to true east, anticlockwise.
        turn = np.arctan2(
            np.sin(lam) * (np.sin(chi) + np.sin(chi0)),
            np.cos(lam) * (1 + np.sin(chi) * np.sin(chi0)) + np.cos(chi) * np.cos(chi0),
        )
        # Map metres to a true one: from the ellipsoid to the sphere, and from there to the plane.
        distance = np.minimum(distance, _FAR)
        scale = radius / _radius(phi) * (1 + (distance / (2 * radius)) ** 2)
        cos, sin = np.cos(turn) / scale, np.sin(turn) / scale
        return np.moveaxis(np.array([[cos, sin], [-sin, cos]]), (0, 1), (-2, -1))

    def _sphere(self) -> tuple[float, float]:
        """The origin's conformal latitude, and the radius that makes the scale 1 there."""
        phi = np.radians(self.latitude)
        return _conformal(phi), _radius(phi)


def metres_per_degree(latitude: Array) -> tuple[Array, Array]:
    """The length of a degree of longitude, and of one of latitude, at these latitudes."""
    phi = np.radians(latitude)
    w2 = 1 - (_E * np.sin(phi)) ** 2
    normal = np.radians(_SEMI_MAJOR_AXIS / np.sqrt(w2))
    return normal * np.cos(phi), normal * (1 - _E**2) / w2


@lru_cache(maxsize=1024)
def _diameter(latitude: float) -> float:
    return 2 * float(_radius(np.radians(latitude)))


def _radius(phi: Any) -> Any:
    """Of the sphere on which lengths at this latitude are true."""
    normal = _SEMI_MAJOR_AXIS / np.sqrt(1 - (_E * np.sin(phi)) ** 2)
    # cos(phi) / cos(chi), in a form that is not 0 / 0 at a pole.
    shift = _shift(phi)
    return normal * (np.cosh(shift) - np.sin(phi) * np.sinh(shift))


def _shift(phi: Any) -> Any:
    """How far the ellipsoid's isometric latitude lies below the sphere's."""
    return _E * np.arctanh(_E * np.sin(phi))


def _conformal(phi: Any) -> Any:
    shift = _shift(phi)
    return np.arctan2(np.sin(phi) * np.cosh(shift) - np.sinh(shift), np.cos(phi))


def _geodetic(chi: Any) -> Any:
    phi = chi
    for _ in range(7):  # each pass shrinks the error by e², about 150 times
        shift = _shift(phi)
        phi = np.arctan2(np.sin(chi) * np.cosh(shift) + np.sinh(shift), np.cos(chi))
    return phi
