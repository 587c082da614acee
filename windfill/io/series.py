"""Station netCDF in any of the CF layouts, to reports."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError
from windfill.io import instruments
from windfill.io.choices import Choice, replaced
from windfill.io.reports import Reports
from windfill.io.tables.arc_minutes import fraction_columns
from windfill.io.tables.hemispheres import is_named_for, may_be_negative
from windfill.io.tables.loading import frame_table
from windfill.io.tables.reading import table_reports
from windfill.io.tables.times import TimeOptions
from windfill.schema.anemometers import ERROR, HEIGHT
from windfill.schema.datasets import covariates_of, is_grid, position_dims, require_dataset, space_dims, standardise
from windfill.schema.positions import chosen_variable, find_variable, loaded, with_roles, without_repeats
from windfill.schema.units import parse_unit
from windfill.schema.vocabulary import TIME_PARTS, meaning_of
from windfill.schema.winds import WindOptions, is_height, other_names

_UNITS = {"u": "m/s", "v": "m/s", "elevation": "m", "temperature": "K", "pressure": "Pa", HEIGHT: "m", ERROR: "m/s"}
_ROLES = ("lat", "lon", "time", "station", "elevation", "temperature", "pressure")  # that --column may name
_LISTS = ("trajectory", "timeseries", "point")  # CF's feature types that are no grid
_PLATFORMS = ("trajectory", "traj", "station", "stations", "ship", "vessel", "buoy", "platform", "drifter", "obs")


def standard_stations(data: xr.Dataset, options: WindOptions, placed_later: bool = False) -> xr.Dataset:
    """The standard form of a station file. With `placed_later`, it need hold no positions."""
    require_dataset(data)
    data = _flattened(_unragged(_as_chosen(data, options)))
    _refuse_split_positions(data)
    if find_variable(data, "lat") is None:
        stated = {meaning.role: value for name, value in data.attrs.items() if (meaning := meaning_of(name))}
        if {"lat", "lon"} <= set(stated):
            data = data.assign_coords(lat=stated["lat"], lon=stated["lon"])
        elif placed_later:
            label = _label_name(data)
            unknown = xr.full_like(data[label], np.nan, float).drop_attrs().variable if label else np.nan
            data = data.assign_coords(lat=unknown, lon=unknown)
    return _with_instruments(standardise(data, options))


def _refuse_split_positions(data: xr.Dataset) -> None:
    """A table that became a Dataset may keep its minutes and hemispheres in variables of their own."""
    names = {str(name): name for name in data.variables}
    for role, columns in fraction_columns(list(names)).items():
        fractions, sides = [list(names)[k] for k in columns], [name for name in names if is_named_for(name, role)]
        if not (fractions or sides) or (own := find_variable(data, role)) is None:
            continue
        degrees = pd.to_numeric(loaded(data[own]).values.ravel(), errors="coerce")
        unread = [] if (degrees % 1 > 0).any() else fractions
        if not ((degrees < 0) | (degrees > 180)).any():
            unread += [n for n in sides if may_be_negative(pd.unique(loaded(data[names[n]]).values.ravel()), role)]
        if unread:
            raise InputError(
                f"{own} lacks what {' and '.join(unread)} would add to it. "
                "Give positions in signed decimal degrees, or pass a DataFrame to open_stations."
            )


def is_one_row_a_report(standard: xr.Dataset) -> bool:
    """Whether the reports along the stations' dimension are from different times."""
    return any(
        space_dims(standard)[0] in standard[name].dims and len(pd.unique(loaded(standard[name]).values.ravel())) > 1
        for name in _time_variables(standard).values()
    )


def is_tidy(standard: xr.Dataset) -> bool:
    """Whether the data are already by time and station, or have dimensions that reports cannot hold."""
    name = _time_name(standard)
    return not is_one_row_a_report(standard) and (name is None or standard[name].dtype.kind not in "SU")


