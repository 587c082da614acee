"""Finds the wind among a Dataset's variables, and makes it east and north components in m/s."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.schema.cf import ATTRIBUTES
from windfill.schema.directions import settled, stated_senses
from windfill.schema.units import Unit, find_unit, parse_unit, required_unit
from windfill.schema.values import within_range
from windfill.schema.vocabulary import WIND_ROLES, Meaning, Rank, meaning_of

MISSING_DIRECTIONS = (-9, -99, -99.9)  # marks that would pass for directions from -180 to 180
MAX_SPEED = 150.0  # m/s; above any jet stream, and below the usual missing-value marks
SENSES = {"direction_from": False, "direction_to": True}  # for --column: the direction, and whether it blows to
_STANDARD_NAMES = {
    "eastward_wind": "u", "x_wind": "u", "grid_eastward_wind": "u",
    "northward_wind": "v", "y_wind": "v", "grid_northward_wind": "v",
    "wind_speed": "speed", "wind_from_direction": "direction", "wind_to_direction": "direction",
}  # fmt: skip


@dataclass(frozen=True)
class WindOptions:
    """What the user has settled by hand."""

    columns: Mapping[str, str] = field(default_factory=dict)  # role -> name
    units: str | None = None
    direction_units: str | None = None
    height: float | None = None
    relative_to: str | None = None  # "earth" or "grid"
    in_memory: bool = False  # a Dataset made in Python follows the library's conventions unless it says otherwise

    @property
    def names(self) -> dict[str, str]:
        """The chosen `columns`, with a direction under that role whichever way it points."""
        return {"direction" if role in SENSES else role: name for role, name in self.columns.items()}

    @property
    def wind_names(self) -> dict[str, str]:
        return {role: name for role, name in self.names.items() if role in WIND_ROLES}

    @property
    def sense(self) -> tuple[bool, str] | None:
        """Whether the wind blows to its direction, if the user has said."""
        return next(((SENSES[role], "as chosen") for role in self.columns if role in SENSES), None)


@dataclass(frozen=True)
class WindPair:
    """Two variables that make a wind: u and v, or speed and direction."""

    first: Hashable
    second: Hashable
    components: bool
    height_m: float | None
    towards: bool = False  # settled only for the pair that is chosen


def other_names(options: WindOptions, roles: Sequence[str], source: str) -> dict[str, str]:
    """The variables that the user has named besides the wind, whose roles must be among `roles`."""
    names = {role: name for role, name in options.names.items() if role not in WIND_ROLES}
    if unknown := [role for role in names if role not in roles]:
        offered = ", ".join((*WIND_ROLES, *SENSES, *roles))
        raise InputError(f"--column {unknown[0]} does not apply to {source}, where the roles are: {offered}.")
    return names


def wind_pairs(data: xr.Dataset) -> list[WindPair]:
    """The winds that `data` holds, at most one for each height."""
    found = wind_variables(data)
    pairs = []
    levels = {name: (meaning.height_m, *stacked_heights(data[name])) for name, meaning in found.items()}
    for height, *stacked in dict.fromkeys(levels.values()):
        level = {name: meaning for name, meaning in found.items() if levels[name] == (height, *stacked)}
        for roles in (("u", "v"), ("speed", "direction")):
            first, second = (best_names(level, role) for role in roles)
            if first and second:
                pairs += [WindPair(a, b, roles[0] == "u", height) for a, b in zip(first, second, strict=False)]
                break
    return pairs


def best_names(meanings: Mapping[Any, Meaning], role: str) -> list[Any]:
    """The names that share the best rank for a role."""
    ranks = {name: meaning.rank for name, meaning in meanings.items() if meaning.role == role}
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]


def choose_pair(data: xr.Dataset, options: WindOptions) -> WindPair:
    """The wind to use: the one named, else that at the given height, the only one, or that at 10 m."""
    pair = _chosen_pair(data, options)
    return pair if pair.components else replace(pair, towards=sense_of(data, pair, options)[0])


def sense_of(data: xr.Dataset, pair: WindPair, options: WindOptions) -> tuple[bool, str]:
    """Whether the pair's direction is the one that the wind blows to, and what says so."""
    return options.sense or settled(stated_senses(data, pair.second), pair.second)


