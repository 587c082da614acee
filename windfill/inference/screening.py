"""Finds reports of a gale that their neighbours contradict."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from windfill.geo.sphere import chord

_NEIGHBOURS = 8
_WITHIN_KM = 500.0
_MARGIN = 12.0  # m/s
_FACTOR = 2.5


def wild_reports(points: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """True where a speed is far above the second strongest of its neighbours, of which it needs two.

    The second, so that two broken anemometers cannot vouch for each other. The model itself
    learns to distrust milder faults.
    """
    wild = np.zeros(len(speed), bool)
    suspects = np.flatnonzero(speed > _MARGIN)
    if len(suspects):
        _, index = cKDTree(points).query(
            points[suspects], _NEIGHBOURS + 1, distance_upper_bound=float(chord(_WITHIN_KM))
        )
        others = np.where(index == suspects[:, None], -1.0, np.append(speed, -1.0)[index])
        second = np.sort(others, axis=1)[:, -2]
        wild[suspects] = (second >= 0) & (speed[suspects] > _MARGIN + _FACTOR * second)
    return wild