def labelled(standard: xr.Dataset) -> xr.Dataset:
    """With the stations' dimension last, called `station`, and labelled with their names where there are any."""
    (dim,), label = space_dims(standard), _label_name(standard)
    if label is not None and standard[label].dims in ((dim,), ()):
        names = np.array(
            [
                name.decode(errors="replace").strip() if isinstance(name, bytes) else name
                for name in standard[label].values.ravel()
            ]
        )
        standard = standard.drop_vars([label]).assign_coords({dim: np.resize(names, standard.sizes[dim])})
    if dim != "station":
        standard = standard.drop_vars("station", errors="ignore").rename({dim: "station"})
    return standard.transpose(..., "station")


def dataset_reports(standard: xr.Dataset, options: TimeOptions, choices: list[Choice]) -> Reports:
    """One row for each station and time."""
    times = _time_variables(standard)
    names = times | {"station": _label_name(standard)}
    names |= {name: name for name in ("lat", "lon", "u", "v", "elevation", HEIGHT, ERROR)}
    variables = {role: standard[name].variable for role, name in names.items() if name in standard.variables}
    variables |= covariates_of(standard)
    if heights := [c.variable for c in standard.coords.values() if c.ndim == 0 and is_height(c)]:
        variables["level"] = heights[0]
    if "time" in variables and variables["time"].dtype.kind in "fium":
        raise InputError(f"{times['time']} holds no dates. Give it units such as 'hours since 2024-01-01'.")
    spanned = {dim for role in (*times, "station", "lat") if role in variables for dim in variables[role].dims}
    if extra := [dim for dim, size in standard.u.sizes.items() if dim not in spanned and size > 1]:
        raise InputError(
            f"the winds also vary along {extra[0]!r}. "
            "Choose a level with --height, or give this file alone and with no --interval."
        )
    if "time" in variables and any(hasattr(time, "calendar") for time in variables["time"].values.flat[:1]):
        raise InputError("its times are in a model calendar. Give this file alone, to windfill infer.")
    flat = {role: part.set_dims(standard.u.sizes).values.ravel() for role, part in variables.items()}
    table = frame_table(pd.DataFrame(flat), WindOptions(), [_UNITS.get(role, "") for role in flat])
    reports = table_reports(table, options)
    about_time = [
        replace(choice, flag="") if choice.topic == "time" else choice  # --column does not choose a variable of times
        for choice in reports.understood
        if choice.topic in ("time", "zone")
    ]
    if "time" in variables and variables["time"].dtype.kind == "M" and not options.timezone:
        about_time = [time_choice(standard)]
    return replace(reports, understood=replaced(choices, *about_time))


def time_choice(standard: xr.Dataset) -> Choice:
    """For times that the file's own units have made dates."""
    if (name := _time_name(standard)) is not None:
        return Choice(
            "time",
            f"{name}, in UTC",
            "CF times are, unless their units say otherwise",
            "--timezone",
            f"time from {name} (UTC)",
        )
    if names := ", ".join(map(str, _time_variables(standard).values())):
        words = f"{names}, kept as numbers"
        return Choice("time", words, "it has no units such as 'hours since 2024-01-01'", summary=f"time from {words}")
    return Choice("time", "none", "no variable holds dates", summary="no times")


def refuse_grid(standard: xr.Dataset) -> None:
    if is_grid(standard):
        raise InputError("it holds a grid, not stations. Use windfill regrid (open_grid).")


def _time_name(data: xr.Dataset) -> Hashable | None:
    dims = set(data.u.dims)
    dates = [name for name, part in data.variables.items() if part.dtype.kind == "M" and set(part.dims) <= dims]
    named = find_variable(data, "time", dims)
    if chosen_variable(data, "time") is not None:
        return named
    return named if named in dates or (named and data[named].dtype.kind in "SUO") else next(iter(dates), None)


def _time_variables(data: xr.Dataset) -> dict[str, Hashable]:
    """The variable of times or, failing that, whatever is named like a time or a part of one."""
    if (name := _time_name(data)) is not None:
        return {"time": name}
    found = {role: find_variable(data, role, set(data.u.dims)) for role in ("time", "date", *TIME_PARTS)}
    named = {role: name for role, name in found.items() if name is not None and data[name].ndim}
    if "time" in named and named["time"] in data.dims:
        return {"time": named["time"]}
    return named if {"time", "date"} & set(named) or ("year" in named and len(named) > 1) else {}


