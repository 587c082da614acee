"""Finds and checks the latitudes and longitudes of a Dataset."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from windfill.cluster import on_cluster
from windfill.errors import InputError
from windfill.geo.regular import MAX_CELLS
from windfill.schema.calendars import is_time
from windfill.schema.projections import AXIS_NAMES, grid_mappings, projected_dims, projected_positions
from windfill.schema.projections import projection_axis as projection_axis
from windfill.schema.values import FLOAT_FILL, dequantified
from windfill.schema.vocabulary import meaning_of

Angles = TypeVar("Angles", np.ndarray, xr.DataArray)
_STANDARD_NAMES = {
    "lat": ("latitude",),
    "lon": ("longitude",),
    "elevation": ("surface_altitude", "altitude", "height_above_mean_sea_level"),
}
_MISSING_MARKS = (-9999, -999, 999, 9999)
_UNITS = {"lat": r"degrees?[ _]?n(orth)?", "lon": r"degrees?[ _]?e(ast)?"}
_PROJECTED = (*AXIS_NAMES["x"], *AXIS_NAMES["y"])
_BACKWARDS = re.compile(r"(?:degs?|degrees?)S$|(?i:(?:deg(?:rees?)?\.?|°)[ _(\[]*(?:w|south|west)\b|[ _.(\[°]s[)\]]?$)")
_BOTH_WAYS = re.compile(r"north|east|neg|(?<![a-z])[ne](?![a-z])", re.I)
_CHOSEN = "windfill_role"  # in the encoding, which no output keeps


def with_roles(data: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    """With the variables that the user has named marked, so that `find_variable` takes them for their roles."""
    data = data.copy() if names else data
    for role, name in names.items():
        if name not in data.variables:
            listed = ", ".join(map(str, list(data.variables)[:20]))
            raise InputError(f"There is no variable {name!r} for --column {role}. The variables are: {listed}.")
        data.variables[name].encoding[_CHOSEN] = role
    return data


def chosen_variable(data: xr.Dataset, role: str) -> Hashable | None:
    return next((name for name, part in data.variables.items() if part.encoding.get(_CHOSEN) == role), None)


def find_variable(data: xr.Dataset, role: str, within: set[Hashable] | None = None) -> Hashable | None:
    """The variable for a role, as chosen, by CF attributes or else by name, on no dimension outside `within`."""
    if (name := chosen_variable(data, role)) is not None:
        if within is not None and not set(data.variables[name].dims) <= within:
            raise InputError(f"{name} cannot be the {role}: it is on {data.variables[name].dims}, unlike the wind.")
        return name
    merits = {}
    for name, variable in data.variables.items():
        standard_name, meaning = variable.attrs.get("standard_name", "unknown"), meaning_of(name)
        if (within is not None and not set(variable.dims) <= within) or standard_name in _PROJECTED:
            continue
        by_standard_name = standard_name in _STANDARD_NAMES.get(role, ())
        by_units = role in _UNITS and bool(re.fullmatch(_UNITS[role], str(variable.attrs.get("units", "")), re.I))
        name_rank = meaning.rank if meaning and meaning.role == role else math.inf
        if by_standard_name or by_units or name_rank < math.inf:
            merits[name] = (by_standard_name, by_standard_name or by_units, -name_rank)
    return max(merits, key=merits.__getitem__, default=None)


def find_positions(
    data: xr.Dataset, within: set[Hashable] | None = None, max_cells: int = MAX_CELLS
) -> tuple[xr.DataArray, xr.DataArray]:
    """Checked latitudes and longitudes in degrees, worked out from the projection if need be."""
    names = [find_variable(data, role, within) for role in ("lat", "lon")]
    if None in names:
        if dims := projected_dims(data, within):
            check_cells(math.prod(data.sizes[dim] for dim in dims), max_cells)
            return projected_positions(data, *dims)
        listed = ", ".join(map(str, list(data.variables)[:20]))
        raise InputError(
            f"No latitude and longitude found among: {listed}. "
            "Name them lat and lon, or give them with --stations TABLE."
        )
    if len(dims := spanned_dims(data, within)) > 1 and data[names[0]].ndim > 1:
        check_cells(math.prod(data.sizes[dim] for dim in dims), max_cells)
    lat, lon = (_in_degrees(loaded(data[name])) for name in names)
    check_positions(lat.values, lon.values)
    return lat, lon


def spanned_dims(data: xr.Dataset, within: set[Hashable] | None = None) -> tuple[Hashable, ...]:
    """The dimensions of the positions, less time, told without reading any."""
    names = [find_variable(data, role, within) for role in ("lat", "lon")]
    if None in names:
        return projected_dims(data, within)
    return tuple(dict.fromkeys(dim for name in names for dim in data[name].dims if not is_time(data, dim)))


def check_cells(cells: int, limit: int = MAX_CELLS) -> None:
    if cells > limit:
        raise InputError(f"The grid has {cells:,} cells, and the limit is {limit:,}. Crop it first.")


def with_fixed_positions(data: xr.Dataset) -> xr.Dataset:
    """With 2-D positions that only repeat in time, as WRF's do, stated once. Their corners tell."""
    if not any(part.ndim == 3 and is_time(data, part.dims[0]) for part in data.variables.values()):
        return data
    names = [find_variable(data, role) for role in ("lat", "lon")]
    if None in names or any(data[name].ndim != 3 or not is_time(data, data[name].dims[0]) for name in names):
        return data
    for name in names:
        corners = loaded(data[name][(slice(None), *(slice(None, None, max(n - 1, 1)) for n in data[name].shape[1:]))])
        if not corners.size or not (corners == corners[0]).all():
            return data
    return data.assign_coords({name: data.variables[name][0] for name in names})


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
    values = dequantified(labels.variable).to_base_variable().compute(scheduler=None if on_cluster() else "synchronous")
    return xr.DataArray(values, name=labels.name)


def check_positions(lat: np.ndarray, lon: np.ndarray) -> None:
    """Refuse degrees that no place has. NaN is allowed."""
    if (beyond := np.abs(lat) > 90 + 1e-4).any():
        raise InputError(f"A latitude of {lat[beyond][0]:g} is beyond 90 degrees. Are latitude and longitude swapped?")
    if (beyond := np.abs(lon) > 540).any():
        raise InputError(f"A longitude of {lon[beyond][0]:g} is not in degrees. Use -180 to 180, or 0 to 360.")


def grid_mapping(data: xr.Dataset) -> Hashable | None:
    """The variable that describes the projection."""
    return next(iter(grid_mappings(data)), None)


def _in_degrees(angle: xr.DataArray) -> xr.DataArray:
    if angle.dtype.kind not in "fiu":
        try:
            angle = angle.astype(float)
        except (TypeError, ValueError):
            raise InputError(f"{angle.name} must hold decimal degrees, not text.") from None
    units = str(angle.attrs.get("units", "")).strip()
    if (missing := np.isin(angle.values, _MISSING_MARKS) | (np.abs(angle.values) > FLOAT_FILL)).any():
        angle = angle.where(~missing)
    if units.lower().startswith("rad"):
        return np.degrees(angle)  # type: ignore[return-value]
    return counted_forwards(angle) if _BACKWARDS.search(units) and not _BOTH_WAYS.search(units) else angle


def counted_forwards(degrees: Angles) -> Angles:
    """Degrees west or south as east or north. Where none is positive, the sign already says "west" or "south"."""
    return -degrees if (degrees > 0).any() else degrees
