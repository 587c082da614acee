"""Even grids in a map projection."""

from __future__ import annotations

import threading
import warnings

import numpy as np
import pyproj

from windfill.errors import InputError, WindfillWarning
from windfill.geo.regular import MAX_CELLS, Box

WGS84 = "EPSG:4326"  # the datum of stations' positions
_SLACK = 1e-6  # of a step
_NETWORK_SETTING = threading.Lock()  # new threads inherit it, so two must not change it at once


def checked_crs(crs: object) -> pyproj.CRS:
    """The horizontal part of a user's CRS, given as anything that pyproj takes."""
    try:
        parsed = pyproj.CRS.from_user_input(crs).to_2d()
        if parsed.is_projected or parsed.is_geographic:
            _transformed(parsed, WGS84, np.empty(0), np.empty(0))  # fails for a map of another planet
            return parsed
    except pyproj.exceptions.ProjError:
        pass
    raise InputError(f"The CRS {str(crs)[:80]!r} is no known map of the earth. Give a code such as EPSG:32630, or WKT.")


def is_lat_lon(crs: pyproj.CRS) -> bool:
    """Whether x and y are plain longitudes and latitudes."""
    if not crs.is_geographic or crs.is_derived or crs.prime_meridian is None:
        return False
    return crs.prime_meridian.longitude == 0 and crs.axis_info[0].unit_name.lower().startswith("degree")


def points_in(box: Box) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes all over a box, whose edges a projection bends."""
    lon, lat = np.meshgrid(np.linspace(box[0], box[2], 361), np.linspace(box[1], box[3], 181))
    return lat, lon


def covering_axes(
    crs: pyproj.CRS, spacing: float, lat: np.ndarray, lon: np.ndarray, *, outward: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Rising x and y on multiples of `spacing`, which just enclose the points or else just fit within them."""
    known = np.isfinite(lat + lon)
    lat, lon = lat[known], lon[known]
    xy = np.array(_transformed(WGS84, crs, lon, lat)) / spacing
    if not np.isfinite(xy).all():
        raise InputError(f"The CRS {crs.name!r} cannot show all of the region. Choose another, or a smaller bbox.")
    _warn_if_elsewhere(crs, lat, lon)
    low, high = xy.min(1), xy.max(1)
    low, high = (np.floor(low + _SLACK), np.ceil(high - _SLACK)) if outward else (np.ceil(low), np.floor(high))
    step = f"A spacing of {spacing:g} ({crs.axis_info[0].unit_name})"
    if (high < low).any():
        raise InputError(f"{step} is coarser than the source is wide. Choose a finer one.")
    if (cells := np.prod(high - low + 1)) > MAX_CELLS:
        raise InputError(
            f"{step} makes a grid of {cells:.2g} cells, and the limit is {MAX_CELLS:,}. "
            "Choose a wider spacing or a smaller bbox."
        )
    x, y = (spacing * np.arange(first, last + 1) + 0.0 for first, last in zip(low, high, strict=True))
    return x, y


def cell_positions(crs: pyproj.CRS, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes on (y, x); NaN where the map shows no earth."""
    mesh_x, mesh_y = np.meshgrid(x.astype(float), y.astype(float))
    lon, lat = _transformed(crs, WGS84, mesh_x, mesh_y, inplace=True)
    off_earth = ~(np.isfinite(lon) & (np.abs(lat) <= 90))
    lat[off_earth] = lon[off_earth] = np.nan
    return lat, lon


def _transformed(
    source: pyproj.CRS | str, target: pyproj.CRS | str, x: np.ndarray, y: np.ndarray, *, inplace: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """With PROJ's downloads off: conda turns them on, and a datum grid out of reach makes positions infinite."""
    with _NETWORK_SETTING:
        was_enabled = pyproj.network.is_network_enabled()
        pyproj.network.set_network_enabled(False)
        try:
            return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y, inplace=inplace)
        finally:
            pyproj.network.set_network_enabled(was_enabled)


def _warn_if_elsewhere(crs: pyproj.CRS, lat: np.ndarray, lon: np.ndarray) -> None:
    """A wrong zone still gives numbers, on a badly stretched grid."""
    if (area := crs.area_of_use) is None:
        return
    width = (area.east - area.west) % 360 or 360
    if not ((area.south <= lat) & (lat <= area.north) & ((lon - area.west) % 360 <= width)).any():
        bounds = " ".join(f"{edge:g}" for edge in area.bounds)
        message = f"The region lies outside the area of the CRS {crs.name!r} (W S E N: {bounds}). Is it the right one?"
        warnings.warn(message, WindfillWarning, stacklevel=2)
