"""How the errors at two points go together: as those of a plain Gaussian process, given the same stations.

The models give the size of the error at each point, and nothing of this. The kernel is fixed, so only the stations'
places matter. benchmarks/ensembles.py chose its terms on the training data.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from windfill.geo.sphere import EARTH_RADIUS_KM, unit_vectors
from windfill.geo.tiles import Network, cover
from windfill.inference.points import Points, Reports

# Matérn terms: the variance, the length in km, and the smoothness, 0.5 or 1.5.
TERMS = ((0.55, 300.0, 1.5), (0.12, 40.0, 1.5), (0.06, 100.0, 0.5))
_ANEMOMETER_VARIANCE = 0.15
_UNIT_M2S2 = 12.0  # what a variance of 1 above typically stands for
_JITTER = 1e-6


def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between unit vectors."""
    km = EARTH_RADIUS_KM * cdist(a, b)
    return np.asarray(sum(size * (1 + (nu > 1) * km / length) * np.exp(-km / length) for size, length, nu in TERMS))


@dataclass(frozen=True)
class Kriging:
    """The stations of one network, and what the process makes of them."""

    points: np.ndarray
    noise: np.ndarray  # the variance of each report's error
    own_variance: float  # of another report, which no station can explain

    @classmethod
    def of(cls, reports: Reports, obs_error: float | None) -> Kriging:
        """From the reports of one step, none of them missing."""
        merged = reports.merged(obs_error)
        own = _ANEMOMETER_VARIANCE if obs_error is None else obs_error**2 / _UNIT_M2S2
        stated = np.zeros(len(merged.stations.lat)) if merged.error is None else merged.error[0] ** 2 / _UNIT_M2S2
        return cls(unit_vectors(merged.stations.lat, merged.stations.lon), own + stated, own)

    def weights(self, targets: Points) -> csr_array:
        """Of the stations at each target: kriging's on each tile, blended as the winds are, and so with no seam."""
        tiling, points = cover(self._network, targets.lat, targets.lon), unit_vectors(targets.lat, targets.lon)
        values = np.zeros((len(tiling.tile), tiling.context.shape[1]), np.float32)
        ends = np.cumsum(np.bincount(tiling.tile))
        for context, start, end in zip(tiling.context, [0, *ends], ends, strict=False):
            seen = context[context >= 0]
            between = kernel(self.points[seen], self.points[seen]) + np.diag(self.noise[seen] + _JITTER)
            cross = kernel(self.points[seen], points[tiling.target[start:end]])
            values[start:end, : len(seen)] = np.linalg.solve(between, cross).T * tiling.weight[start:end, None]
        pair, slot = np.nonzero(values)
        index = tiling.target[pair], tiling.context[tiling.tile[pair], slot]
        return csr_array((values[pair, slot], index), (len(points), len(self.points)))

    @cached_property
    def _network(self) -> Network:
        return Network(self.points)
