"""Source grids, regular or projected: where a point lies in one, and bilinear weights from it."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import cKDTree

from windfill.errors import InputError
from windfill.geo.sphere import (
    KM_PER_DEGREE,
    Frame,
    distance_km,
    dot,
    east_vectors,
    lat_lon,
    unit_vectors,
    wrap_longitude,
)

_CELLS_PER_PASS = 500_000
_TURNED_BEYOND_DEG = 60
_EDGE_CELLS = 2e-3  # a point this far outside still counts as on the edge; covers float32 coordinates


class Mesh:
    """Cell centres `lat`, `lon`, each (rows, columns), in any order of rows and of columns."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray) -> None:
        if min(lat.shape) < 2:
            raise InputError(
                f"A source grid needs at least 2 x 2 cells, and this one has {lat.shape[0]} x {lat.shape[1]}."
            )
        if not (np.isfinite(lat).all() and np.isfinite(lon).all()):
            raise InputError(
                "Some cells of the source grid have no latitude or longitude. Crop it to the part that has."
            )
        self.lat, self.lon = lat, lon
        self.regular = is_regular(lat, lon)
        self.rows, self.columns = np.arange(lat.shape[0]), np.arange(lat.shape[1])
        self.periodic = False
        if self.regular:
            self._sort_axes()

    def locate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fractional positions in `rows` and `columns`, NaN outside the grid."""
        row, column = self.extrapolate(lat, lon)
        last_row, last_column = len(self.rows) - 1, len(self.columns) - 1
        inside = (np.minimum(row, column) >= -_EDGE_CELLS) & (
            np.maximum(row - last_row, column - last_column) <= _EDGE_CELLS
        )
        return np.where(inside, _tidy(row, last_row), np.nan), np.where(inside, _tidy(column, last_column), np.nan)

    def extrapolate(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same positions, carried on past the edges. They may be NaN far outside a projected grid."""
        if not self.regular:
            return self._invert(lat, lon)
        west = (self._lon_axis[0] + self._lon_axis[-1]) / 2 - 180
        return _position(lat, self._lat_axis), _position(wrap_longitude(lon, west), self._lon_axis)

    @cached_property
    def spacing_km(self) -> float:
        """A cell's typical size; on a regular grid from south to north, which is the same at all latitudes."""
        if self.regular:
            return float(np.median(np.diff(self._lat_axis)) * KM_PER_DEGREE)
        row, column = (min(size // 2, size - 2) for size in self.lat.shape)
        corner = np.array([row, row + 1, row]), np.array([column, column, column + 1])
        here, *beside = unit_vectors(self.lat[corner], self.lon[corner])
        return float(np.sqrt(distance_km(np.array(beside), here).prod()))

    def bilinear(self, lat: np.ndarray, lon: np.ndarray) -> csr_array:
        """Weights (points, cells). A point outside has an empty row."""
        return self.weights_at(*self.locate(lat, lon))

    def is_separable(self, lat: np.ndarray) -> np.ndarray:
        """The latitudes at which `bilinear_by_axis` holds: where no vector is turned, and no pole is used."""
        between = (lat >= self.lat[:, 0].min()) & (lat <= self.lat[:, 0].max())
        return np.asarray(self.regular & (np.abs(lat) <= _TURNED_BEYOND_DEG) & (between | (not self.periodic)))

    def bilinear_by_axis(self, lat: np.ndarray, lon: np.ndarray) -> tuple[csr_array, csr_array]:
        """Weights (latitudes, rows) and (longitudes, columns), to the grid with these axes. They are NaN outside."""
        row = self.locate(lat, np.full(len(lat), self.lon[0, 0]))[0]
        column = self.locate(np.full(len(lon), self.lat[0, 0]), lon)[1]
        return _linear(row, self.rows, self.lat.shape[0]), _linear(column, self.columns, self.lat.shape[1])

    def nearest(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Each point's nearest cell as a flat index, or -1 outside the grid."""
        row, column = self.locate(lat, lon)
        i, j = (np.round(np.nan_to_num(part)).astype(int) for part in (row, column))
        i = i.clip(*np.flatnonzero(self.rows >= 0)[[0, -1]])  # a pole is no cell
        return np.where(np.isfinite(row), self.rows[i] * self.lat.shape[1] + self.columns[j], -1)

    def weights_at(self, row: np.ndarray, column: np.ndarray) -> csr_array:
        """The same, from positions within the grid."""
        point = np.flatnonzero(np.isfinite(row))
        i, j = (
            np.minimum(part[point].astype(int), len(axis) - 2)
            for part, axis in ((row, self.rows), (column, self.columns))
        )
        up, right = row[point] - i, column[point] - j
        width, cells = self.lat.shape[1], self.lat.size
        index, weights = [], []
        for di, dj in np.ndindex(2, 2):
            rows = self.rows[i + di]  # a pole is -1 or -2: an extra cell after the last
            index.append(np.where(rows < 0, cells - 1 - rows, rows * width + self.columns[j + dj]))
            weights.append((up if di else 1 - up) * (right if dj else 1 - right))
        matrix = csr_array(
            (np.concatenate(weights), (np.tile(point, 4), np.concatenate(index))), shape=(len(row), cells + 2)
        )
        matrix.eliminate_zeros()
        return matrix[:, :cells] + matrix[:, cells:] @ self._poles

    def turned(self, weights: csr_array, lat: np.ndarray, lon: np.ndarray) -> csr_array:
        """The weights for east + i north vectors.

        Up to 60 degrees the components are weighted as they are, like any other regridder's. Beyond,
        where north differs much from cell to cell, vectors are turned into the target's frame first.
        """
        weights = weights.astype(np.complex64)
        point = np.repeat(np.arange(len(lat)), np.diff(weights.indptr))
        polar = np.abs(lat[point]) > _TURNED_BEYOND_DEG
        point, cell = point[polar], np.unravel_index(weights.indices[polar], self.lat.shape)
        turn = Frame.at(lat[point], lon[point]).turn(
            unit_vectors(self.lat[cell], self.lon[cell]), east_vectors(self.lon[cell])
        )
        weights.data[polar] *= turn ** np.minimum((np.abs(lat[point]) - _TURNED_BEYOND_DEG) / 10, 1)
        return weights

    def _sort_axes(self) -> None:
        self._lat_axis, self.rows = np.unique(self.lat[:, 0], return_index=True)
        around, columns = np.unique(np.round(wrap_longitude(self.lon[0]), 6), return_index=True)
        if min(len(around), len(self.rows)) < 2:
            raise InputError("The source grid's latitudes or longitudes are all the same.")
        gaps = np.diff(around, append=around[0] + 360)
        start = int(gaps.argmax()) + 1
        self._lon_axis = np.concatenate([around[start:], around[:start] + 360])
        self.columns = np.roll(columns, -start)
        self.periodic = len(around) > 2 and gaps.max() < 1.5 * np.median(gaps)
        if not self.periodic:
            return
        self._lon_axis = np.append(self._lon_axis, self._lon_axis[0] + 360)
        self.columns = np.append(self.columns, self.columns[0])
        steps = np.diff(self._lat_axis)
        if 0 < self._lat_axis[0] + 90 <= 1.01 * steps[0]:
            self._lat_axis, self.rows = np.append(-90, self._lat_axis), np.append(-1, self.rows)
        if 0 < 90 - self._lat_axis[-1] <= 1.01 * steps[-1]:
            self._lat_axis, self.rows = np.append(self._lat_axis, 90), np.append(self.rows, -2)

    @cached_property
    def _poles(self) -> csr_array:
        """The south and north pole as means of the nearest row, from 16 of its cells at most."""
        ring = self.columns[:-1]
        count = next(n for n in (16, 12, 10, 8, 6, 4, 3, 2, len(ring)) if len(ring) % n == 0)
        ring, rows = ring[:: len(ring) // count], self.rows[self.rows >= 0][[0, -1]]
        cells = (rows[:, None] * self.lat.shape[1] + ring).ravel()
        return csr_array((np.full(2 * count, 1 / count), (np.repeat([0, 1], count), cells)), shape=(2, self.lat.size))

    @cached_property
    def _points(self) -> tuple[np.ndarray, cKDTree]:
        points = unit_vectors(self.lat, self.lon)
        return points, cKDTree(points.reshape(-1, 3))

    def _invert(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method on the bilinear map, from the nearest cell."""
        points, tree = self._points
        known = np.isfinite(lat + lon)
        frame = Frame.at(np.where(known, lat, 0), np.where(known, lon, 0))
        row, column = (part.astype(float) for part in np.unravel_index(tree.query(frame.origin)[1], self.lat.shape))
        with np.errstate(invalid="ignore", divide="ignore"):
            for _ in range(4):
                i, j = (
                    np.nan_to_num(part).clip(0, n - 2).astype(int)
                    for part, n in zip((row, column), self.lat.shape, strict=True)
                )
                a, b, c, d = (frame.project(points[i + di, j + dj]) for di, dj in np.ndindex(2, 2))
                up, right, twist = row - i, column - j, a - b - c + d
                along_row, along_column = c - a + right * twist, b - a + up * twist
                miss = -(a + up * (c - a) + right * along_column)
                area = (along_column.conj() * along_row).imag
                row, column = (
                    row + (along_column.conj() * miss).imag / area,
                    column + (miss.conj() * along_row).imag / area,
                )
        return np.where(known & (np.abs(miss) < 0.01 * np.abs(along_row)), row, np.nan), column


def is_regular(lat: np.ndarray, lon: np.ndarray) -> bool:
    """Whether rows are parallels and columns meridians."""
    return bool((lat == lat[:, :1]).all() and (lon == lon[:1]).all())


def x_axis_turn(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """The direction, east + i north, in which the column number rises at each cell of a 2-D grid."""
    turn, stride = np.empty(lat.shape, np.complex64), max(_CELLS_PER_PASS // lat.shape[1], 1)
    for rows in (slice(start, start + stride) for start in range(0, len(lat), stride)):
        frame = Frame.at(lat[rows], lon[rows])
        along = np.gradient(frame.origin, axis=1, edge_order=2 if lat.shape[1] > 2 else 1)
        turn[rows] = np.exp(1j * np.arctan2(dot(along, frame.y_axis), dot(along, frame.x_axis)))
    return turn


def cell_samples(lat: np.ndarray, lon: np.ndarray, counts: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Points (rows, columns, samples) spread evenly over each cell of a grid, `counts` along its axes."""
    regular = is_regular(lat, lon)
    places = np.stack([lat, np.unwrap(lon, period=360, axis=1)], -1) if regular else unit_vectors(lat, lon)
    samples = places[:, :, None]
    for axis, count in enumerate(counts):
        if count > 1:
            offsets = np.gradient(places, axis=axis)[:, :, None] * ((np.arange(count) + 0.5) / count - 0.5)[:, None]
            samples = (samples[:, :, :, None] + offsets[:, :, None]).reshape(*lat.shape, -1, places.shape[-1])
    return (samples[..., 0], samples[..., 1]) if regular else lat_lon(samples)


def _position(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """The fractional index on a rising axis, carried on past its ends."""
    below = np.clip(np.searchsorted(axis, values) - 1, 0, len(axis) - 2)
    return np.asarray(below + (values - axis[below]) / (axis[below + 1] - axis[below]))


def _linear(position: np.ndarray, order: np.ndarray, size: int) -> csr_array:
    """Weights (positions, size), from fractional positions in an `order` of the cells along an axis."""
    below = np.minimum(np.nan_to_num(position).astype(int), len(order) - 2)
    weights, cells = np.stack([below + 1 - position, position - below]), np.stack([order[below], order[below + 1]])
    used = (weights != 0) & (cells >= 0)
    return csr_array((weights[used], (np.nonzero(used)[1], cells[used])), (len(position), size), np.float32)


def _tidy(position: np.ndarray, last: int) -> np.ndarray:
    """Put rounding errors back on the cell, so that a neighbour's gap does not leak in."""
    nearest = np.round(position)
    return np.asarray(np.where(np.abs(position - nearest) < 1e-5, nearest, position).clip(0, last))
