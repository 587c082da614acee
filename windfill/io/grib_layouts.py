"""Where the values of a GRIB message lie, for each kind of grid and scanning order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from windfill.errors import InputError
from windfill.geo.sphere import Frame, distance_km, dot, lat_lon, unit_vectors

_REGULAR = ("regular_ll", "regular_gg")
_IN_RINGS = ("reduced_gg", "reduced_ll", "healpix")
_ORDER_KEYS = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")


@dataclass(frozen=True)
class Layout:
    """A grid whose x rises along its rows. `lat` and `lon` are its axes if it is regular, and else 2-D."""

    lat: np.ndarray
    lon: np.ndarray
    index: np.ndarray  # (rows, columns): each cell's place among the message's values
    beside: np.ndarray | None = None  # where cells lie between two values: the other's place, and its weight
    share: np.ndarray | None = None
    note: str = ""

    def placed(self, values: np.ndarray, nearest: bool) -> np.ndarray:
        """(..., values) to (..., rows, columns)."""
        first = values[..., self.index]
        if self.beside is None or self.share is None:
            return first
        second = values[..., self.beside]
        return np.where(self.share > 0.5, second, first) if nearest else first + (second - first) * self.share


def layout_of(message: Any) -> Layout:
    """`message` is a cfgrib Message, whose values this may overwrite."""
    kind = message["gridType"]
    try:
        if kind == "ncep_32769":
            return _ncep_rotated(message)
        if kind in _IN_RINGS:
            return _from_rings(message["latitudes"], message["longitudes"], kind)
        return _from_iterator(message)
    except KeyError:
        raise InputError(
            f"ecCodes gives no rows and columns for its grid, {kind}. Put it on a regular grid first, as with CDO."
        ) from None


def _from_iterator(message: Any) -> Layout:
    westward, northward, by_column, alternating = (message.get(key, 0) for key in _ORDER_KEYS)
    shape, regular = (message["Ny"], message["Nx"]), message["gridType"] in _REGULAR
    stored = np.arange(shape[0] * shape[1], dtype=np.int32)
    if westward or by_column or alternating or not (northward or regular):
        lat, lon, index = _iterated(message, stored)
    else:
        lat, lon, index = np.atleast_1d(message["latitudes"]), np.atleast_1d(message["longitudes"]), stored
    if not np.array_equal(index, stored):  # for some projections the iterator sorts the values, to rise in x and y
        first = np.argmin(index)
        shift = distance_km(unit_vectors(lat[first], lon[first]), unit_vectors(lat[0], lon[0]))
        note = f"ecCodes puts the first value {shift:.0f} km from the header's first point: check the extent"
        return Layout(lat.reshape(shape), lon.reshape(shape), index.reshape(shape), note=note if shift else "")
    index = index.reshape(shape[::-1] if by_column else shape)
    if alternating:  # which the iterator ignores for the other grids
        index[1::2] = index[1::2, ::-1]
    index = index.T if by_column else index
    runs_down = by_column and not (regular and lat[0] == lat[1])  # it ignores that too for Gaussian ones
    lat, lon = (part.reshape(shape, order="F" if runs_down else "C") for part in (lat, lon))
    lat, lon, index = (part[:, :: -1 if westward else 1] for part in (lat, lon, index))
    return Layout(lat[:, 0].copy(), lon[0].copy(), index) if regular else Layout(lat, lon, index)


def _iterated(message: Any, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The iterator's positions, and which value it puts at each: shown by a field that counts its own places."""
    for key, setting in {"bitmapPresent": 0, "packingType": "grid_simple", "bitsPerValue": 30}.items():
        message[key] = setting
    message["values"] = places.astype(float)
    lat, lon, index = np.reshape(message["latLonValues"], (-1, 3)).T
    return lat, lon, np.round(index).astype(np.int32)


def _from_rings(lat: np.ndarray, lon: np.ndarray, kind: str) -> Layout:
    """Parallels with unequal numbers of points, each filled in linearly to the longest."""
    lat, lon = np.round(lat, 8), np.round(lon, 8) % 360
    order = np.lexsort((lon, -lat)).astype(np.int32)
    rings = np.split(order, np.flatnonzero(np.diff(lat[order])) + 1)
    around = lon[max(rings, key=len)]
    gaps = np.diff(around, append=around[0] + 360)
    is_global = gaps.max() < 1.5 * np.median(gaps)
    west = 0 if is_global else around[gaps.argmax()] + gaps.max() / 2 - 360
    lon = (lon - west) % 360 + west
    columns = np.sort((around - west) % 360 + west)
    index, beside = np.empty((2, len(rings), len(columns)), np.int32)
    share = np.empty(index.shape, np.float32)
    for row, ring in enumerate(rings):
        ring = ring[np.argsort(lon[ring])]
        along = lon[ring]
        if is_global:
            ring, along = np.r_[ring[-1], ring, ring[0]], np.r_[along[-1] - 360, along, along[0] + 360]
        position = np.round(np.interp(columns, along, np.arange(len(ring)), left=np.nan, right=np.nan), 5)
        below, above = (step(np.nan_to_num(position)).astype(int) for step in (np.floor, np.ceil))
        index[row], beside[row], share[row] = ring[below], ring[above], position - below
    note = f"the rows of this {kind} grid are filled in linearly to {len(columns):,} points"
    return Layout(lat[[ring[0] for ring in rings]], columns, index, beside, share, note)


def _ncep_rotated(message: Any) -> Layout:
    """The rotated grid of NOAA's RAP, which has no iterator. ecCodes calls its centre the last point."""
    first, centre, last = (
        (message[f"latitudeOf{name}"] / 1e6, message[f"longitudeOf{name}"] / 1e6)
        for name in ("FirstGridPoint", "LastGridPoint", "GridPoints")
    )
    frame = Frame.at(*np.array(centre))
    basis = np.stack([frame.origin, frame.x_axis, frame.y_axis])
    start, end = (np.array(lat_lon(dot(basis, unit_vectors(*np.array(corner))))) for corner in (first, last))
    if message["scanningMode"] != 64 or not np.allclose(start, -end, atol=0.05):
        raise KeyError("centre")
    shape = message["Nj"], message["Ni"]
    axes = (np.linspace(low, high, count) for low, high, count in zip(start, end, shape, strict=True))
    lat, lon = lat_lon(unit_vectors(*np.meshgrid(*axes, indexing="ij")) @ basis)
    return Layout(lat, lon, np.arange(lat.size, dtype=np.int32).reshape(shape))
