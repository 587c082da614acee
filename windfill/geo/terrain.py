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
from scipy.ndimage import map_coordinates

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
    frame = Frame.at(lat, lon)[:, None]
    height = _sample("elevation", 0, lat, lon)
    roughness = [_squash(_sample("roughness", level, lat, lon)) for level in (1, 3)]
    scalars = [_sample("land", -1, lat, lon), _squash(height) / 2, *roughness]
    slopes: list[np.ndarray] = []
    axes: list[np.ndarray] = []
    around = _BEARINGS.real[:, None] * frame.x_axis + _BEARINGS.imag[:, None] * frame.y_axis
    for radius_km, level in _RINGS:
        ring = lat_lon(frame.origin + around * (radius_km / EARTH_RADIUS_KM))
        land, rise = _sample("land", level, *ring), _sample("elevation", max(level, 0), *ring) - height[:, None]
        scalars += [land.mean(1), _squash(rise.mean(1)), _squash(rise.std(1))]
        for harmonics, order in ((slopes, 1), (axes, 2)):
            wave = _BEARINGS**order / 4
            harmonics += [2 * land @ wave, _squash(rise @ wave)]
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
        where = lat[chosen], lon[chosen]
        height = _sample("elevation", max(level, 0), *where)
        relief = (height - height.mean((1, 2), keepdims=True)) / 4
        roughness = _sample("roughness", max(level, 1), *where)
        layers = 2 * _sample("land", level, *where) - 1, _squash(height) / 2, _squash(relief), _squash(roughness)
        maps[chosen] = np.stack(layers, 1)
    return maps


def land_fraction(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The share of land within about 70 km."""
    return _sample("land", 4, lat, lon)


def block_mean(raster: np.ndarray, factor: int) -> np.ndarray:
    """Average `factor` x `factor` cells."""
    rows = raster.reshape(-1, factor, raster.shape[1]).sum(1, dtype=np.float32)
    return np.asarray(sum(rows[:, start::factor] for start in range(factor)) / np.float32(factor**2))


def _squash(metres: np.ndarray) -> np.ndarray:
    """Linear for hills and logarithmic for mountains; keeps the direction of a complex value."""
    size = np.maximum(np.abs(metres), 1e-6)
    return metres / size * np.arcsinh(size / _RELIEF_M)


def _sample(name: str, level: int, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    with _LOADING:
        raster = _rasters()[name, level]
    rows = len(raster)
    row = np.clip((lat + 90) * (rows / 180) - 0.5, 0, rows - 1)
    column = (lon + 180) % 360 * (rows / 180) - 0.5
    values = map_coordinates(raster, [row, column], output=np.float32, order=1, mode="grid-wrap")
    return values / LAND_STEPS if name == "land" else values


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