def _chosen_pair(data: xr.Dataset, options: WindOptions) -> WindPair:
    for roles in (("u", "v"), ("speed", "direction")):
        if any(role in options.names for role in roles):
            found = wind_variables(data)
            names = [options.names.get(role, next(iter(best_names(found, role)), role)) for role in roles]
            if absent := [name for name in names if name not in data]:
                raise InputError(f"There is no variable {absent[0]!r}. The variables are: {_listed(data)}.")
            return WindPair(
                names[0], names[1], roles[0] == "u", found[names[0]].height_m if names[0] in found else None
            )
    pairs = wind_pairs(data)
    if not pairs:
        raise InputError(_no_wind(data))
    if options.height is None and len(pairs) == 1:
        return pairs[0]
    plainest = [pair for pair in pairs if (pair.first, pair.second) == ("u", "v") and options.height is None]
    at_height = [pair for pair in pairs if pair.height_m == (options.height or 10)]
    # In a standard Dataset, u and v are the wind that was chosen on opening.
    is_standard = plainest and data.u.attrs.get("long_name") == ATTRIBUTES["u"]["long_name"]
    stacked = [pair for pair in pairs if (options.height or 10) in stacked_heights(data[pair.first])]
    chosen = plainest if is_standard else at_height or stacked or plainest
    if len(chosen) != 1:
        offered = "; ".join(f"{p.first}, {p.second}" + (f" at {p.height_m:g} m" if p.height_m else "") for p in pairs)
        raise InputError(
            f"The winds here are: {offered}. Choose one with --height, or with --column u=NAME --column v=NAME."
        )
    return chosen[0]


def components(data: xr.Dataset, pair: WindPair, options: WindOptions) -> tuple[xr.DataArray, xr.DataArray]:
    """The pair's u and v in m/s, along whatever axes the data use. Impossible values become NaN."""
    first, second = data[pair.first], data[pair.second]
    if bad := [str(part.name) for part in (first, second) if part.dtype.kind not in "fiu"]:
        raise InputError(f"{' and '.join(bad)} must hold numbers. For text, use open_stations on a DataFrame.")
    if set(first.dims) != set(second.dims):
        raise InputError(
            f"{pair.first} is on {first.dims} and {pair.second} on {second.dims}. Put them on the same points first."
        )
    first, second = _valid(first), _valid(second)
    units = speed_units([first, second] if pair.components else [first], options)
    if pair.components:
        u, v = (unit.convert(part) for unit, part in zip(units, (first, second), strict=True))
        possible = u * u + v * v <= MAX_SPEED**2
        return u.where(possible), v.where(possible)
    unit = required_unit(options.direction_units or second.attrs.get("units") or "degrees", "direction")
    degrees = unit.convert(second)
    signed = (degrees >= -180) & (degrees < 0) & ~second.isin(MISSING_DIRECTIONS)  # as arctan2 gives them
    return from_speed_direction(units[0].convert(first), degrees + 360 * signed, pair.towards)


def from_speed_direction(speed: Any, degrees: Any, towards: bool = False) -> tuple[Any, Any]:
    """u and v. A calm needs no direction; any other speed needs one from 0 to 360."""
    speed = speed.where((speed >= 0) & (speed <= MAX_SPEED)) * (1 if towards else -1)
    radians = np.radians(degrees.where((degrees >= 0) & (degrees <= 360.001)).where(speed != 0, 0))
    return speed * np.sin(radians) + 0.0, speed * np.cos(radians) + 0.0


def _valid(values: xr.DataArray) -> xr.DataArray:
    return within_range(values if values.dtype.kind == "f" else values.astype(np.float32))


