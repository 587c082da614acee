"""What was understood of a grid: in a few lines, or with the reasons and the options that override them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from windfill.geo.mesh import is_regular
from windfill.geo.regular import bounding_box
from windfill.io.choices import Choice, convention
from windfill.schema.axes import stated_axes
from windfill.schema.calendars import are_dates, stamp
from windfill.schema.datasets import at_height, moving_dims, space_dims
from windfill.schema.positions import find_variable, grid_mapping, loaded
from windfill.schema.vocabulary import stated_height_m
from windfill.schema.winds import (
    WindOptions,
    WindPair,
    choose_pair,
    is_height,
    sense_of,
    speed_units,
    stacked_heights,
    wind_pairs,
)

_LINES = (("wind", "units", "convention", "height", "axes"), ("grid", "extent", "note"), ("times", "also along"))
_MOST_POINTS = 1_000_000  # for the extent


def grid_summary(label: str, choices: list[Choice]) -> str:
    lines = ("; ".join(choice.answer for choice in choices if choice.topic in topics) for topics in _LINES)
    return f"{label}: wind from " + ";\n  ".join(lines) + "."


def grid_choices(data: xr.Dataset, grid: xr.Dataset, options: WindOptions) -> list[Choice]:
    """How `data` became the standard `grid`."""
    chosen, remaining = at_height(data, options)
    pair = choose_pair(chosen, remaining)
    return [
        *_wind(chosen, pair, options),
        _height(chosen, pair, options),
        _axes(chosen, grid, pair, options),
        *_places(data, grid),
        *_steps(grid),
    ]


def _wind(data: xr.Dataset, pair: WindPair, options: WindOptions) -> Iterator[Choice]:
    first, second = data[pair.first], data[pair.second]
    roles = ("u", "v") if pair.components else ("speed", "direction")
    standard_name = first.attrs.get("standard_name", "unknown")
    why = "by their names" if standard_name == "unknown" else f"by the standard name {standard_name}"
    staggered = ", brought to the same points" if set(first.dims) != set(second.dims) else ""
    yield Choice(
        "wind",
        f"{pair.first} and {pair.second}{staggered}",
        "you named them" if set(roles) & set(options.names) else why,
        " ".join(f"--column {role}=NAME" for role in roles),
    )
    units = speed_units([first, second] if pair.components else [first], options)
    why = f"the attribute units is {first.attrs['units']!r}" if first.attrs.get("units") else "the name says so"
    names = " and ".join(dict.fromkeys(unit.name for unit in units))
    yield Choice("units", f"in {names}", "you said so" if options.units else why, "--units")
    if not pair.components:
        yield convention(pair.second, *sense_of(data, pair, options))


def _height(data: xr.Dataset, pair: WindPair, options: WindOptions) -> Choice:
    wind, count = data[pair.first], len(wind_pairs(data))
    scalars = [part for part in wind.coords.values() if not part.ndim and part.dtype.kind in "fiu"]
    heights = stacked_heights(wind) or [
        pair.height_m or options.height or stated_height_m(wind.attrs.get("long_name", "")) or 0
    ]
    if not any(heights) and len(marks := [float(part) for part in scalars if is_height(part)]) == 1:
        heights = marks
    levels = [f"at {float(part):g} {part.units}" for part in scalars if part.attrs.get("units") in ("hPa", "Pa")]
    what = f"at {', '.join(f'{height:g}' for height in heights)} m" if any(heights) else "at no stated height"
    what = levels[0] if levels and not any(heights) else what
    if options.height is not None or options.wind_names:
        return Choice("height", what, "you chose it", "--height")
    if count > 1:
        return Choice("height", f"{what}, one of {count} winds to choose from with --height", "10 m comes first")
    return Choice("height", what, "all are kept" if len(heights) > 1 else "there is no other wind", "--height")


def _axes(data: xr.Dataset, grid: xr.Dataset, pair: WindPair, options: WindOptions) -> Choice:
    if _is_regular(grid):
        return Choice("axes", "along east and north", "the grid's own axes are those")
    along_grid, why = stated_axes(data, pair, options) or (False, "the grid's axes are within a degree of those")
    what = "along the grid's axes, and turned to east and north" if along_grid else "along east and north"
    return Choice("axes", what, why, "--relative-to")


def _is_regular(grid: xr.Dataset) -> bool:
    if grid.lat.ndim != 2 or grid.lat.dims != grid.lon.dims:
        return grid.lat.ndim == 1
    return is_regular(grid.lat.values, grid.lon.values) or is_regular(grid.lat.values.T, grid.lon.values.T)


def _places(data: xr.Dataset, grid: xr.Dataset) -> Iterator[Choice]:
    names, mapping = [find_variable(data, role, set(data.dims)) for role in ("lat", "lon")], grid_mapping(grid)
    kind = "moving" if moving_dims(grid) else "regular" if _is_regular(grid) else "2-D"
    why = f"positions from the grid mapping {mapping}" if None in names else f"positions from {names[0]} and {names[1]}"
    yield Choice(
        "grid", f"a {kind} grid of {' x '.join(f'{grid.sizes[dim]:,}' for dim in space_dims(grid))} cells", why
    )
    lat, lon = (part[np.isfinite(part)] for part in (grid.lat.values, grid.lon.values))
    if lat.size and lon.size:
        some = lon[:: lon.size // _MOST_POINTS + 1].astype(float)
        west, _, east, _ = bounding_box(0 * some, some) if np.ptp(some) > 180 else (lon.min(), 0, lon.max(), 0)
        yield Choice("extent", f"latitudes {lat.min():.5g} to {lat.max():.5g}, longitudes {west:.5g} to {east:.5g}")
    if note := data.attrs.get("windfill_note"):
        yield Choice("note", note)


def _steps(grid: xr.Dataset) -> Iterator[Choice]:
    dims, space = set(grid.u.dims), space_dims(grid)
    dated = [name for name, part in grid.variables.items() if set(part.dims) <= dims and are_dates(part)]
    name = next((name for name in ("valid_time", "time", *dated) if name in dated), None)
    times = loaded(grid[name]) if name else xr.DataArray(np.nan)
    if (known := np.unique(times.values[times.notnull().values])).size:
        span = stamp(known[0]) + (f" to {stamp(known[-1])}" if len(known) > 1 else "")
        count = (
            "each cell has its own time"
            if set(times.dims) & set(space)
            else f"{len(known):,} time{'s' * (len(known) > 1)}"
        )
        calendar = f" in the calendar {known[0].calendar}" if hasattr(known[0], "calendar") else ""
        yield Choice("times", f"{count}, {span} UTC{calendar}", flag="--start, --end" if times.ndim < 2 else "")
    else:
        yield Choice("times", "no dates")
    if others := [f"{size} {dim}" for dim, size in grid.u.sizes.items() if dim not in (*space, *times.dims)]:
        yield Choice("also along", " x ".join(others))