def _as_chosen(data: xr.Dataset, options: WindOptions) -> xr.Dataset:
    """With the user's variables marked, and those for the instruments under windfill's names."""
    names = other_names(options, (*_ROLES, HEIGHT, ERROR), "station netCDF")
    data = with_roles(data, {role: name for role, name in names.items() if role in _ROLES})
    for role in (HEIGHT, ERROR):
        if (name := options.columns.get(role, role)) != role and name in data.variables:
            data = data.assign({role: data[name].variable.to_base_variable()})
    return data


def _with_instruments(standard: xr.Dataset) -> xr.Dataset:
    """With any `anemometer_height` as a coordinate in m, and any `report_error` in m/s."""
    for name in (HEIGHT, ERROR):
        if name not in standard.variables or name in standard.dims or is_grid(standard):
            continue
        variable = standard[name].variable
        unit = parse_unit(variable.attrs.get("units", _UNITS[name]), name)
        if variable.dtype.kind not in "fiu" or not set(variable.dims) <= set(standard.u.dims):
            raise InputError(f"{name} must be numbers on the winds' dimensions {standard.u.dims}, or on some of them.")
        if unit is None:
            raise InputError(f"{name} has the unknown units {variable.attrs['units']!r}. Give it in {_UNITS[name]}.")
        if not variable.dims:
            variable = variable.set_dims({dim: standard.sizes[dim] for dim in space_dims(standard)})
        converted = {name: (variable.dims, unit.convert(variable).data, instruments.ATTRIBUTES[name])}
        standard = standard.assign_coords(converted) if name == HEIGHT else standard.drop_vars(name).assign(converted)
    return standard


def holds_tracks(data: xr.Dataset) -> bool:
    """Whether positions on two dimensions are those of ships and their reports, and not of a grid."""
    lat, lon = find_variable(data, "lat"), find_variable(data, "lon")
    if lat is None or data[lat].ndim != 2 or len(position_dims(data, data[lat], data[lat])) != 2:
        return False
    is_list = (
        any(str(data.attrs.get(key)).lower() in _LISTS for key in ("featureType", "CF:featureType", "cdm_data_type"))
        or any(part.attrs.get("cf_role") in ("timeseries_id", "trajectory_id") for part in data.variables.values())
        or any(str(dim).lower() in _PLATFORMS for dim in data[lat].dims)
    )
    # `concat` repeats fixed stations' positions along its new dimension.
    return is_list and lon is not None and without_repeats(loaded(data[lat]), loaded(data[lon]))[0].ndim == 2


def _flattened(data: xr.Dataset) -> xr.Dataset:
    """Tracks as one row a report, less the padding of the shorter ones."""
    if not holds_tracks(data):
        return data
    lat = loaded(data[find_variable(data, "lat")])
    rows = np.nonzero(lat.notnull().values)
    return data.isel({dim: xr.DataArray(index, dims="report") for dim, index in zip(lat.dims, rows, strict=True)})


def _label_name(data: xr.Dataset) -> Hashable | None:
    marked = [
        name for name, part in data.variables.items() if part.attrs.get("cf_role") in ("timeseries_id", "trajectory_id")
    ]
    first = chosen_variable(data, "station") or next(iter(marked), None)
    return first or find_variable(data, "station") or find_variable(data, "name")


def _unragged(data: xr.Dataset) -> xr.Dataset:
    """Ragged arrays, with each station's own variables repeated for its reports."""
    for name, part in data.variables.items():
        if (sample_dim := part.attrs.get("sample_dimension")) in data.dims:
            index = xr.DataArray(np.repeat(np.arange(part.size), part.values.astype(int)), dims=sample_dim)
            return data.drop_vars([name]).isel({part.dims[0]: index})
        if (station_dim := part.attrs.get("instance_dimension")) in data.dims:
            return data.drop_vars([name]).isel({station_dim: xr.DataArray(part.values.astype(int), dims=part.dims)})
    return data
