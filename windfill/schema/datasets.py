"""Any Dataset of winds to the standard one.

A standard Dataset has earth-relative `u` and `v` in m/s and the coordinates `lat` and `lon`. It may have
`elevation` in m. All else is left as it was.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.geo.mesh import Mesh, is_regular, x_axis_turn
from windfill.schema.cf import ATTRIBUTES
from windfill.schema.positions import find_elevation, find_positions, find_variable, projection_axis, without_repeats
from windfill.schema.units import parse_unit
from windfill.schema.vocabulary import meaning_of
from windfill.schema.winds import WindOptions, WindPair, choose_pair, components, is_height, wind_pairs

COVARIATES = ("temperature", "pressure")


def standardise(data: xr.Dataset, options: WindOptions) -> xr.Dataset:
    """The standard form of `data`. Lazy winds stay lazy."""
    require_dataset(data)
    if stacked := [dim for dim in data.dims if {"lat", "lon"} & _level_roles(data, dim)]:
        data = data.reset_index(stacked)
    if any(
        {"_FillValue", "missing_value", "scale_factor", "add_offset"} & set(part.attrs)
        for part in data.variables.values()
    ):
        data = xr.decode_cf(data, decode_times=False, decode_timedelta=False)
    data, options = _at_height(data, options)
    pair = choose_pair(data, options)
    dims = set(data[pair.first].dims)
    lat, lon = without_repeats(*find_positions(data, dims))
    winds: dict[Hashable, xr.Variable] = {}
    turn = None
    if lat.ndim == 2 and not any(_is_time(data, dim) for dim in lat.dims):
        turn = _grid_turn(data, lat, lon)
    for other in [pair, *(other for other in wind_pairs(data) if other.components and other.first != pair.first)]:
        if other is pair or (turn is not None and set(lat.dims) <= set(data[other.first].dims)):
            u, v = components(data, other, options)
            if turn is not None and _is_grid_relative(data, other, options, turn):
                u, v = u * turn.real - v * turn.imag, u * turn.imag + v * turn.real
            names = ("u", "v") if other is pair else (other.first, other.second)
            winds |= {name: _described(part, role) for name, part, role in zip(names, (u, v), "uv", strict=True)}

    elevation = find_elevation(data, set(lat.dims) | set(lon.dims))
    result = data.drop_vars([pair.first, pair.second, *winds, "elevation"], errors="ignore").assign(winds)
    if elevation is not None:
        result = result.assign_coords(elevation=_described(elevation, "elevation"))
    for name, found in (("lat", lat), ("lon", lon)):
        if found.name != name and found.name in result.variables:
            result = result.drop_vars(name, errors="ignore").rename({found.name: name})
    renamed = {found.name: name for name, found in (("lat", lat), ("lon", lon))}
    positions = {
        name: ([renamed.get(dim, dim) for dim in found.dims], found.values, ATTRIBUTES[name])
        for name, found in (("lat", lat), ("lon", lon))
    }
    result = result.assign_coords(positions)
    return result if result.lat.ndim or result.lon.ndim else _one_station(result)


def require_dataset(data: object) -> None:
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Expected a Dataset, not {type(data).__name__}. Make one with open_stations or open_grid.")


def _level_roles(data: xr.Dataset, dim: Hashable) -> set[str]:
    """The roles of the levels of a stacked dimension."""
    names = data.indexes[dim].names if dim in data.indexes and data.indexes[dim].nlevels > 1 else []
    return {meaning.role for name in names if (meaning := meaning_of(name))}


def space_dims(standard: xr.Dataset) -> tuple[Hashable, ...]:
    """The stations' one dimension, or a grid's two."""
    dims = position_dims(standard, standard.lat, standard.lon)
    if len(dims) not in (1, 2) or (len(dims) == 2 and standard.lat.ndim > 2):
        raise InputError(
            f"The positions are on {standard.lat.dims}. They must be on one dimension of stations, or two of a grid."
        )
    return dims


def position_dims(data: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> tuple[Hashable, ...]:
    """The dimensions along which places differ. Ships and moving grids have time too, which does not count."""
    dims = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
    return dims if len(dims) < 2 else tuple(dim for dim in dims if not _is_time(data, dim))


def is_grid(standard: xr.Dataset) -> bool:
    return len(space_dims(standard)) == 2


def mesh_of(grid: xr.Dataset) -> Mesh:
    """A standard grid's cells, with rows and columns in the order of `space_dims`."""
    space = space_dims(grid)
    return Mesh(*(part.transpose(*space).values.astype(float) for part in xr.broadcast(grid.lat, grid.lon)))


def elevation_of(standard: xr.Dataset) -> xr.DataArray:
    """Metres, or NaN where unknown."""
    return standard.elevation if "elevation" in standard.coords else xr.DataArray(np.nan)


