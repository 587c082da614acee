"""The bundled land fraction and elevation, at any points.

Trained weights depend on every number here and on the rasters: new terrain needs a new sampler beside these two,
not an edit.
"""

from __future__ import annotations

import threading
from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

TERRAIN_FILE = Path(__file__).parent.parent / "assets" / "terrain.npz"
LAND_STEPS = 15  # land fraction is stored in fifteenths
ELEVATION_STEP_M = 10
LEVELS = 5  # cells of 1/12 degree, doubling; level -1 is the coast at 1/36 degree
_LOADING = threading.Lock()  # so that a process reads the rasters once

Rasters = dict[tuple[str, int], np.ndarray]  # cell-centred and global from (-90, -180), by name and level


class Bilinear:
    """Samples of any raster at the same points. Their slope jumps from cell to cell, and creases the wind."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        turns = (lon + 180) / 360
        self.north, self.east = (lat + 90) / 180, turns - np.floor(turns)
        self._stencils: dict[int, tuple[np.ndarray, ...]] = {}  # rasters of one level share theirs

    def __call__(self, name: str, level: int) -> np.ndarray:
        with _LOADING:
            raster = self._rasters()[name, level]
        if level not in self._stencils:
            self._stencils[level] = self._stencil(*raster.shape)
        values = self._sample(raster, *self._stencils[level])
        return np.asarray(values / LAND_STEPS if name == "land" else values)

    @staticmethod
    @cache
    def _rasters() -> Rasters:
        return _pyramid(*_stored())

    def _stencil(self, rows: int, columns: int) -> tuple[np.ndarray, ...]:
        """The flat indices of the two cells to the south of each point, and the point's place among the four."""
        y, x = np.clip(self.north * rows - 0.5, 0, rows - 1), self.east * columns - 0.5
        row, column = np.minimum(np.floor(y), rows - 2), np.floor(x)
        west = (row * columns + column).astype(np.intp)
        east = west + 1
        west[column < 0] += columns
        east[column == columns - 1] -= columns
        return west, east, (x - column).astype(np.float32), (y - row).astype(np.float32)

    def _sample(self, raster: np.ndarray, *stencil: np.ndarray) -> np.ndarray:
        west, east, across, up = stencil
        south, north = (
            row.take(west) * (1 - across) + row.take(east) * across for row in (raster.ravel(), raster[1:].ravel())
        )
        return np.asarray(south + (north - south) * up)


class Spline(Bilinear):
    """Quadratic B-splines, whose slope is continuous, over an elevation whose faults are mended."""

    @staticmethod
    @cache
    def _rasters() -> Rasters:
        """With a rim of one cell, so that no stencil wraps."""
        coast, height = _stored()
        return {key: _with_rim(raster) for key, raster in _pyramid(coast, _mended(height)).items()}

    def _stencil(self, rows: int, columns: int) -> tuple[np.ndarray, ...]:
        """The flat index of the south-west one of each point's nine cells, and their weights along each axis."""
        (row, up), (column, across) = _spline(self.north, rows - 2), _spline(self.east, columns - 2)
        return (row * columns + column).astype(np.intp), *across, *up

    def _sample(self, raster: np.ndarray, *stencil: np.ndarray) -> np.ndarray:
        corner, across, up = stencil[0], stencil[1:4], stencil[4:]
        total = np.zeros(corner.shape, np.float32)
        for row, row_weight in enumerate(up):
            cells = raster[row:].ravel()
            line = cells.take(corner, mode="clip") * across[0]
            for column in (1, 2):
                line += cells[column:].take(corner, mode="clip") * across[column]
            line *= row_weight
            total += line
        return total


def sampler(smooth: bool) -> type[Bilinear]:
    return Spline if smooth else Bilinear


def spline_rasters() -> Rasters:
    with _LOADING:
        return Spline._rasters()


def block_mean(raster: np.ndarray, factor: int) -> np.ndarray:
    """Average `factor` x `factor` cells."""
    rows = raster.reshape(-1, factor, raster.shape[1]).sum(1, dtype=np.float32)
    return np.asarray(sum(rows[:, start::factor] for start in range(factor)) / np.float32(factor**2))


def _spline(share: np.ndarray, cells: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The cell at each `share` of an axis, and the weights of the cell before, itself and the cell after."""
    position = share * cells
    cell = np.minimum(np.floor(position), cells - 1)
    within = (position - cell).astype(np.float32)
    after = within * within / 2
    before = after - within + np.float32(0.5)
    return cell, (before, 1 - before - after, after)


def _with_rim(raster: np.ndarray) -> np.ndarray:
    return np.pad(np.pad(raster, ((1, 1), (0, 0)), "edge"), ((0, 0), (1, 1)), "wrap")


def _stored() -> tuple[np.ndarray, np.ndarray]:
    with np.load(TERRAIN_FILE) as stored:
        steps = np.cumsum(stored["elevation_differences"], axis=1, dtype=np.int16)
        return stored["land"], steps * np.float32(ELEVATION_STEP_M)


def _mended(height: np.ndarray) -> np.ndarray:
    """ETOPO5 has a misplaced record at 81°S. Its polar parts repeat coarser data, in terraces that stripe the wind."""
    height[104:106] = height[[103, 106]]
    lat, lon = np.ogrid[-90 : 90 : 1 / 12, -180 : 180 : 1 / 12]
    for rows in (np.s_[: 30 * 12], np.s_[-31 * 12 :]):
        greenland = (lon > -56) & (lon < -25)
        terraced = np.maximum(np.clip((np.abs(lat[rows]) - 66) / 4, 0, 1), (lat[rows] < 0) | greenland)
        smoothed = gaussian_filter(height[rows], (2.5, 4), mode=("nearest", "wrap"), truncate=3)
        height[rows] += terraced * (smoothed - height[rows])
    return height


def _pyramid(coast: np.ndarray, height: np.ndarray) -> Rasters:
    rasters = {("land", -1): coast, ("land", 0): block_mean(coast, 3), ("elevation", 0): height}
    square = height**2
    for level in range(1, LEVELS):
        for name in ("land", "elevation"):
            rasters[name, level] = block_mean(rasters[name, level - 1], 2)
        square = block_mean(square, 2)
        rasters["roughness", level] = np.sqrt(np.maximum(square - rasters["elevation", level] ** 2, 0))
    for raster in rasters.values():
        raster[[0, -1]] = raster[[0, -1]].mean(1, keepdims=True)  # a pole has one value
    return rasters
