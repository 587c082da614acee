"""The bundled land fraction and elevation, described as the models take them.

Trained weights depend on every number here and on the rasters: new terrain needs a new name
beside this one, not an edit.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from windfill.geo.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE, Frame, lat_lon

TERRAIN_FILE = Path(__file__).parent.parent / "assets" / "terrain.npz"
LAND_STEPS = 15  # land fraction is stored in fifteenths
ELEVATION_STEP_M = 10
_LEVELS = 5  # cells of 1/12 degree, doubling
_RINGS = ((5.0, -1), (15.0, 0), (42.0, 2), (120.0, 3))  # radius in km, raster level; -1 is the fine coast
_BEARINGS = np.exp(2j * np.pi * np.arange(8) / 8)
_RELIEF_M = 100.0
_LOADING = threading.Lock()


@dataclass(frozen=True)
class Sites:
    """The lie of the land around points. Directions are complex, east + i north."""

    scalars: np.ndarray  # (..., 18): land fractions, height, relief and roughness at several scales
    slopes: np.ndarray  # (..., 8): towards land and uphill
    axes: np.ndarray  # (..., 8): the lines of straits and valleys, as doubled angles

    def __getitem__(self, index: object) -> Sites:
        return Sites(*(part[index] for part in (self.scalars, self.slopes, self.axes)))


def describe_sites(lat: np.ndarray, lon: np.ndarray, elevation_m: np.ndarray | None = None) -> Sites:
    """Sample rings around each point (1-D). A known `elevation_m` tells a summit from a valley floor."""
    here = _Samples(lat, lon)
    height = here("elevation", 0)
    scalars = [here("land", -1), _squash(height) / 2, *(_squash(here("roughness", level)) for level in (1, 3))]
    slopes: list[np.ndarray] = []
    axes: list[np.ndarray] = []
    for radius_km, level in _RINGS:
        ring = _Samples(*_ring(lat, lon, radius_km))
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


def terrain_maps(frames: Frame, half_width_km: np.ndarray, size: int) -> np.ndarray:
    """Land, height, relief and roughness (tiles, 4, y, x) on each tile's square grid."""
    axis = np.linspace(-1, 1, size)
    lat, lon = lat_lon(frames[:, None, None].unproject(half_width_km[:, None, None] * (axis + 1j * axis[:, None])))
    cell_ratio = 2 * half_width_km / (size - 1) / (KM_PER_DEGREE / 12)
    levels = np.clip(np.floor(np.log2(cell_ratio)), -1, _LEVELS - 1).astype(int)
    maps = np.empty((len(levels), 4, size, size), np.float32)
    for level in np.unique(levels):
        chosen = levels == level
        cells = _Samples(lat[chosen], lon[chosen])
        height = cells("elevation", max(level, 0))
        relief = (height - height.mean((1, 2), keepdims=True)) / 4
        roughness = cells("roughness", max(level, 1))
        layers = 2 * cells("land", level) - 1, _squash(height) / 2, _squash(relief), _squash(roughness)
        maps[chosen] = np.stack(layers, 1)
    return maps


def land_fraction(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The share of land within about 70 km."""
    return _Samples(lat, lon)("land", 4)


def block_mean(raster: np.ndarray, factor: int) -> np.ndarray:
    """Average `factor` x `factor` cells."""
    rows = raster.reshape(-1, factor, raster.shape[1]).sum(1, dtype=np.float32)
    return np.asarray(sum(rows[:, start::factor] for start in range(factor)) / np.float32(factor**2))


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


class _Samples:
    """Bilinear samples of any raster at the same points. Rasters of one level share their stencil."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        turns = (lon + 180) / 360
        self.north, self.east = (lat + 90) / 180, turns - np.floor(turns)
        self._stencils: dict[int, tuple[np.ndarray, ...]] = {}

    def __call__(self, name: str, level: int) -> np.ndarray:
        with _LOADING:
            raster = _rasters()[name, level]
        if level not in self._stencils:
            self._stencils[level] = self._stencil(*raster.shape)
        west, east, across, up = self._stencils[level]
        south, north = (
            row.take(west) * (1 - across) + row.take(east) * across for row in (raster.ravel(), raster[1:].ravel())
        )
        values = south + (north - south) * up
        return np.asarray(values / LAND_STEPS if name == "land" else values)

    def _stencil(self, rows: int, columns: int) -> tuple[np.ndarray, ...]:
        """The flat indices of the two cells to the south of each point, and the point's place among the four."""
        y, x = np.clip(self.north * rows - 0.5, 0, rows - 1), self.east * columns - 0.5
        row, column = np.minimum(np.floor(y), rows - 2), np.floor(x)
        west = (row * columns + column).astype(np.intp)
        east = west + 1
        west[column < 0] += columns
        east[column == columns - 1] -= columns
        return west, east, (x - column).astype(np.float32), (y - row).astype(np.float32)


@cache
def _rasters() -> dict[tuple[str, int], np.ndarray]:
    """Cell-centred global rasters from (-90, -180), by name and level."""
    with np.load(TERRAIN_FILE) as stored:
        coast = stored["land"]
        height = np.cumsum(stored["elevation_differences"], axis=1, dtype=np.int16) * np.float32(ELEVATION_STEP_M)
    rasters = {("land", -1): coast, ("land", 0): block_mean(coast, 3), ("elevation", 0): height}
    square = height**2
    for level in range(1, _LEVELS):
        for name in ("land", "elevation"):
            rasters[name, level] = block_mean(rasters[name, level - 1], 2)
        square = block_mean(square, 2)
        rasters["roughness", level] = np.sqrt(np.maximum(square - rasters["elevation", level] ** 2, 0))
    for raster in rasters.values():
        raster[[0, -1]] = raster[[0, -1]].mean(1, keepdims=True)  # a pole has one value
    return rasters
