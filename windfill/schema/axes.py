"""Whether winds follow a projected grid's axes, and how those lie on the earth."""

from __future__ import annotations

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.geo.mesh import is_regular, x_axis_turn
from windfill.schema.projections import projection_axis
from windfill.schema.winds import WindOptions, WindPair

_SLIGHT_TURN = 0.01  # radians


def grid_turn(
    data: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray, space: tuple[Hashable, ...]
) -> xr.DataArray | None:
    """The direction of a projected grid's x axis, as east + i north; None where that is east."""
    x = space[0] if projection_axis(data, "x", space) == space[0] else space[1]
    lat, lon = (part.transpose(..., *(set(space) - {x}), x) for part in xr.broadcast(lat, lon))
    steps = list(zip(*(part.values.astype(float).reshape(-1, *part.shape[-2:]) for part in (lat, lon)), strict=True))
    if lat.sizes[x] < 2 or all(is_regular(a, b) or is_regular(a.T, b.T) for a, b in steps):
        return None
    falling = data[x].values[0] > data[x].values[-1]
    falling |= any(part.attrs.get("GRIB_iScansNegatively") == 1 for part in data.data_vars.values())
    turn = np.stack([x_axis_turn(*step) for step in steps]).reshape(lat.shape)
    return xr.DataArray(-turn if falling else turn, dims=lat.dims)


def stated_axes(data: xr.Dataset, pair: WindPair, options: WindOptions) -> tuple[bool, str] | None:
    """Whether the pair follows the grid's axes, and what says so."""
    if options.relative_to not in (None, "earth", "grid"):
        raise InputError(f"Winds are relative to 'earth' or to 'grid', not {options.relative_to!r}.")
    attrs = data[pair.first].attrs
    standard_name = attrs.get("standard_name")
    if options.relative_to:
        return options.relative_to == "grid", "you said so"
    if "GRIB_uvRelativeToGrid" in attrs:
        return int(attrs["GRIB_uvRelativeToGrid"]) == 1, "GRIB's flag says so"
    if "GRIB_resolutionAndComponentFlags" in attrs:
        return bool(int(attrs["GRIB_resolutionAndComponentFlags"]) & 8), "GRIB's flag says so"
    if standard_name in ("x_wind", "grid_eastward_wind"):
        return True, f"the standard name is {standard_name}"
    if str(pair.first).startswith("x_wind"):
        return True, f"the name is {pair.first}"
    if standard_name == "eastward_wind" and "GRIB_gridType" not in attrs:  # cfgrib calls every wind eastward
        return False, "the standard name is eastward_wind"
    if attrs.get("description") in ("U at 10 M", "x-wind component") and "stagger" in attrs:
        return True, "WRF's own winds follow its grid"
    return None if pair.components else (False, "a direction is from north unless it says otherwise")


def is_grid_relative(data: xr.Dataset, pair: WindPair, options: WindOptions, turn: xr.DataArray) -> bool:
    if stated := stated_axes(data, pair, options):
        return stated[0]
    if float(abs(turn - 1).max()) < _SLIGHT_TURN:
        return False
    question = (
        f"{pair.first} and {pair.second} are on a projected grid, and do not say if they follow its "
        "axes or east and north."
    )
    if not options.in_memory:
        raise InputError(f"{question} Say which with --relative-to grid or --relative-to earth.")
    if "GRIB_gridType" in data[pair.first].attrs:
        raise InputError(f"{question} Open the GRIB file with windfill.open_grid, which reads its flag.")
    message = f"{question} They are read as east and north; set standard_name to eastward_wind or x_wind to say which."
    warnings.warn(message, WindfillWarning, stacklevel=2)
    return False


def check_scanning(wind: xr.DataArray) -> None:
    """Refuse a GRIB field whose values cfgrib, on its own, has put at the wrong places."""
    kind, westward, northward, by_column = (
        wind.attrs.get(f"GRIB_{key}")
        for key in ("gridType", "iScansNegatively", "jScansPositively", "jPointsAreConsecutive")
    )
    is_backward = westward == 1 and kind in ("regular_ll", "regular_gg", "lambert")
    if is_backward or by_column == 1 or (kind == "lambert" and northward == 0):
        raise InputError(
            f"{wind.name} comes from GRIB in a scanning order that cfgrib misplaces. "
            "Give windfill the GRIB file itself (open_grid)."
        )
