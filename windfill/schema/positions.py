"""Finds and checks the latitudes and longitudes of a Dataset."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from windfill.cluster import on_cluster
from windfill.errors import InputError
from windfill.schema.units import parse_unit
from windfill.schema.vocabulary import meaning_of

_STANDARD_NAMES = {
    "lat": ("latitude",),
    "lon": ("longitude",),
    "elevation": ("surface_altitude", "altitude", "height_above_mean_sea_level"),
}
_MISSING_MARKS = (-9999, -999, 999, 9999)
_UNITS = {"lat": r"degrees?[ _]?n(orth)?", "lon": r"degrees?[ _]?e(ast)?"}
_AXES = {"x": ("projection_x_coordinate", "grid_longitude"), "y": ("projection_y_coordinate", "grid_latitude")}


def find_variable(data: xr.Dataset, role: str, within: set[Hashable] | None = None) -> Hashable | None:
    """The variable for a role, by CF attributes and then by name, on no dimension outside `within`."""
    merits = {}
    for name, variable in data.variables.items():
        standard_name, meaning = variable.attrs.get("standard_name", "unknown"), meaning_of(name)
        if (within is not None and not set(variable.dims) <= within) or standard_name in (*_AXES["x"], *_AXES["y"]):
            continue
        by_standard_name = standard_name in _STANDARD_NAMES.get(role, ())
        by_units = role in _UNITS and bool(re.fullmatch(_UNITS[role], str(variable.attrs.get("units", "")), re.I))
        name_rank = meaning.rank if meaning and meaning.role == role else math.inf
        if by_standard_name or by_units or name_rank < math.inf:
            merits[name] = (by_standard_name, by_standard_name or by_units, -name_rank)
    return max(merits, key=merits.__getitem__, default=None)


def find_positions(data: xr.Dataset, within: set[Hashable] | None = None) -> tuple[xr.DataArray, xr.DataArray]:
    """Checked latitudes and longitudes in degrees, worked out from the projection if need be."""
    names = [find_variable(data, role, within) for role in ("lat", "lon")]
    if None in names:
        if projected := _from_projection(data):
            return projected
        listed = ", ".join(map(str, list(data.variables)[:20]))
        raise InputError(
            f"No latitude and longitude found among: {listed}. "
            "Name them lat and lon, or give them with --stations TABLE."
        )
    lat, lon = (_in_degrees(loaded(data[name])) for name in names)
    lat, lon = (
        part.where(~part.isin(_MISSING_MARKS)) if part.isin(_MISSING_MARKS).any() else part for part in (lat, lon)
    )
    check_positions(lat.values, lon.values)
    return lat, lon


def without_repeats(lat: xr.DataArray, lon: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Positions less any dimension along which they only repeat, as `concat` and `to_xarray` leave them."""
    for dim in lat.dims:
        if lat.ndim > 1 and dim in lon.dims and (lat.sizes[dim] > 1 or lat.ndim > 2):
            fixed = [part.reduce(np.fmax.reduce, [dim]) for part in (lat, lon)]
            if not any((part < top).any() for part, top in zip((lat, lon), fixed, strict=True)):
                lat, lon = fixed
    return lat, lon


def loaded(labels: xr.DataArray) -> xr.DataArray:
    """Positions or times in memory. They fix a result's shape, so even lazy ones are read at once."""
    # `chunk()` wraps coordinates too; unwrapping those is no job for the user's scheduler.
    values = labels.variable.to_base_variable().compute(scheduler=None if on_cluster() else "synchronous")
    return xr.DataArray(values, name=labels.name)


def check_positions(lat: np.ndarray, lon: np.ndarray) -> None:
    """Refuse degrees that no place has. NaN is allowed."""
    if (beyond := np.abs(lat) > 90 + 1e-4).any():
        raise InputError(f"A latitude of {lat[beyond][0]:g} is beyond 90 degrees. Are latitude and longitude swapped?")
    if (beyond := np.abs(lon) > 540).any():
        raise InputError(f"A longitude of {lon[beyond][0]:g} is not in degrees. Use -180 to 180, or 0 to 360.")


def find_elevation(data: xr.Dataset, within: set[Hashable]) -> xr.DataArray | None:
    """Ground heights in metres, where the data give them with a unit."""
    name = find_variable(data, "elevation", within)
    unit = parse_unit(data[name].attrs.get("units", ""), "elevation") if name else None
    if unit is None or data[name].dtype.kind not in "fiu":
        return None
    metres: xr.DataArray = unit.convert(loaded(data[name]))
    return metres.where((metres > -450) & (metres < 8900))


def grid_mapping(data: xr.Dataset) -> Hashable | None:
    """The variable that describes the projection."""
    return next(
        (name for name, variable in data.variables.items() if {"grid_mapping_name", "crs_wkt"} & set(variable.attrs)),
        None,
    )


def projection_axis(data: xr.Dataset, axis: str) -> Hashable | None:
    """The dimension that is the projection's "x" or "y"."""
    usual = {"x": ("x", "rlon", "west_east"), "y": ("y", "rlat", "south_north")}[axis]
    marked = [
        dim
        for dim in data.dims
        if data[dim].attrs.get("standard_name") in _AXES[axis] or data[dim].attrs.get("axis") == axis.upper()
    ]
    return next(iter(marked or [dim for dim in data.dims if str(dim).lower() in usual]), None)


def _in_degrees(angle: xr.DataArray) -> xr.DataArray:
    if angle.dtype.kind not in "fiu":
        try:
            angle = angle.astype(float)
        except (TypeError, ValueError):
            raise InputError(f"{angle.name} must hold decimal degrees, not text.") from None
    units = str(angle.attrs.get("units", "")).lower()
    if units.startswith("rad"):
        return np.degrees(angle)  # type: ignore[return-value]
    return -abs(angle) if re.fullmatch(r"degrees?[ _]?(w|west|s|south)", units) else angle


def _from_projection(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray] | None:
    import pyproj

    mapping, x, y = grid_mapping(data), projection_axis(data, "x"), projection_axis(data, "y")
    if mapping is None or x not in data.coords or y not in data.coords:
        return None
    attrs: Any = data[mapping].attrs
    try:
        crs = pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The projection {mapping!r} cannot be read ({error}). Add 2-D lat and lon.") from error
    factor = 1.0
    if crs.is_projected:
        unit = parse_unit(data[x].attrs.get("units", ""), "elevation")
        if unit is None:
            raise InputError(f"The projection's coordinate {x} has no known units. Set them to m or km.")
        factor = unit.factor / crs.axis_info[0].unit_conversion_factor
    earth = crs.source_crs if crs.is_derived else crs.geodetic_crs
    mesh_x, mesh_y = np.meshgrid(*(data[axis].values.astype(float) * factor for axis in (x, y)))
    lon, lat = pyproj.Transformer.from_crs(crs, earth, always_xy=True).transform(mesh_x, mesh_y)
    return xr.DataArray(lat, dims=(y, x), name="lat"), xr.DataArray(lon, dims=(y, x), name="lon")
