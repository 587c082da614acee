"""A background's winds at any points, carried on smoothly past its edges and into its gaps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from windfill.geo.mesh import Mesh

CARRIED_KM = 100.0  # how far from a valid cell a value is still given
_AROUND_KM, _AROUND_CELLS = 20.0, 0.6  # the width of the mean around a point; trained weights depend on these
_TRUNCATE = 3.0

LatLon = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Forecast:
    """A background at some points."""

    winds: np.ndarray  # (steps, points, 2), east + i north: the wind, and its mean around; 0 past CARRIED_KM
    gap_km: np.ndarray  # (steps, points): about how far the background's nearest valid part is, or infinity
    spacing_km: float

    def take(self, steps: np.ndarray, points: np.ndarray) -> Forecast:
        index = np.ix_(steps, points)
        return Forecast(self.winds[index], self.gap_km[index], self.spacing_km)


@dataclass(frozen=True)
class ForecastGrid:
    """The part of a background's grid that some points need. Their values do not depend on its extent."""

    rows: np.ndarray  # of the whole grid, in their order on the ground
    columns: np.ndarray
    mesh: Mesh
    spacing_km: float

    @classmethod
    def around(cls, whole: Mesh, targets: Iterable[LatLon], stations: LatLon) -> ForecastGrid | None:
        """None if the grid covers no target. The targets come in pieces, to bound the memory."""
        *near_targets, covered = zip(*(_cells_near(whole, *piece) for piece in targets), strict=True)
        if not any(covered):
            return None
        near_stations = _cells_near(whole, *stations)[:2]
        row, column = (np.concatenate([*a, b]) for a, b in zip(near_targets, near_stations, strict=True))
        margin = int(CARRIED_KM / whole.spacing_km + _TRUNCATE * _around_cells(whole.spacing_km)) + 4
        rows, columns = (_span(axis, part, margin) for axis, part in ((whole.rows, row), (whole.columns, column)))
        if whole.periodic:
            ring = whole.columns[:-1]
            columns = ring if (rows < 0).any() else _arc(ring, column, margin)  # a pole needs its whole row
        index = np.ix_(rows[rows >= 0], columns)
        return cls(rows[rows >= 0], columns, Mesh(whole.lat[index], whole.lon[index]), whole.spacing_km)

    def at(self, winds: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> Forecast:
        """Bilinear samples of east + i north `winds` (steps, rows, columns)."""
        row, column, outside_km = _nearest_position(self.mesh, lat, lon, self.spacing_km)
        weights = self.mesh.weights_at(row, column)
        turned = self.mesh.turned(weights, lat, lon)
        sampled = np.zeros((len(winds), len(lat), 2), np.complex64)
        gap_km = np.full(sampled.shape[:2], np.inf, np.float32)
        for step, field in enumerate(winds):
            if np.isfinite(field).any():
                both, gap_cells = with_surroundings(field, self.spacing_km, self.mesh.periodic)
                sampled[step] = turned @ both.reshape(-1, 2)
                gap_km[step] = outside_km + weights @ gap_cells.ravel() * self.spacing_km
        far = gap_km > CARRIED_KM
        sampled[far], gap_km[far] = 0, np.inf
        return Forecast(sampled, gap_km, self.spacing_km)

    def at_each(self, winds: np.ndarray, *places: LatLon) -> list[Forecast]:
        """The same for several sets of points, which share the work on the grid."""
        both = self.at(winds, *map(np.concatenate, zip(*places, strict=True)))
        ends = np.cumsum([len(lat) for lat, _ in places])[:-1]
        parts = zip(np.split(both.winds, ends, 1), np.split(both.gap_km, ends, 1), strict=True)
        return [Forecast(*part, self.spacing_km) for part in parts]


def is_covered(gap_km: np.ndarray) -> np.ndarray:
    return gap_km < 0.1  # allows for coordinates in single precision


def with_surroundings(winds: np.ndarray, spacing_km: float, periodic: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """A field beside its local mean (rows, columns, 2), with gaps filled from the nearest cell; and how far that is."""

    def blurred(values: np.ndarray) -> np.ndarray:
        mode = "nearest", "wrap" if periodic else "nearest"
        return np.asarray(gaussian_filter(values, _around_cells(spacing_km), mode=mode, truncate=_TRUNCATE))

    if (valid := np.isfinite(winds)).all():
        return np.stack([winds, blurred(winds)], -1), np.zeros(winds.shape)
    around = blurred(np.where(valid, winds, 0)) / np.maximum(blurred(valid.astype(np.float32)), 1e-12)
    rim = winds.shape[1] // 4 if periodic else 0  # so that the search goes round the earth
    gap_cells, (row, column) = distance_transform_edt(np.pad(~valid, ((0, 0), (rim, rim)), "wrap"), return_indices=True)
    own = np.s_[:, rim : rim + winds.shape[1]]
    return np.stack([winds, around], -1)[row[own], (column[own] - rim) % winds.shape[1]], gap_cells[own]


def _around_cells(spacing_km: float) -> float:
    return float(np.hypot(_AROUND_KM / spacing_km, _AROUND_CELLS))


def _nearest_position(mesh: Mesh, lat: np.ndarray, lon: np.ndarray, spacing_km: float) -> tuple[np.ndarray, ...]:
    """The row and the column within the grid that are nearest to each point, and about how far off they are."""
    row, column = mesh.extrapolate(lat, lon)
    within = row.clip(0, len(mesh.rows) - 1), column.clip(0, len(mesh.columns) - 1)
    outside_cells = np.hypot(row - within[0], column - within[1])
    lost = np.isnan(outside_cells)
    return np.where(lost, np.nan, within[0]), within[1], np.where(lost, np.inf, outside_cells * spacing_km)


def _cells_near(mesh: Mesh, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The rows and the columns that points in or near the grid lie in, and whether it covers any of them."""
    row, column, outside_km = _nearest_position(mesh, lat, lon, mesh.spacing_km)
    near = outside_km <= CARRIED_KM
    return np.unique(row[near].astype(int)), np.unique(column[near].astype(int)), bool(is_covered(outside_km).any())


def _span(axis: np.ndarray, positions: np.ndarray, margin: int) -> np.ndarray:
    return axis[max(positions.min() - margin, 0) : positions.max() + margin + 1]


def _arc(ring: np.ndarray, positions: np.ndarray, margin: int) -> np.ndarray:
    """The shortest run of columns round the earth that holds the positions."""
    used = np.unique(positions % len(ring))
    gaps = np.diff(used, append=used[0] + len(ring))
    if gaps.max() <= 2 * margin + 3:
        return ring
    first = used[(gaps.argmax() + 1) % len(used)] - margin
    return ring.take(first + np.arange(len(ring) - gaps.max() + 2 * margin + 1), mode="wrap")
