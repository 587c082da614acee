"""Any Dataset of winds to the standard one.

A standard Dataset has earth-relative `u` and `v` in m/s and the coordinates `lat` and `lon`. It may have
`elevation` in m. All else is left as it was.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from windfill.errors import InputError, notice
from windfill.geo.mesh import Mesh
from windfill.schema.axes import check_scanning, grid_turn, is_grid_relative
from windfill.schema.calendars import in_utc, is_time, with_wrf_dates
from windfill.schema.cf import ATTRIBUTES, WIND_HEIGHT
from windfill.schema.elevations import find_elevation
from windfill.schema.positions import (
    find_positions,
    find_variable,
    with_fixed_positions,
    without_repeats,
)
from windfill.schema.projections import grid_mappings
from windfill.schema.staggering import brought_together
from windfill.schema.units import is_bearing, parse_unit
from windfill.schema.values import decoded, valid_values, within_range
from windfill.schema.vocabulary import meaning_of
from windfill.schema.winds import WindOptions, WindPair, choose_pair, components, is_height, wind_pairs, wind_variables

MAX_SOURCE_CELLS = 30_000_000
COVARIATES = ("temperature", "pressure")
MAX_REPORTS = 300_000_000  # times x stations, of a record that is laid out in memory


def standardise(data: xr.Dataset, options: WindOptions) -> xr.Dataset:
    """The standard form of `data`. Lazy winds stay lazy."""
    require_dataset(data)
    if stacked := [dim for dim in data.dims if {"lat", "lon"} & _level_roles(data, dim)]:
        data = data.reset_index(stacked)
    data, options = at_height(with_fixed_positions(with_wrf_dates(in_utc(decoded(data)))), options)
    pair = choose_pair(data, options)
    check_scanning(data[pair.first])
    data = _destaggered(_with_one_mapping(data, pair), pair)
    lat, lon = without_repeats(*find_positions(data, set(data[pair.first].dims), MAX_SOURCE_CELLS))
    space = position_dims(data, lat, lon)
    turn = grid_turn(data, lat, lon, space) if lat.ndim > 1 and len(space) == 2 else None
    winds: dict[Hashable, xr.Variable] = {}
    for other in [pair, *(other for other in wind_pairs(data) if other.components and other.first != pair.first)]:
        on_grid = all(set(lat.dims) <= set(data[name].dims) for name in (other.first, other.second))
        if other is pair or (turn is not None and on_grid):
            u, v = components(data, other, options)
            if turn is not None and is_grid_relative(data, other, options, turn):
                u, v = u * turn.real - v * turn.imag, u * turn.imag + v * turn.real
                data = _without_directions(data, pair)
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
    if pair.height_m not in (None, 10):  # its name said so, and is now u
        result = result.assign_attrs({WIND_HEIGHT: pair.height_m})
    return result if result.lat.ndim or result.lon.ndim else _one_station(result)


def is_standard(data: xr.Dataset) -> bool:
    """Whether `data` is as `standardise` leaves it."""
    return all(name in data.variables and data[name].attrs == ATTRIBUTES[name] for name in ("u", "v", "lat", "lon"))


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
    if len(dims) not in (1, 2):
        raise InputError(
            f"The positions are on {standard.lat.dims}. They must be on one dimension of stations, or two of a grid."
        )
    return dims


def position_dims(data: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> tuple[Hashable, ...]:
    """The dimensions along which places differ. Ships and moving grids have time too, which does not count."""
    dims = tuple(dict.fromkeys((*lat.dims, *lon.dims)))
    return dims if len(dims) < 2 else tuple(dim for dim in dims if not is_time(data, dim))


def is_grid(standard: xr.Dataset) -> bool:
    return len(space_dims(standard)) == 2


def moving_dims(grid: xr.Dataset) -> list[Hashable]:
    """The times along which a standard grid's positions change."""
    return [dim for dim in dict.fromkeys((*grid.lat.dims, *grid.lon.dims)) if dim not in space_dims(grid)]


def mesh_of(grid: xr.Dataset) -> Mesh:
    """A standard grid's cells, with rows and columns in the order of `space_dims`."""
    space = space_dims(grid)
    if moving := moving_dims(grid):
        raise InputError(
            f"The grid's positions change with {moving[0]}, as a moving nest's do. "
            "Put it on a fixed grid with windfill regrid, or select one time."
        )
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
                found[role] = _described(unit.convert(valid_values(variable)), role)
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


def _described(values: xr.DataArray, name: str) -> xr.Variable:
    """With standard attributes, and none of the source's packing."""
    return xr.Variable(values.dims, values.data, dict(ATTRIBUTES[name]))


def _one_station(standard: xr.Dataset) -> xr.Dataset:
    scalars = [name for name in ("lat", "lon", "elevation") if name in standard.coords]
    return standard.reset_coords(scalars).expand_dims("station", -1).set_coords(scalars)


def at_height(data: xr.Dataset, options: WindOptions) -> tuple[xr.Dataset, WindOptions]:
    """Where heights are a dimension, select the one asked for."""
    winds = [*wind_variables(data), *options.wind_names.values()] if options.height is not None else []
    dims = [dim for name in winds if name in data for dim in data[name].dims if is_height(data[dim])]
    for dim in dims:
        if options.height in data[dim].values:
            others = [name for name in data.data_vars if dim not in data[name].dims]
            pairs = [name for pair in wind_pairs(data[others]) for name in (pair.first, pair.second)]
            return data.drop_vars(pairs).sel({dim: options.height}), replace(options, height=None)
    if dims and not any(pair.height_m == options.height for pair in wind_pairs(data)):
        heights = ", ".join(f"{height:g}" for height in data[dims[0]].values)
        raise InputError(f"There is no wind at {options.height:g} m. Give --height one of: {heights}.")
    return data, options


def _with_one_mapping(data: xr.Dataset, pair: WindPair) -> xr.Dataset:
    """Less the grid mappings that are not the wind's."""
    own = grid_mappings(data, [pair.first])
    others = [name for name, part in data.variables.items() if {"grid_mapping_name", "crs_wkt"} & set(part.attrs)]
    return data if own == others else data.drop_vars(set(others) - set(own))


def _destaggered(data: xr.Dataset, pair: WindPair) -> xr.Dataset:
    u, v = data[pair.first], data[pair.second]
    if set(u.dims) == set(v.dims) or not pair.components:
        return data
    together = brought_together(within_range(u), within_range(v))
    return data.assign({pair.first: together[0].variable, pair.second: together[1].variable}) if together else data


def _without_directions(data: xr.Dataset, pair: WindPair) -> xr.Dataset:
    """Beside winds along the grid, another wind direction may be from the grid's y axis or from north."""
    named = {name for name, meaning in wind_variables(data).items() if meaning.role == "direction"}
    names = [
        name
        for name, part in data.data_vars.items()
        if name != pair.second
        and (name in named or is_bearing(name, part.attrs))
        and (meaning_of(name) or "wind" in f"{name} {part.attrs}".lower())
        and "wave" not in f"{name} {part.attrs}".lower()
    ]
    if names:
        notice(f"Left out {', '.join(map(str, names))}: on this grid it may not be from north. Use direction.")
    return data.drop_vars(names)
