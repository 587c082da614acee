"""A Dataset's grid mapping, its x and y, and the positions that follow from them."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.schema.units import Unit, parse_unit
from windfill.schema.winds import wind_variables

if TYPE_CHECKING:
    import pyproj

AXIS_NAMES = {"x": ("projection_x_coordinate", "grid_longitude"), "y": ("projection_y_coordinate", "grid_latitude")}
_USUAL_DIMS = {"x": ("x", "rlon", "west_east"), "y": ("y", "rlat", "south_north")}


def grid_mappings(data: xr.Dataset, users: Collection[Hashable] = ()) -> list[Hashable]:
    """The variables that may describe the projection: those that `users` name, or the winds, or any field; or all."""
    found = [name for name, part in data.variables.items() if {"grid_mapping_name", "crs_wkt"} & set(part.attrs)]
    if len(found) < 2:
        return found
    for names in (users, wind_variables(data), data.data_vars):
        parts = [data.variables[name] for name in names]
        text = " ".join(str(part.attrs.get("grid_mapping") or part.encoding.get("grid_mapping")) for part in parts)
        if named := [name for name in found if name in re.split(r"[\s:]+", text)]:
            found = named
            break
    # CF lets a variable name one mapping for x and y, and another for its latitudes and longitudes.
    return [name for name in found if data[name].attrs.get("grid_mapping_name") != "latitude_longitude"] or found[:1]


def projection_axis(data: xr.Dataset, axis: str, within: Collection[Hashable] | None = None) -> Hashable | None:
    """The dimension that is the projection's "x" or "y"."""
    dims = [dim for dim in data.dims if within is None or dim in within]
    marked = [
        dim
        for dim in dims
        if data[dim].attrs.get("standard_name") in AXIS_NAMES[axis] or data[dim].attrs.get("axis") == axis.upper()
    ]
    return next(iter(marked or [dim for dim in dims if str(dim).lower() in _USUAL_DIMS[axis]]), None)


def projected_dims(data: xr.Dataset, within: Collection[Hashable] | None = None) -> tuple[Hashable, ...]:
    """y and x, if they have values and a grid mapping."""
    dims = projection_axis(data, "y", within), projection_axis(data, "x", within)
    return dims if all(dim in data.coords for dim in dims) and grid_mappings(data) else ()


def projected_positions(data: xr.Dataset, y: Hashable, x: Hashable) -> tuple[xr.DataArray, xr.DataArray]:
    import pyproj

    mapping, *others = grid_mappings(data)
    if any(str(data[other].attrs) != str(data[mapping].attrs) for other in others):
        raise InputError(
            f"The projection may be {mapping!r} or {others[0]!r}. Name one in the variables' attribute grid_mapping."
        )
    lengths, crs = _length_units(data, x, y), described_crs(data, mapping, x, y)
    axes = [data[axis].values.astype(float) for axis in (x, y)]
    if crs.is_projected:
        if lengths[0] is None:
            raise InputError(f"The projection's coordinate {x} has no known units. Set them to m or km.")
        own = crs.axis_info[0].unit_conversion_factor
        axes = [axis * unit.factor / own for axis, unit in zip(axes, lengths, strict=True) if unit]
    elif lengths[0]:
        raise InputError(f"{x} is in {lengths[0].name}, but {mapping!r} is no map projection. Add 2-D lat and lon.")
    earth = crs.source_crs if crs.is_derived else crs.geodetic_crs
    mesh_x, mesh_y = np.meshgrid(*axes)
    lon, lat = pyproj.Transformer.from_crs(crs, earth, always_xy=True).transform(mesh_x, mesh_y)
    return xr.DataArray(lat, dims=(y, x), name="lat"), xr.DataArray(lon, dims=(y, x), name="lon")


def described_crs(data: xr.Dataset, mapping: Hashable, x: Hashable, y: Hashable) -> pyproj.CRS:
    """The CRS that a grid mapping describes, for the axes `x` and `y`."""
    import pyproj

    lengths = _length_units(data, x, y)
    try:
        return pyproj.CRS.from_cf(_for_pyproj(data[mapping].attrs, [unit.factor if unit else 1 for unit in lengths]))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The projection {mapping!r} cannot be read ({error}). Give it a crs_wkt.") from error


def _length_units(data: xr.Dataset, x: Hashable, y: Hashable) -> tuple[Unit | None, Unit | None]:
    of_x, of_y = (parse_unit(data[axis].attrs.get("units", ""), "elevation") if axis else None for axis in (x, y))
    return of_x, of_y or of_x


def _for_pyproj(attrs: dict[Any, Any], metres_per_unit: list[float]) -> dict[Any, Any]:
    """CF gives the false origin in the units of x and y, and pyproj takes it in metres."""
    attrs = dict(attrs)
    for key, factor in zip(("false_easting", "false_northing"), metres_per_unit, strict=True):
        if key in attrs:
            attrs[key] = float(attrs[key]) * factor
    if 6300 < float(attrs.get("earth_radius", 0)) < 6400:  # in km, as older THREDDS servers give it
        attrs["earth_radius"] = float(attrs["earth_radius"]) * 1000
    if attrs.get("grid_mapping_name") == "polar_stereographic":
        if "longitude_of_projection_origin" in attrs:
            attrs.setdefault("straight_vertical_longitude_from_pole", attrs["longitude_of_projection_origin"])
        if "standard_parallel" in attrs and np.all(attrs.get("latitude_of_projection_origin") == -90):
            attrs["standard_parallel"] = -np.abs(attrs["standard_parallel"])  # pyproj tells the pole by this sign alone
    return attrs
