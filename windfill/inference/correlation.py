"""How the errors at two points go together: as those of a plain Gaussian process, given the same stations.

The models give the size of the error at each point, and nothing of this. The kernel is fixed, so only the stations'
places matter. Its numbers were chosen on the training data, as docs/products.md tells.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from windfill.geo.rasters import sampler
from windfill.geo.sphere import EARTH_RADIUS_KM, unit_vectors
from windfill.geo.tiles import Network, cover
from windfill.inference.points import Points, Reports


class Matern(NamedTuple):
    variance: float
    length_km: float
    smoothness: float  # 0.5 or 1.5

    def __call__(self, km: np.ndarray) -> np.ndarray:
        steps = km * (-1 / self.length_km)
        decay = self.variance * np.exp(steps)
        return np.asarray(decay * (1 - steps) if self.smoothness > 1 else decay)


WEATHER = Matern(0.55, 300.0, 1.5), Matern(0.17, 70.0, 1.5)
TERRAIN = Matern(0.005, 5.0, 0.5)  # times the ruggedness at both points
_ANEMOMETER_VARIANCE = 0.15  # times the ruggedness
_UNIT_M2S2 = 8.0  # what a variance of 1 above typically stands for
_JITTER = 1e-6


@dataclass(frozen=True)
class Spots:
    """Points as the kernel sees them."""

    vectors: np.ndarray
    ruggedness: np.ndarray  # 0.5 at sea, 1 among low hills, and 3 in the Alps

    @classmethod
    def of(cls, points: Points) -> Spots:
        relief_m = sampler(True)(points.lat, points.lon)("roughness", 3).astype(float)
        return cls(unit_vectors(points.lat, points.lon), ((10 + relief_m) / 60) ** 0.4)

    def __getitem__(self, index: np.ndarray | slice) -> Spots:
        return Spots(self.vectors[index], self.ruggedness[index])

    def __len__(self) -> int:
        return len(self.vectors)


def kernel(a: Spots, b: Spots) -> np.ndarray:
    km = EARTH_RADIUS_KM * cdist(a.vectors, b.vectors)
    return np.asarray(sum((term(km) for term in WEATHER), a.ruggedness[:, None] * b.ruggedness * TERRAIN(km)))


def report_variance(spots: Spots, obs_error: float | None) -> np.ndarray:
    """Of a report's own error, which no other station can explain."""
    if obs_error is None:
        return _ANEMOMETER_VARIANCE * spots.ruggedness
    return np.full(len(spots), obs_error**2 / _UNIT_M2S2)


@dataclass(frozen=True)
class Kriging:
    """The stations of one network, and what the process makes of them."""

    stations: Spots
    noise: np.ndarray  # the variance of each report's error
    obs_error: float | None

    @classmethod
    def of(cls, reports: Reports, obs_error: float | None) -> Kriging:
        """From the reports of one step, none of them missing."""
        merged = reports.merged(obs_error)
        stations, stated = Spots.of(merged.stations), 0 if merged.error is None else merged.error[0] ** 2 / _UNIT_M2S2
        return cls(stations, report_variance(stations, obs_error) + stated, obs_error)

    def by_tile(self, targets: Points, spots: Spots) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Some targets, some stations, and kriging's weights. They add up over tiles as the winds do, with no seam."""
        tiling = cover(self._network, targets.lat, targets.lon)
        ends = np.cumsum(np.bincount(tiling.tile))
        for context, start, end in zip(tiling.context, [0, *ends], ends, strict=False):
            rows, seen = tiling.target[start:end], context[context >= 0]
            near = self.stations[seen]
            between = kernel(near, near) + np.diag(self.noise[seen] + _JITTER)
            yield rows, seen, kernel(spots[rows], near) @ np.linalg.inv(between) * tiling.weight[start:end, None]

    def weights(self, targets: Points, spots: Spots) -> csr_array:
        """(targets, stations)."""
        tiles = [np.broadcast_arrays(rows[:, None], seen, part) for rows, seen, part in self.by_tile(targets, spots)]
        rows, columns, values = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*tiles, strict=True))
        return csr_array((values, (rows, columns)), (len(spots), len(self.stations)))

    @cached_property
    def _network(self) -> Network:
        return Network(self.stations.vectors)
