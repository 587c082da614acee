"""Decides which column holds what, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from windfill.errors import InputError
from windfill.io.tables.cells import is_compass_point, unit_in_cells
from windfill.io.tables.layout import Heading
from windfill.io.tables.providers import Provider, provider_of
from windfill.io.tables.times import is_clock, looks_like_date
from windfill.io.tables.titles import legend
from windfill.schema.units import Unit, find_unit, parse_unit, plain, required_unit
from windfill.schema.vocabulary import TIME_PARTS, WIND_ROLES, Meaning, Rank, meaning_of
from windfill.schema.winds import WindOptions, best_names

TEXT_ROLES = ("station", "name", "time", "date", "since", "zone", "units", *TIME_PARTS)
ROLES = (*WIND_ROLES, "lat", "lon", "elevation", "temperature", "pressure", "level", *TEXT_ROLES)
NAMES_A_WIND = 10  # a heading's score for that; each role scores 1
# Names whose role depends on the column before.
_FOLLOWERS = {
    ("year", "mm"): "month",
    ("year", "m"): "month",
    ("month", "dd"): "day",
    ("month", "d"): "day",
    ("hour", "mm"): "minute",
}


@dataclass(frozen=True)
class Column:
    """A column that has a role."""

    index: int
    name: str
    unit: Unit | None = None
    towards: bool = False


def heading_score(names: list[str], chosen: Mapping[str, str]) -> int:
    """How much a line looks like the header. `NAMES_A_WIND` or more means that it names a wind."""
    lower = [plain(name) for name in names]
    provider = provider_of(names)
    roles = {meaning.role for meaning in _meanings(names, provider).values()}
    roles |= {role for role, name in chosen.items() if plain(name) in lower}
    has_wind = {"u", "v"} <= roles or {"speed", "direction"} <= roles or bool(provider.packed)
    return len(roles) + NAMES_A_WIND * has_wind


def assign_roles(heading: Heading, options: WindOptions) -> dict[str, Column]:
    """Each role's column. Of the wind's roles, at most one pair remains."""
    lower = [plain(name) for name in heading.names]
    provider = provider_of(heading.names)
    meanings = _meanings(heading.names, provider)
    for k, name in enumerate(heading.names):  # a terse name may be explained above or below
        if k not in meanings and lower[k] not in provider.decoys:
            explained = meaning_of(legend(heading, name)) or meaning_of(f"{name} {heading.units[k]}")
            if explained and explained.role in WIND_ROLES:
                meanings[k] = replace(explained, rank=explained.rank + Rank.INDIRECT)
        examples = heading.examples(k)
        if examples and sum(map(is_compass_point, examples)) > len(examples) / 3:
            if k in meanings and meanings[k].role == "direction":
                meanings[k] = replace(meanings[k], rank=meanings[k].rank + Rank.COMPASS_CELLS)
            elif k not in meanings and lower[k] == "wind":
                meanings[k] = Meaning("direction", Rank.INDIRECT)
    for role, name in options.columns.items():
        if role not in ROLES:
            raise InputError(f"Unknown role {role!r} in --column. The roles are: {', '.join(ROLES)}.")
        if plain(name) not in lower:
            raise InputError(f"there is no column {name!r}. The columns are: {listed(heading)}.")
        k = heading.names.index(name) if name in heading.names else lower.index(plain(name))
        meanings[k] = Meaning(role, Rank.CHOSEN, towards=k in meanings and meanings[k].towards)
    meanings = _one_wind(heading, _with_time(heading, meanings), options, provider)
    best = {role: best_names(meanings, role) for role in ROLES}
    for role in (*WIND_ROLES, "lat", "lon"):
        if len(best[role]) > 1:
            rivals = " and ".join(repr(heading.names[k]) for k in best[role])
            raise InputError(f"both {rivals} could be the {role}. Choose with --column {role}=NAME.")
    return {
        role: Column(k, heading.names[k], _unit(heading, k, role, provider, options), meanings[k].towards)
        for role in ROLES
        for k in best[role][:1]
    }


def listed(heading: Heading) -> str:
    return ", ".join(filter(None, heading.names[:30]))[:400]


def _meanings(names: list[str], provider: Provider) -> dict[int, Meaning]:
    lower = [plain(name) for name in names]
    meanings = {k: meaning for k, name in enumerate(names) if len(name) < 120 and (meaning := meaning_of(name))}
    for k, name in enumerate(lower[1:], 1):
        previous = meanings[k - 1].role if k - 1 in meanings else None
        if role := _FOLLOWERS.get((previous or "", name)):
            meanings[k] = Meaning(role)
    for name, holds in provider.columns.items():
        if name in lower:
            in_m_s = holds.unit.endswith("m/s")
            meanings[lower.index(name)] = Meaning(holds.role, Rank.DECLARED_IN_M_S if in_m_s else Rank.DECLARED)
    decoys = {lower.index(name) for name in provider.decoys if name in lower}
    return {k: meaning for k, meaning in meanings.items() if k not in decoys}


def _with_time(heading: Heading, meanings: dict[int, Meaning]) -> dict[int, Meaning]:
    """Where no name promises a date or a time of day, look for them in the data."""
    for role, others, fits in (
        ("date", ("time", "year"), looks_like_date),
        ("time", ("hour",), lambda text: ":" in text and is_clock(text)),
    ):
        named = [k for k, meaning in meanings.items() if meaning.role in (role, *others)]
        if role == "date":  # a column of times of day alone does not count
            named = [k for k in named if meanings[k].role == "year" or not all(map(is_clock, heading.examples(k)[:5]))]
        unclaimed = [k for k in range(len(heading.names)) if k not in meanings and heading.examples(k)]
        fitting = [k for k in unclaimed if all(map(fits, heading.examples(k)[:5]))]
        if role == "time":  # only straight after the date: it could be the time of a gust
            fitting = [k for k in fitting if k - 1 in meanings and meanings[k - 1].role == "date"]
        if fitting and not named:
            meanings = meanings | {fitting[0]: Meaning(role)}
    return meanings


def _one_wind(
    heading: Heading, meanings: dict[int, Meaning], options: WindOptions, provider: Provider
) -> dict[int, Meaning]:
    """Keep one height, and one of the two ways to write a wind."""
    for role in WIND_ROLES:
        heights = {meaning.height_m for meaning in meanings.values() if meaning.role == role}
        if role in options.columns or not heights - {None}:
            continue
        if options.height is not None and options.height not in heights and (len(heights) > 1 or role != "direction"):
            raise InputError(f"there is no {role} at {options.height:g} m. The columns are: {listed(heading)}.")
        wanted = next((height for height in (options.height, 10.0) if height and height in heights), None)
        if wanted is None and None not in heights and len(heights) > 1:
            offered = " and ".join(f"{height:g}" for height in sorted(filter(None, heights)))
            raise InputError(f"there are winds at {offered} m. Choose with --height.")
        if wanted or None in heights:
            meanings = {
                k: meaning for k, meaning in meanings.items() if meaning.role != role or meaning.height_m == wanted
            }

    def merit(pair: tuple[str, str]) -> tuple[bool, ...]:
        columns = [best_names(meanings, role)[:1] for role in pair]
        has_unit = bool(columns[0]) and _unit(heading, columns[0][0], pair[0], provider, WindOptions()) is not None
        return any(role in options.columns for role in pair), all(columns), has_unit, any(columns)

    kept = max((("speed", "direction"), ("u", "v")), key=merit)  # on a tie, u and v could be a current
    return {k: meaning for k, meaning in meanings.items() if meaning.role in kept or meaning.role not in WIND_ROLES}


def _unit(heading: Heading, k: int, role: str, provider: Provider, options: WindOptions) -> Unit | None:
    if role in (*TEXT_ROLES, "lat", "lon"):
        return None
    name, is_speed = heading.names[k], role in ("u", "v", "speed")
    if chosen := options.units if is_speed else options.direction_units if role == "direction" else None:
        return required_unit(chosen, role)
    described = provider.columns[plain(name)].unit if plain(name) in provider.columns else ""
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    found = (
        next((unit for text in (*bracketed, heading.units[k]) if (unit := parse_unit(text, role))), None)
        or find_unit(heading.units[k], role)
        or (parse_unit(described, role) if described else None)
        or _whole_unit(spaced, role)
        or unit_in_cells(heading.examples(k), role)
        or _whole_unit(legend(heading, name), role)
    )
    if found is None and is_speed and not bracketed and not heading.units[k]:
        about_wind = [
            line
            for line in heading.titles
            if re.search(r"wind|speed|unit|vent|vind|einheit", plain(line)) and "gust" not in plain(line)
        ]
        found = find_unit(" ; ".join(about_wind), role)
    return found


def _whole_unit(text: str, role: str) -> Unit | None:
    """A unit in running text, unless a scale that windfill does not know stands by it."""
    scaled = re.search(r"[*x×] ?10\d|0[.,]0+1|1/100|hundredth|\b(mm|dm)\W?s", plain(text))
    return None if scaled else find_unit(text, role)
