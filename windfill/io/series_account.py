"""What was understood of a station netCDF file."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from windfill.io import instruments
from windfill.io.choices import Choice, convention
from windfill.schema.anemometers import ERROR, HEIGHT
from windfill.schema.datasets import at_height
from windfill.schema.elevations import unused_elevation
from windfill.schema.positions import find_variable, loaded, with_roles
from windfill.schema.units import find_unit, parse_unit
from windfill.schema.vocabulary import meaning_of, stated_height_m
from windfill.schema.winds import WindOptions, WindPair, choose_pair, is_height, sense_of


def file_choices(raw: xr.Dataset, standard: xr.Dataset, options: WindOptions) -> list[Choice]:
    """The choices that made `standard` of `raw`, but for the time."""
    raw = with_roles(raw, {role: name for role, name in options.names.items() if role in ("lat", "lon", "elevation")})
    pair = choose_pair(*at_height(raw, options))
    first, second = raw[pair.first], raw[pair.second]
    roles = ("u", "v") if pair.components else ("speed", "direction")
    named = find_unit(pair.first, "speed")
    unit = options.units or first.attrs.get("units") or (named and named.name)
    words = f"wind from {pair.first} ({unit}) and {pair.second}"
    choices = [
        Choice(roles[0], str(pair.first), _reason(first, roles[0], options), f"--column {roles[0]}=NAME", words),
        Choice(roles[1], str(pair.second), _reason(second, roles[1], options), f"--column {roles[1]}=NAME"),
        Choice(f"unit of {roles[0]}", str(unit), _unit_reason(first, options.units, "the name says so"), "--units"),
    ]
    if not pair.components:
        unit = options.direction_units or second.attrs.get("units") or "degrees"
        reason = _unit_reason(second, options.direction_units, "no other is stated")
        choices += [
            Choice("unit of direction", unit, reason, "--direction-units"),
            convention(pair.second, *sense_of(raw, pair, options)),
        ]
    choices += [
        Choice(role, str(name), _reason(raw[name], role, options), f"--column {role}=NAME or --stations TABLE")
        for role in ("lat", "lon")
        if (name := find_variable(raw, role)) is not None
    ]
    choices += elevation_choices(raw, standard)
    choices += [] if HEIGHT in standard.variables else [_stated_height(raw, standard, pair)]
    for name in (HEIGHT, ERROR):
        if name in standard.variables:
            sample = standard[name].isel({dim: slice(1000) for dim in standard[name].dims[:-1]})
            choices.append(instruments.given(name, loaded(sample), options.columns.get(name, "its variable")))
    return choices


def elevation_choices(raw: xr.Dataset, standard: xr.Dataset) -> list[Choice]:
    """Words on any of the stations' elevations that `standard` lacks."""
    lat = find_variable(raw, "lat")  # a ragged file has its stations on another dimension than its reports
    words = unused_elevation(raw, {*standard.lat.dims, *(() if lat is None else raw[lat].dims)})
    return [Choice("unused elevation", words, summary=words)] if words else []


def _reason(variable: xr.DataArray, role: str, options: WindOptions) -> str:
    if role in options.names:
        return "as chosen"
    return "by its standard name" if "standard_name" in variable.attrs else "by its name"


def _unit_reason(variable: xr.DataArray, chosen: str | None, otherwise: str) -> str:
    return "as chosen" if chosen else "its units attribute" if variable.attrs.get("units") else otherwise


def _stated_height(raw: xr.Dataset, standard: xr.Dataset, pair: WindPair) -> Choice:
    """A height in the wind's name, in a variable beside it, or in an attribute."""
    wind = raw[pair.first]
    stated = [instruments.stated_height(pair.height_m or np.nan, str(pair.first))]
    for name in filter(partial(_holds_heights, standard), standard.variables):
        if unit := parse_unit(standard[name].attrs.get("units", "m"), HEIGHT):
            stated.append(instruments.stated_height(unit.convert(loaded(standard[name]).values), str(name), str(name)))
    for name, value in (*wind.attrs.items(), *raw.attrs.items()):
        if _is_level(name) or (name == "long_name" and name in wind.attrs):
            metres = stated_height_m(str(value) if isinstance(value, str) else f"{value} m")
            stated.append(instruments.stated_height(metres or np.nan, f"the attribute {name}"))
    return next((choice for choice in stated if choice != instruments.ASSUMED_HEIGHT), instruments.ASSUMED_HEIGHT)


def _holds_heights(standard: xr.Dataset, name: Hashable) -> bool:
    part = standard[name]
    if part.dtype.kind not in "fiu" or part.ndim > 1 or not set(part.dims) <= set(standard.u.dims):
        return False
    of_the_ground = re.search(r"altitude|elevation|sea.level|station height", str(part.attrs), re.I)
    return not of_the_ground and (_is_level(name) or (name in standard.coords and is_height(part)))


def _is_level(name: Hashable) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and meaning.role in ("level", HEIGHT)
