"""Several files or GRIB levels to one grid. No wind is left out in silence."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from windfill.errors import InputError, notice
from windfill.schema.directions import stated_senses
from windfill.schema.positions import find_variable
from windfill.schema.projections import projected_dims, projected_positions
from windfill.schema.staggering import brought_together
from windfill.schema.units import is_bearing, parse_unit
from windfill.schema.vocabulary import meaning_of
from windfill.schema.winds import WindOptions, is_height, wind_pairs, wind_variables

_TIME_LABELS = ("step", "reference_time")
_MEMBERS = ("number", "member", "realization", "ens", "ensemble", "ensemble_member", "member_id")
_LEVELS = ("level", "lev", "plev", "pressure_level", "air_pressure", "isobaric")


def joined(parts: list[xr.Dataset], options: WindOptions) -> xr.Dataset:
    """Parts with the same winds are joined by time, member and level; the rest add their variables."""
    if not parts:
        raise InputError("it holds no data.")
    if len(parts) == 1:
        return parts[0]
    groups: dict[object, list[xr.Dataset]] = {}
    for part in _with_named_members(parts):
        groups.setdefault((_kind(part), frozenset(part.dims) - {"time"}, frozenset(_marks(part).items())), []).append(
            part
        )
    parts = _stacked([_by_time(group) for group in groups.values()], options)
    main, *others = sorted(parts, key=lambda part: _merit(part, options), reverse=True)
    if others and _merit(others[0], options) == _merit(main, options) and _rivals(main, others[0]):
        raise InputError(
            "there are winds on several levels, members or grids, which do not share their times and points. "
            "Choose with --height, or give one file."
        )
    if not wind_pairs(main):
        main, others = _with_staggered_partner(main, others)
    left_out = []
    for other in others:
        winds = wind_variables(other)
        for name, variable in other.data_vars.items():
            if name not in main.variables and _fits(variable, main) and (name not in winds or _adds(name, other, main)):
                main = main.assign({name: variable.variable})
            elif variable.ndim > 1 and name not in main.variables or name in winds:
                left_out.append(str(name))
    if left_out:
        notice(f"Left out {', '.join(dict.fromkeys(left_out))}: on other levels, times or points than the wind.")
    return main


def _with_named_members(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """CMIP names a file's member only in an attribute."""
    labels = [part.attrs.get("variant_label") for part in parts]
    if None in labels or len(set(labels)) == 1 or any(name in part.coords for part in parts for name in _MEMBERS):
        return parts
    return [part.assign_coords(member=label) for part, label in zip(parts, labels, strict=True)]


def _kind(part: xr.Dataset) -> frozenset[tuple[Hashable, object, object]]:
    """The winds, or else all the variables, each with GRIB's kind of level and of statistic."""
    return frozenset(
        (name, part[name].attrs.get("GRIB_typeOfLevel"), part[name].attrs.get("GRIB_stepType"))
        for name in wind_variables(part) or part.data_vars
    )


def _marks(part: xr.Dataset) -> dict[Hashable, tuple[object, ...]]:
    """The values of the coordinates that say which levels and ensemble members these are."""
    return {
        name: tuple(c.values.ravel().tolist())
        for name, c in part.coords.items()
        if c.dims in ((), (name,))
        and _is_mark(c)
        and not (name in _MEMBERS and not c.ndim and c.item() == 0)  # ERA5 has or lacks it, by the year of download
    }


def _is_mark(coordinate: xr.DataArray) -> bool:
    attrs = coordinate.attrs
    is_named = coordinate.name in (*_MEMBERS, *_LEVELS) or attrs.get("standard_name") in (*_MEMBERS, *_LEVELS)
    is_vertical = "positive" in attrs or attrs.get("axis") == "Z" or parse_unit(attrs.get("units"), "pressure")
    return bool(is_named or is_vertical or is_height(coordinate))


