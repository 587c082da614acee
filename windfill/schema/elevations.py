"""Finds the height of the ground in a Dataset, and says when it cannot be used."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from windfill.schema.positions import find_variable, loaded
from windfill.schema.units import Unit, parse_unit
from windfill.schema.vocabulary import says_above_ground

ELEVATIONS_M = (-450, 8900)  # the Dead Sea to Everest


def find_elevation(data: xr.Dataset, within: set[Hashable]) -> xr.DataArray | None:
    """Ground heights in metres, where the data give them with a unit."""
    name = find_variable(data, "elevation", within)
    if name is None or _objection(heights := loaded(data[name])) or not (unit := _unit(heights)):
        return None
    metres: xr.DataArray = unit.convert(heights)
    return metres.where((metres > ELEVATIONS_M[0]) & (metres < ELEVATIONS_M[1]))


def unused_elevation(data: xr.Dataset, within: set[Hashable]) -> str:
    """Words on what `find_elevation` leaves out, or none."""
    name = find_variable(data, "elevation", within)
    if name is None or not (given := loaded(data[name]).notnull()).any():
        return ""
    if (metres := find_elevation(data, within)) is None:
        return f"{name} is not used, as {_objection(loaded(data[name]))}"
    return f"{name} is not used where it is impossible" if (given & metres.isnull()).any() else ""


def _unit(variable: xr.DataArray) -> Unit | None:
    return parse_unit(variable.attrs.get("units", ""), "elevation")


def _objection(variable: xr.DataArray) -> str:
    if any(map(says_above_ground, (variable.name, variable.attrs.get("units"), variable.attrs.get("long_name")))):
        return "it is a height above the ground"
    if variable.dtype.kind not in "fiu":
        return "it holds text"
    return "" if _unit(variable) else "it has no known unit, such as m or ft"