def speed_units(variables: list[xr.DataArray], options: WindOptions) -> list[Unit]:
    if options.units:
        return [required_unit(options.units, "speed")] * len(variables)
    written = {part.name: str(part.attrs.get("units", "")).strip() for part in variables}
    units = {name: parse_unit(text, "speed") if text else find_unit(name, "speed") for name, text in written.items()}
    if options.in_memory and not any(written.values()) and not any(units.values()):
        message = f"{' and '.join(map(str, written))}: no units attribute, so read in windfill's own unit, m/s."
        warnings.warn(f"{message} Set attrs['units'] to confirm or change that.", WindfillWarning, stacklevel=2)
        return [required_unit("m/s", "speed")] * len(variables)
    if faults := [
        f"{name} has " + (f"the unknown units {written[name]!r}" if written[name] else "no units")
        for name in units
        if not units[name]
    ]:
        way_out = "Set attrs['units']" if options.in_memory else "Name them with --units"
        raise InputError(f"{' and '.join(faults)}. {way_out}: m/s, knots, km/h or mph.")
    return [unit for unit in units.values() if unit]


def wind_variables(data: xr.Dataset) -> dict[Hashable, Meaning]:
    found = {}
    for name, variable in data.data_vars.items():
        standard_name = str(variable.attrs.get("standard_name", "unknown"))
        by_name, long_name = meaning_of(name), variable.attrs.get("long_name", "")
        if variable.attrs.get("GRIB_stepType") in ("max", "min", "sd") or re.search(
            r"gust|\bmax|peak|current|sea water",
            f"{name} {long_name} {variable.attrs.get('cell_methods', '')}".replace("_", " "),
            re.I,
        ):
            continue
        if standard_name in _STANDARD_NAMES:
            meaning = Meaning(_STANDARD_NAMES[standard_name], Rank.DECLARED)
        elif standard_name in ("unknown", "") or meaning_of(standard_name):
            meaning = by_name or meaning_of(long_name)  # type: ignore[assignment]
        else:
            continue
        if meaning and meaning.role in WIND_ROLES:
            height = (by_name and by_name.height_m) or _height_attribute(variable)
            found[name] = Meaning(meaning.role, meaning.rank, height)
    return found


def _height_attribute(variable: xr.DataArray) -> float | None:
    """The height in a scalar coordinate that the file ties to this variable."""
    for name in str(variable.encoding.get("coordinates", "")).split():
        if name in variable.coords and is_height(variable[name]) and variable[name].ndim == 0:
            return float(variable[name])
    return None


def stacked_heights(variable: xr.DataArray) -> list[float]:
    """The heights along a dimension of the variable."""
    dims = [dim for dim in variable.dims if dim in variable.coords and is_height(variable[dim])]
    return [height for dim in dims for height in variable[dim].values.tolist()]


def is_height(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is a height above the ground."""
    return coordinate.attrs.get("standard_name") == "height" or str(coordinate.name).lower().startswith("height")


def _no_wind(data: xr.Dataset) -> str:
    if groups := data.attrs.get("windfill_groups"):
        return (
            f"No wind is at the top of the file, or in just one of its groups: {groups}. "
            "Open the one you want with xarray.open_dataset(path, group=NAME)."
        )
    partners = {"u": "v", "v": "u", "speed": "direction", "direction": "speed"}
    for name, meaning in wind_variables(data).items():
        missing = partners[meaning.role]
        if len(missing) == 1:
            missing = re.sub(meaning.role, missing, str(name), count=1) if meaning.role in str(name) else missing
        return f"There is {name} but no {missing}, so no wind vector can be made. Get the data again with both."
    return (
        f"No wind found among: {_listed(data)}. "
        "Expected u and v, or speed and direction; name them with --column u=NAME."
    )


def _listed(data: xr.Dataset) -> str:
    return ", ".join(map(str, list(data.data_vars)[:20])) or "none"