def covariates_of(standard: xr.Dataset, roles: Sequence[str] = COVARIATES) -> dict[str, xr.Variable]:
    """Those of temperature in K and pressure in Pa that the data hold with a known unit."""
    found, dims = {}, set(standard.u.dims)
    for role in roles:
        marked = [
            name
            for name in standard.data_vars
            if standard[name].attrs.get("standard_name") == ATTRIBUTES[role]["standard_name"]
        ]
        for name in filter(None, (find_variable(standard, role, dims), *marked)):
            variable, unit = standard[name], parse_unit(standard[name].attrs.get("units", ""), role)
            if unit and set(standard.lat.dims) <= set(variable.dims) <= dims and variable.dtype.kind in "fiu":
                found[role] = _described(unit.convert(variable), role)
                break
    return found


def required_covariates(standard: xr.Dataset, roles: Sequence[str]) -> dict[str, xr.Variable]:
    """The same, where a model needs them."""
    found = covariates_of(standard, roles)
    if missing := [role for role in roles if role not in found]:
        raise InputError(
            f"The model takes {' and '.join(roles)}, and the data have no {' or '.join(missing)} with known units. "
            "Add what is missing, or use a model without it."
        )
    return found


def _is_time(data: xr.Dataset, dim: Hashable) -> bool:
    return str(dim).lower() in ("time", "valid_time") or data[dim].dtype.kind == "M"


def _described(values: xr.DataArray, name: str) -> xr.Variable:
    """With standard attributes, and none of the source's packing."""
    return xr.Variable(values.dims, values.data, dict(ATTRIBUTES[name]))


def _one_station(standard: xr.Dataset) -> xr.Dataset:
    scalars = [name for name in ("lat", "lon", "elevation") if name in standard.coords]
    return standard.reset_coords(scalars).expand_dims("station", -1).set_coords(scalars)


def _at_height(data: xr.Dataset, options: WindOptions) -> tuple[xr.Dataset, WindOptions]:
    """Where heights are a dimension, select the one asked for."""
    dims = [dim for dim in data.dims if is_height(data[dim])] if options.height is not None else []
    for dim in dims:
        if options.height in data[dim].values:
            others = [name for name in data.data_vars if dim not in data[name].dims]
            pairs = [name for pair in wind_pairs(data[others]) for name in (pair.first, pair.second)]
            return data.drop_vars(pairs).sel({dim: options.height}), replace(options, height=None)
    if dims and not any(pair.height_m == options.height for pair in wind_pairs(data)):
        heights = ", ".join(f"{height:g}" for height in data[dims[0]].values)
        raise InputError(f"There is no wind at {options.height:g} m. Give --height one of: {heights}.")
    return data, options


def _grid_turn(data: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> xr.DataArray | None:
    """The direction of a projected grid's x axis, as east + i north; None where that is east."""
    x = projection_axis(data, "x")
    dims = (lat.dims[1], lat.dims[0]) if x == lat.dims[0] else lat.dims
    lat_values, lon_values = (part.transpose(*dims).values.astype(float) for part in xr.broadcast(lat, lon))
    if lat_values.shape[1] < 2 or is_regular(lat_values, lon_values) or is_regular(lat_values.T, lon_values.T):
        return None
    falling = data[dims[1]].values[0] > data[dims[1]].values[-1]
    falling |= any(part.attrs.get("GRIB_iScansNegatively") == 1 for part in data.data_vars.values())
    turn = x_axis_turn(lat_values, lon_values) * (-1 if falling else 1)
    return xr.DataArray(turn.astype(np.complex64), dims=dims)


def _is_grid_relative(data: xr.Dataset, pair: WindPair, options: WindOptions, turn: xr.DataArray) -> bool:
    if options.relative_to not in (None, "earth", "grid"):
        raise InputError(f"Winds are relative to 'earth' or to 'grid', not {options.relative_to!r}.")
    attrs = data[pair.first].attrs
    if options.relative_to:
        return options.relative_to == "grid"
    if "GRIB_uvRelativeToGrid" in attrs:  # cfgrib calls the winds eastward whatever this says
        return int(attrs["GRIB_uvRelativeToGrid"]) == 1
    if attrs.get("standard_name") in ("x_wind", "grid_eastward_wind") or str(pair.first).startswith("x_wind"):
        return True
    if attrs.get("standard_name") == "eastward_wind" or not pair.components or float(abs(turn - 1).max()) < 0.01:
        return False
    question = (
        f"{pair.first} and {pair.second} are on a projected grid, and do not say if they follow its "
        "axes or east and north."
    )
    if not options.in_memory:
        raise InputError(f"{question} Say which with --relative-to grid or --relative-to earth.")
    message = f"{question} They are read as east and north; set standard_name to eastward_wind or x_wind to say which."
    warnings.warn(message, WindfillWarning, stacklevel=2)
    return False
