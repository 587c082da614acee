"""The Barnes analysis, as a baseline."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from windfill.geo.sphere import Frame

_NEIGHBOURS = 64
_CONVERGENCE = 0.3  # the second pass's squared width, over the first's


def barnes(stations: Frame, winds: np.ndarray, targets: Frame, width: float, passes: int) -> np.ndarray:
    """East + i north winds at the targets. The Gaussian is `width` mean station spacings wide."""
    tree = cKDTree(stations.origin)
    spacing = max(tree.query(stations.origin, [2])[0].mean(), 1e-9) if len(winds) > 1 else 1.0

    def smoothed(values: np.ndarray, at: Frame, squared_width: float) -> np.ndarray:
        distance, index = tree.query(at.origin, range(1, min(_NEIGHBOURS, len(winds)) + 1))
        weights = np.exp((distance[:, :1] ** 2 - distance**2) / squared_width)
        turn = at[:, None].turn(stations.origin[index], stations.x_axis[index])
        return np.asarray((weights * turn * values[index]).sum(1) / weights.sum(1))

    kappa = (width * spacing) ** 2
    result = smoothed(winds, targets, kappa)
    if passes == 2:
        result += smoothed(winds - smoothed(winds, stations, kappa), targets, _CONVERGENCE * kappa)
    return result
