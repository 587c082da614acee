"""The axes of regular latitude-longitude grids."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from windfill.errors import InputError
from windfill.geo.sphere import KM_PER_DEGREE, arc_km, unit_vectors, wrap_longitude

MAX_CELLS = 50_000_000
Box = tuple[float, float, float, float]  # west, south, east, north; west <= east <= west + 360
_ROUND_SPACINGS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 2.0])
_MOST_DEFAULT_CELLS = 100_000
_SLACK = 1e-4  # of a step; covers float32 coordinates


def checked_box(bbox: Sequence[float]) -> Box:
    """A user's (west, south, east, north). An east less than west crosses the antimeridian."""
    try:
        west, south, east, north = (float(edge) for edge in bbox)
    except (TypeError, ValueError):
        raise InputError(f"bbox must be four numbers, west south east north, not {bbox!r}.") from None
    if not (-90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 360 and abs(east - west) <= 360):
        raise InputError(
            f"bbox {west:g} {south:g} {east:g} {north:g} is not west south east north in degrees. "
            "Latitudes must rise from south to north, within -90 to 90."
        )
    if east < west:
        west = float(wrap_longitude(west))
        east = float(wrap_longitude(east, west))
    return west, south, east, north


def bounding_box(lat: np.ndarray, lon: np.ndarray) -> Box:
    """The narrowest box around the points, or all longitudes where they ring the earth evenly."""
    around = np.unique(np.round(wrap_longitude(lon), 9))
    gaps = np.diff(around, append=around[0] + 360)
    south, north = float(lat.min()), float(lat.max())
    if len(around) > 3 and gaps.max() <= min(91, max(15, 1.5 * np.median(gaps))):
        return -180.0, south, 180.0, north
    west = float(around[(gaps.argmax() + 1) % len(around)])
    return west, south, west + 360 - float(gaps.max()), north


def suitable_resolution(lat: np.ndarray, lon: np.ndarray, box: Box) -> float:
    """A round spacing in degrees: about a third of the stations', for a grid of moderate size."""
    points = np.unique(unit_vectors(lat, lon).round(7), axis=0)
    spacing_km = np.median(arc_km(cKDTree(points).query(points, [2])[0])) if len(points) > 1 else 35.0
    width, height = box[2] - box[0], box[3] - box[1]
    wanted = min(spacing_km / 3 / KM_PER_DEGREE, max(width, height) / 40 or np.inf)
    coarse_enough = _ROUND_SPACINGS[
        (width / _ROUND_SPACINGS + 1) * (height / _ROUND_SPACINGS + 1) <= _MOST_DEFAULT_CELLS
    ]
    return float(coarse_enough[np.abs(np.log(coarse_enough / wanted)).argmin()])


def snapped(box: Box, resolution: float, *, outward: bool) -> Box:
    """The box with its edges on multiples of `resolution`."""
    _check_size(box, resolution)
    low, high = np.array(box[:2]) / resolution, np.array(box[2:]) / resolution
    if outward:
        margin = max(0.5, min((high - low).max() / 25, 0.25 / resolution))  # in steps
        low, high = np.floor(low - margin), np.ceil(high + margin)
    else:
        low, high = np.ceil(low - _SLACK), np.floor(high + _SLACK)
    if (high < low).any():
        raise InputError(
            f"A resolution of {resolution:g} degrees is coarser than the source is wide. Choose a finer one."
        )
    (west, south), (east, north) = low * resolution, high * resolution
    if box[2] - box[0] >= 360:
        west, east = box[0], box[2]
    pole = np.floor(90 / resolution + _SLACK) * resolution
    return west, max(south, -pole), min(east, west + 360), min(north, pole)


def regular_axes(box: Box, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes from the south-west corner, the far edges included. Both rise."""
    _check_size(box, resolution)
    west, south, east, north = box
    lat, lon = (
        np.round(start + resolution * np.arange(int((stop - start) / resolution + _SLACK) + 1), 10) + 0.0
        for start, stop in ((south, north), (west, east))
    )
    return lat.clip(-90, 90), lon[lon < west + 360 - _SLACK * resolution]


def check_point_count(count: float) -> None:
    if not 0 < count <= MAX_CELLS:
        raise InputError(f"The target has {count:,.0f} points. It must have 1 to {MAX_CELLS:,}.")


def _check_size(box: Box, resolution: float) -> None:
    if not (np.isfinite(resolution) and resolution > 0):
        raise InputError(f"The resolution must be a positive number of degrees, not {resolution}.")
    cells = ((box[2] - box[0]) / resolution + 1) * ((box[3] - box[1]) / resolution + 1)
    if cells > MAX_CELLS:
        raise InputError(
            f"A resolution of {resolution:g} degrees makes a grid of {cells:.2g} cells, and the limit is "
            f"{MAX_CELLS:,}. "
            "Choose a coarser resolution or a smaller bbox."
        )
