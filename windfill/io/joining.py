"""Several files or GRIB levels to one grid. No wind is left out in silence."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from windfill.errors import InputError, notice
from windfill.schema.units import parse_unit
from windfill.schema.winds import WindOptions, is_height, wind_pairs, wind_variables

_TIME_LABELS = ("step", "reference_time")


def joined(parts: list[xr.Dataset], options: WindOptions) -> xr.Dataset:
    """Parts with the same winds on the same level are joined by time; the rest add their variables."""
    if not parts:
        raise InputError("it holds no data.")
    groups: dict[object, list[xr.Dataset]] = {}
    for part in parts:
        contents = frozenset(wind_variables(part) or part.data_vars)
        groups.setdefault((contents, frozenset(part.dims) - {"time"}, _level(part)), []).append(part)
    main, *others = sorted(map(_by_time, groups.values()), key=lambda part: _merit(part, options), reverse=True)
    if others and _merit(others[0], options) == _merit(main, options) and _rivals(main, others[0]):
        raise InputError("there are winds on several levels, members or grids. Choose with --height, or give one file.")
    left_out = []
    for other in others:
        for name, variable in other.data_vars.items():
            if _fits(variable, main) and name not in main.variables and not (name in ("u", "v") and wind_pairs(main)):
                main = main.assign({name: variable.variable})
            elif variable.ndim > 1:
                left_out.append(str(name))
    if left_out:
        notice(f"Left out {', '.join(dict.fromkeys(left_out))}: on other levels, times or points than the wind.")
    return main


def _level(part: xr.Dataset) -> frozenset[tuple[Hashable, float]]:
    """The scalar coordinates that say which level or ensemble member this is."""
    scalars = {name: c for name, c in part.coords.items() if c.ndim == 0 and c.dtype.kind in "fiu"}
    marks = {name: c for name, c in scalars.items() if is_height(c) or "positive" in c.attrs}
    marks |= {name: c for name, c in scalars.items() if name in ("number", "member", "realization", "level") and c}
    return frozenset((name, float(c)) for name, c in marks.items())


def _merit(part: xr.Dataset, options: WindOptions) -> tuple[bool, ...]:
    pairs = wind_pairs(part)
    levels = [value for c in part.coords.values() if pairs and is_height(c) for value in c.values.ravel()]
    named = any(name in part for name in options.columns.values())
    return named, (options.height or 10) in (*(pair.height_m for pair in pairs), *levels), bool(pairs)


def _rivals(a: xr.Dataset, b: xr.Dataset) -> bool:
    return bool(wind_variables(a).keys() & wind_variables(b).keys())


def _fits(variable: xr.DataArray, main: xr.Dataset) -> bool:
    labels = {*variable.dims, *({"time"} & set(variable.coords) & set(main.coords))}
    return all((name in main.dims or name in main.coords) and _same(main[name], variable[name]) for name in labels)


def _by_time(group: list[xr.Dataset]) -> xr.Dataset:
    first, *rest = group
    if not rest:
        return first
    if any("time" not in part.variables for part in group):
        raise InputError("the files have no times, so they cannot be joined. Give one at a time.")
    shared = set.intersection(*(set(part.variables) for part in group))
    if partial := sorted({str(name) for part in group for name in part.data_vars if name not in shared}):
        notice(f"Left out {', '.join(partial)}: not in every file.")
    fixed = [name for name, c in first.coords.items() if c.ndim and "time" not in c.dims]
    for part in rest:
        if any(name not in shared or not _same(first[name], part[name]) for name in fixed):
            raise InputError("the files are on different grids or levels. Give one at a time.")
        for name in shared & set(first.data_vars):
            if _encoding_of_wind(first[name]) != _encoding_of_wind(part[name]):
                raise InputError(f"{name} has different units or axes in different files. Give one at a time.")
    group = [part.drop_vars(set(part.variables) - shared) for part in group]
    group = [part if "time" in part.dims else part.expand_dims("time") for part in group]
    labels = [name for name in _TIME_LABELS if name in shared and name not in first.dims]
    whole = xr.concat(
        group, "time", data_vars="minimal", coords=labels or "minimal", compat="override", join="override"
    )
    _, order = np.unique(whole.time.values, return_index=True)
    if repeats := whole.sizes["time"] - len(order):
        notice(f"{repeats} times are in more than one file; the first file given wins.")
    return whole if np.array_equal(order, np.arange(whole.sizes["time"])) else whole.isel(time=order)


def _same(a: xr.DataArray, b: xr.DataArray) -> bool:
    if a.shape != b.shape:
        return False
    return bool(np.allclose(a, b, rtol=0, atol=1e-4) if a.dtype.kind == "f" else (a.values == b.values).all())


def _encoding_of_wind(variable: xr.DataArray) -> tuple[object, object]:
    units = variable.attrs.get("units")
    return parse_unit(units, "speed") or units, variable.attrs.get("GRIB_uvRelativeToGrid")
