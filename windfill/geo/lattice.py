"""Evenly spread points on the sphere, in rows of latitude, each known by a whole number: its key."""

from __future__ import annotations

import numpy as np

from windfill.geo.sphere import KM_PER_DEGREE

_REACH_PER_SPACING = 0.85  # covers the sphere, yet only 2 x 2 centres can reach a point


class Lattice:
    """Centres of discs that cover the sphere. Their `reach_km` is `radius_km`, or a little less."""

    def __init__(self, radius_km: float) -> None:
        self.rows = int(np.ceil(180 * KM_PER_DEGREE * _REACH_PER_SPACING / radius_km))
        self.step_deg = 180 / self.rows
        self.reach_km = _REACH_PER_SPACING * self.step_deg * KM_PER_DEGREE

    def keys(self) -> np.ndarray:
        """Of every centre. For coarse lattices only."""
        columns = self._columns_in(np.arange(self.rows + 1))
        return np.flatnonzero(np.arange(2 * self.rows) < columns[:, None])

    def centres(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes."""
        row, column = np.divmod(keys, 2 * self.rows)
        return row * self.step_deg - 90, column * 360 / self._columns_in(row)

    def around(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a point's index and a centre's key, for the four centres around each point; a pole counts once."""
        south = np.minimum((lat + 90) // self.step_deg, self.rows - 1).astype(np.int64)
        row, second = np.stack([south, south + 1])[:, None], np.array([[0], [1]])
        columns = self._columns_in(row)
        column = (np.floor(lon / 360 * columns).astype(np.int64) + second) % columns
        distinct = second < columns
        return np.nonzero(distinct)[-1], (row * 2 * self.rows + column)[distinct]

    def _columns_in(self, row: np.ndarray) -> np.ndarray:
        return np.maximum((2 * self.rows * np.sin(np.pi * row / self.rows)).astype(np.int64), 1)