def _stacked(parts: list[xr.Dataset], options: WindOptions) -> list[xr.Dataset]:
    """With the parts that differ only in their members, or only in their levels, as one."""
    names = dict.fromkeys(name for part in parts for name in _marks(part))
    for name in sorted(names, key=lambda name: name not in _MEMBERS):
        groups: dict[object, list[xr.Dataset]] = {}
        for part in parts:
            rest = frozenset(item for item in _marks(part).items() if item[0] != name)
            groups.setdefault((_kind(part), rest, name in part.coords), []).append(part)
        parts = [part for group in groups.values() for part in _along(name, group, options)]
    return parts


def _along(name: Hashable, group: list[xr.Dataset], options: WindOptions) -> list[xr.Dataset]:
    """The group as one part with the dimension `name`, if it can be."""
    first = group[0]
    if len(group) == 1 or name not in first.coords:
        return group
    values = np.concatenate([part[name].values.ravel() for part in group])
    is_choice = is_height(first[name]) and (options.height or 10) in values
    if is_choice or len(set(values)) < len(values) or any(_clash(first, part, name) for part in group):
        return group
    group = [part if name in part.dims else part.expand_dims([name]) for part in _alike(group)]
    return [xr.concat(group, name, "minimal", "minimal", "override", join="override").sortby(name)]


def _with_staggered_partner(main: xr.Dataset, others: list[xr.Dataset]) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """u and v from two files, half a cell apart, as the main part."""
    halves = {
        meaning.role: part[name]
        for part in (*others, main)
        for name, meaning in wind_variables(part).items()
        if _marks(part) == _marks(main)
    }
    if not {"u", "v"} <= set(halves) or _fits(halves["u"], halves["v"].to_dataset()):
        return main, others
    together = brought_together(halves["u"], halves["v"])
    if together is None or not _fits(together[0], together[1].to_dataset()):
        raise InputError(
            f"{halves['u'].name} and {halves['v'].name} are at different times or points. Get both on the same ones."
        )
    u, v = together
    winds = u.to_dataset().assign({v.name: v.variable}).assign_attrs(main.attrs)
    return winds, [part.drop_vars([u.name, v.name], errors="ignore") for part in (main, *others)]


def _adds(name: Hashable, other: xr.Dataset, main: xr.Dataset) -> bool:
    """Whether a wind can stand beside the main part's without being taken for one at its level."""
    if (meaning := meaning_of(name)) and meaning.height_m:
        return True
    ours, theirs = _marks(main), _marks(other)
    kinds = [{level for _, level, _ in _kind(part)} for part in (main, other)]
    is_level = kinds[0] == kinds[1] and all(ours[mark] == theirs[mark] for mark in ours.keys() & theirs.keys())
    return is_level and not (name in ("u", "v") and wind_pairs(main))


def _merit(part: xr.Dataset, options: WindOptions) -> tuple[bool, ...]:
    pairs = wind_pairs(part)
    levels = [value for c in part.coords.values() if is_height(c) for value in c.values.ravel()]
    heights = [meaning.height_m for meaning in wind_variables(part).values()]
    is_wanted = bool(heights) and (options.height or 10) in (*heights, *levels)
    named = any(name in part for name in options.wind_names.values())
    return named, bool(pairs) and is_wanted, bool(pairs), is_wanted, bool(heights)


def _rivals(a: xr.Dataset, b: xr.Dataset) -> bool:
    return bool(wind_variables(a).keys() & wind_variables(b).keys())


def _fits(variable: xr.DataArray, main: xr.Dataset) -> bool:
    shared = {
        name for name in variable.coords if name in main.coords and (variable[name].ndim or name in ("time", *_MEMBERS))
    }
    labels = (shared - set(_TIME_LABELS)) | set(variable.dims)
    return all((name in main.dims or name in main.coords) and _same(main[name], variable[name]) for name in labels)


