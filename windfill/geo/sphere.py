"""Points and tangent planes on a spherical earth.

A point is a unit vector, so poles and the antimeridian need no special case. A horizontal
vector is the complex number east + i north, so turning it is a multiplication.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Points (..., 3) from degrees."""
    phi, lam = _radians(lat, lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def east_vectors(lon: ArrayLike) -> np.ndarray:
    """The eastward direction (..., 3). At a pole it is that of the given meridian."""
    lam = np.radians(np.asarray(lon, float))
    return np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)


def lat_lon(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Degrees of the direction of `points`, which need not have unit length."""
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def wrap_longitude(lon: ArrayLike, west: float = -180.0) -> np.ndarray:
    """Longitudes in [west, west + 360)."""
    return (np.asarray(lon, float) - west) % 360 + west


def chord(distance_km: ArrayLike) -> np.ndarray:
    """The straight line between unit vectors that lie `distance_km` apart along the surface."""
    return 2 * np.sin(np.minimum(np.asarray(distance_km) / EARTH_RADIUS_KM, np.pi) / 2)


def arc_km(chord_length: ArrayLike) -> np.ndarray:
    """The inverse of `chord`."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(np.asarray(chord_length) / 2, 1))


def distance_km(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Great-circle distance between unit vectors."""
    return arc_km(np.sqrt(dot(a - b, a - b)))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Dot product over the last axis."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


@dataclass(frozen=True)
class Frame:
    """Tangent planes with x and y axes in km. The arrays are (..., 3) and broadcast."""

    origin: np.ndarray
    x_axis: np.ndarray
    y_axis: np.ndarray

    @classmethod
    def at(cls, lat: ArrayLike, lon: ArrayLike) -> Frame:
        """The planes whose x points east and y north."""
        phi, lam = _radians(lat, lon)
        up, out, cos, sin = np.sin(phi), np.cos(phi), np.cos(lam), np.sin(lam)
        axes = np.array([[out * cos, out * sin, up], [-sin, cos, 0 * up], [-up * cos, -up * sin, out]])
        return cls(*np.moveaxis(axes, 1, -1))

    @classmethod
    def through(cls, points: np.ndarray) -> Frame:
        """The same, at unit vectors."""
        return cls.at(*lat_lon(points))

    def __getitem__(self, index: object) -> Frame:
        return Frame(*(part[index] for part in (self.origin, self.x_axis, self.y_axis)))

    def turned(self, radians: np.ndarray) -> Frame:
        """The same planes with their axes turned anticlockwise."""
        cos, sin = np.cos(radians)[..., None], np.sin(radians)[..., None]
        return Frame(self.origin, cos * self.x_axis + sin * self.y_axis, cos * self.y_axis - sin * self.x_axis)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Azimuthal equidistant positions, x + i y in km."""
        flat = dot(points, self.x_axis) + 1j * dot(points, self.y_axis)
        sine = np.maximum(np.abs(flat), 1e-15)
        return flat * (EARTH_RADIUS_KM * np.arctan2(sine, dot(points, self.origin)) / sine)

    def unproject(self, xy_km: np.ndarray) -> np.ndarray:
        """The inverse of `project`."""
        angle = np.abs(xy_km) / EARTH_RADIUS_KM
        flat = xy_km * (np.sinc(angle / np.pi) / EARTH_RADIUS_KM)
        along = np.cos(angle)[..., None] * self.origin
        return along + flat.real[..., None] * self.x_axis + flat.imag[..., None] * self.y_axis

    def turn(self, points: np.ndarray, east: np.ndarray) -> np.ndarray:
        """The unit factor that takes an east + i north vector at `points` into the plane.

        It is parallel transport along the great circle to the origin, so it keeps lengths and angles.
        """
        lean = dot(east, self.origin) / np.maximum(1 + dot(points, self.origin), 1e-12)
        x, y = (dot(east, axis) - lean * dot(points, axis) for axis in (self.x_axis, self.y_axis))
        return x + 1j * y


def _radians(lat: ArrayLike, lon: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    phi, lam = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
    return np.radians(phi), np.radians(lam)
