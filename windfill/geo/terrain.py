"""The bundled land fraction and elevation, described as the models take them.

Trained weights depend on every number here. `smooth` is a model's `smooth_terrain`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from windfill.geo.rasters import LEVELS, sampler
from windfill.geo.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE, Frame, lat_lon

_RINGS = ((5.0, -1), (15.0, 0), (42.0, 2), (120.0, 3))  # radius in km, raster level; -1 is the fine coast
_BEARINGS = np.exp(2j * np.pi * np.arange(8) / 8)
_RELIEF_M = 100.0


@dataclass(frozen=True)
class Sites:
    """The lie of the land around points. Directions are complex, east + i north."""

    scalars: np.ndarray  # (..., 18): land fractions, height, relief and roughness at several scales
    slopes: np.ndarray  # (..., 8): towards land and uphill
    axes: np.ndarray  # (..., 8): the lines of straits and valleys, as doubled angles

    def __getitem__(self, index: object) -> Sites:
        return Sites(*(part[index] for part in (self.scalars, self.slopes, self.axes)))


def describe_sites(
    lat: np.ndarray, lon: np.ndarray, elevation_m: np.ndarray | None = None, smooth: bool = True
) -> Sites:
    """Sample rings around each point (1-D). A known `elevation_m` tells a summit from a valley floor."""
    here = sampler(smooth)(lat, lon)
    height = here("elevation", 0)
    scalars = [here("land", -1), _squash(height) / 2, *(_squash(here("roughness", level)) for level in (1, 3))]
    slopes: list[np.ndarray] = []
    axes: list[np.ndarray] = []
    for radius_km, level in _RINGS:
        ring = sampler(smooth)(*_ring(lat, lon, radius_km))
        land, rise = ring("land", level), ring("elevation", max(level, 0)) - height
        scalars += [land.mean(0), _squash(rise.mean(0)), _squash(rise.std(0))]
        for harmonics, order in ((slopes, 1), (axes, 2)):
            harmonics += [2 * _harmonic(land, order), _squash(_harmonic(rise, order))]
    above = np.full(len(lat), np.nan) if elevation_m is None else elevation_m - height
    scalars += [np.isfinite(above), _squash(np.nan_to_num(above))]
    directions = (np.stack(part, -1).astype(np.complex64) for part in (slopes, axes))
    return Sites(np.stack(scalars, -1).astype(np.float32), *directions)


def without_elevation(sites: Sites, forget: np.ndarray) -> Sites:
    """The sites as they would be described had their elevation not been given where `forget`."""
    scalars = sites.scalars.copy()
    scalars[forget, -2:] = 0
    return Sites(scalars, sites.slopes, sites.axes)


def land_near(sites: Sites) -> np.ndarray:
    """The share of land at the sites and on their two inner rings."""
    return np.asarray(sites.scalars[..., [0, 4, 7]].mean(-1))


def terrain_maps(frames: Frame, half_width_km: np.ndarray, size: int, smooth: bool) -> np.ndarray:
    """Land, height, relief and roughness (tiles, 4, y, x) on each tile's square grid."""
    axis = np.linspace(-1, 1, size)
    lat, lon = lat_lon(frames[:, None, None].unproject(half_width_km[:, None, None] * (axis + 1j * axis[:, None])))
    cell_ratio = 2 * half_width_km / (size - 1) / (KM_PER_DEGREE / 12)
    levels = np.clip(np.floor(np.log2(cell_ratio)), -1, LEVELS - 1).astype(int)
    maps = np.empty((len(levels), 4, size, size), np.float32)
    for level in np.unique(levels):
        chosen = levels == level
        cells = sampler(smooth)(lat[chosen], lon[chosen])
        height = cells("elevation", max(level, 0))
        relief = (height - height.mean((1, 2), keepdims=True)) / 4
        roughness = cells("roughness", max(level, 1))
        layers = 2 * cells("land", level) - 1, _squash(height) / 2, _squash(relief), _squash(roughness)
        maps[chosen] = np.stack(layers, 1)
    return maps


def land_fraction(lat: np.ndarray, lon: np.ndarray, level: int, smooth: bool = True) -> np.ndarray:
    """The share of land within about 3 km at level -1, and 70 km at level 4."""
    return sampler(smooth)(lat, lon)("land", level)


def _squash(metres: np.ndarray) -> np.ndarray:
    """Linear for hills and logarithmic for mountains; keeps the direction of a complex value."""
    size = np.maximum(np.abs(metres), 1e-6)
    return metres / size * np.arcsinh(size / _RELIEF_M)


def _ring(lat: np.ndarray, lon: np.ndarray, radius_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes (bearings, points). The cells in a grid's row share the trigonometry."""
    parallels, parallel = np.unique(lat, return_inverse=True)
    frame, step = Frame.at(parallels, 0), _BEARINGS[:, None, None] * (radius_km / EARTH_RADIUS_KM)
    ring_lat, east_deg = lat_lon(frame.origin + step.real * frame.x_axis + step.imag * frame.y_axis)
    return ring_lat.take(parallel, 1), lon + east_deg.take(parallel, 1)


def _harmonic(ring: np.ndarray, order: int) -> np.ndarray:
    wave = (_BEARINGS**order / 4).astype(np.complex64)
    return np.asarray(np.einsum("b,bp", wave.real, ring) + 1j * np.einsum("b,bp", wave.imag, ring))