def _clash(first: xr.Dataset, part: xr.Dataset, dim: Hashable) -> bool:
    """Whether two parts differ in a coordinate that does not run along `dim`."""
    fixed = [
        name
        for name, c in first.coords.items()
        if (c.ndim or name == "time")
        and name != dim
        and dim not in c.dims
        and (name in c.dims or name not in _TIME_LABELS)
    ]
    sizes = [{key: size for key, size in each.sizes.items() if key != dim} for each in (first, part)]
    return (
        sizes[0] != sizes[1]
        or _on_other_maps(first, part)
        or any(name not in part.variables or not _same(first[name], part[name]) for name in fixed)
    )


def _on_other_maps(a: xr.Dataset, b: xr.Dataset) -> bool:
    """The same x and y are other places in another UTM zone. Where the files give latitudes, those tell."""
    if find_variable(a, "lat") is not None or not (projected_dims(a) and projected_dims(b)):
        return False
    corners = (part.isel({dim: [0, -1] for dim in projected_dims(part)}) for part in (a, b))
    ours, theirs = (projected_positions(part, *projected_dims(part)) for part in corners)
    return not all(map(_same, ours, theirs))


def _alike(group: list[xr.Dataset]) -> list[xr.Dataset]:
    """With only the variables that all have, which must mean the same in all."""
    first = group[0]
    shared = set.intersection(*(set(part.variables) for part in group))
    if partial := sorted({str(name) for part in group for name in part.data_vars if name not in shared}):
        notice(f"Left out {', '.join(partial)}: not in every file.")
    for name in shared & set(first.data_vars):
        if any(_encoding_of_wind(first, name) != _encoding_of_wind(part, name) for part in group):
            raise InputError(f"{name} has different units or axes in different files. Give one at a time.")
    return [part.drop_vars(set(part.variables) - shared) for part in group]


def _by_time(group: list[xr.Dataset]) -> xr.Dataset:
    first, *rest = group
    if not rest:
        return first
    if any("time" not in part.variables or part.time.dims not in ((), ("time",)) for part in group):
        raise InputError("the files have no times of their own, so they cannot be joined. Give one at a time.")
    if all("XLAT" in part.variables and part.attrs.get("GRID_ID", 0) == first.attrs.get("GRID_ID") for part in group):
        group = _as_one_nest(group)
    if any(_clash(group[0], part, "time") for part in group[1:]):
        raise InputError("the files are on different grids or levels. Give one at a time.")
    group = [part if "time" in part.dims else part.expand_dims("time") for part in _alike(group)]
    labels = [name for name in _TIME_LABELS if name in group[0].variables and name not in first.dims]
    whole = xr.concat(
        group, "time", data_vars="minimal", coords=labels or "minimal", compat="override", join="override"
    )
    _, order = np.unique(whole.time.values, return_index=True)
    if repeats := whole.sizes["time"] - len(order):
        notice(f"{repeats} times are in more than one file; the first file given wins.")
    return whole if np.array_equal(order, np.arange(whole.sizes["time"])) else whole.isel(time=order)


def _as_one_nest(group: list[xr.Dataset]) -> list[xr.Dataset]:
    """One WRF domain's files, each with positions at each time, since a nest may move between files."""
    if len({part.XLAT.shape[-2:] for part in group}) > 1 or any("time" not in part.dims for part in group):
        return group
    return [
        part.assign_coords(
            {
                name: part[name].variable.set_dims({"time": part.sizes["time"], **part[name].sizes})
                for name in ("XLAT", "XLONG")
            }
        )
        for part in group
    ]


def _same(a: xr.DataArray, b: xr.DataArray) -> bool:
    if a.shape != b.shape:
        return False
    return bool(
        np.allclose(a, b, rtol=0, atol=1e-4, equal_nan=True) if a.dtype.kind == "f" else (a.values == b.values).all()
    )


def _encoding_of_wind(part: xr.Dataset, name: Hashable) -> tuple[object, ...]:
    attrs = part[name].attrs
    units = attrs.get("units")
    towards = is_bearing(name, attrs) and True in stated_senses(part, name)
    along_grid = attrs.get("GRIB_uvRelativeToGrid"), attrs.get("standard_name") in ("x_wind", "grid_eastward_wind")
    return parse_unit(units, "speed") or units, along_grid, towards
