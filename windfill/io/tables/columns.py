"""Decides which column holds what, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from windfill.errors import InputError
from windfill.io.choices import some
from windfill.io.tables.arc_minutes import fraction_columns
from windfill.io.tables.cells import is_compass_point, unit_in_cells
from windfill.io.tables.layout import NAMES_A_WIND, Heading
from windfill.io.tables.providers import Provider, key, provider_of
from windfill.io.tables.times import is_clock, looks_like_date
from windfill.io.tables.titles import legend, stated_sense
from windfill.schema.anemometers import ERROR, HEIGHT
from windfill.schema.units import Unit, find_unit, parse_unit, plain, required_unit
from windfill.schema.vocabulary import (
    TIME_PARTS,
    WIND_ROLES,
    Meaning,
    Rank,
    column_meanings,
    is_extreme,
    meaning_of,
    mentions_wind,
    stated_height_m,
)
from windfill.schema.winds import SENSES, WindOptions, best_names

TEXT_ROLES = ("station", "name", "time", "date", "since", "zone", "units", *TIME_PARTS)
ROLES = (*WIND_ROLES, "lat", "lon", "elevation", "temperature", "pressure", "level", HEIGHT, ERROR, *TEXT_ROLES)
# Names whose role depends on the column before.
_FOLLOWERS = {
    ("year", "mm"): "month",
    ("year", "m"): "month",
    ("month", "dd"): "day",
    ("month", "d"): "day",
    ("month", "pv"): "day",
    ("hour", "mm"): "minute",
}


@dataclass(frozen=True)
class Column:
    """A column that has a role."""

    index: int
    name: str
    unit: Unit | None = None
    towards: bool = False
    height_m: float | None = None
    rivals: tuple[int, ...] = ()  # other columns that could have the role, the best first
    reason: str = ""
    unit_reason: str = ""
    sense_reason: str = ""


def heading_score(names: list[str], chosen: Mapping[str, str]) -> int:
    """How much a line looks like the header. `NAMES_A_WIND` or more means that it names a wind."""
    lower = [plain(name) for name in names]
    roles = {meaning.role for meaning in name_meanings(names).values()}
    roles |= {"direction" if role in SENSES else role for role, name in chosen.items() if plain(name) in lower}
    has_wind = {"u", "v"} <= roles or {"speed", "direction"} <= roles or bool(provider_of(names).packed)
    return len(roles) + NAMES_A_WIND * has_wind


def assign_roles(heading: Heading, options: WindOptions) -> dict[str, Column]:
    """Each role's column. Of the wind's roles, at most one pair remains.

    A column chosen for the anemometer's height or the report's error may be absent: the list of stations may have it.
    """
    chosen_sense, options = options.sense, replace(options, columns=options.names)
    lower = [plain(heading.name_of(k)) for k in range(len(heading.names))]
    provider = provider_of(heading.names)
    meanings = name_meanings(heading.names)
    for k, name in enumerate(heading.names):  # a terse name may be explained above or below
        if k not in meanings and key(name) not in provider.decoys:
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
            raise InputError(f"Unknown role {role!r} in --column. The roles are: {', '.join((*ROLES, *SENSES))}.")
        if name not in heading.names and plain(name) not in lower:
            if role in (HEIGHT, ERROR):
                continue
            raise InputError(f"there is no column {name!r}. The columns are: {listed(heading)}.")
        k = heading.names.index(name) if name in heading.names else lower.index(plain(name))
        meanings[k] = Meaning(role, Rank.CHOSEN, towards=k in meanings and meanings[k].towards)
    meanings = _one_wind(heading, _with_time(heading, meanings), options, provider)
    best = {role: best_names(meanings, role) for role in ROLES}
    winds = [k for role in WIND_ROLES if role != "direction" for k in best[role]]
    if "units" not in options.columns:  # each measure may be followed by its own
        best["units"] = [k for k in meanings if meanings[k].role == "units" and k - 1 in winds] or best["units"]
    for role in (*WIND_ROLES, "lat", "lon", HEIGHT, ERROR):
        if len(best[role]) > 1:
            both = " and ".join(repr(heading.names[k]) for k in best[role])
            raise InputError(f"both {both} could be the {role}. Choose with --column {role}=NAME.")
    columns = {}
    for role in filter(best.get, ROLES):
        k = best[role][0]
        name, meaning = heading.names[k], meanings[k]
        rivals = sorted((j for j in meanings if j != k and meanings[j].role == role), key=lambda j: meanings[j].rank)
        unit, unit_reason = _unit(heading, k, role, provider, options)
        height_m = meaning.height_m or stated_height_m(name) if role in WIND_ROLES else None
        reason = _reason(meaning, key(name) in provider.columns)
        reason += f", before {some([heading.names[j] for j in rivals])}" if rivals else ""
        columns[role] = Column(k, name, unit, meaning.towards, height_m, tuple(rivals), reason, unit_reason)
    if direction := columns.get("direction"):
        named = (True, "the name says so") if direction.towards else None
        sense = chosen_sense or named or stated_sense(heading, direction.index)
        columns["direction"] = replace(direction, towards=sense[0], sense_reason=sense[1])
    return columns


def require_wind(heading: Heading, columns: dict[str, Column]) -> None:
    """Refuse a table with no wind vector, and say what it has instead."""
    roles = ("u", "v") if {"u", "v"} & set(columns) else ("speed", "direction")
    if not (missing := [role for role in roles if role not in columns]):
        return
    present = "".join(f"{columns[role].name!r} is the {role}, but " for role in roles if role in columns)
    wanted = "mean wind (speed and direction, or u and v)" if len(missing) == 2 else missing[0]
    described = {name: f"{name} {legend(heading, name)}" for name in heading.names}
    extremes = [name for name, text in described.items() if mentions_wind(text) and is_extreme(text)]
    instead = f" Gusts and other extremes are not the mean wind: {some(extremes)}." if extremes else ""
    dates = [cell for role in ("date", "time") if role in columns for cell in heading.examples(columns[role].index)]
    if (
        "hour" not in columns
        and dates
        and all(len(cell) <= 10 and not is_clock(cell) for cell in dates)
        and len(set(dates)) > 1
    ):
        instead += " These look like daily values: get the hourly ones."
    if any(meaning.role in WIND_ROLES for row in heading.sample[:20] for meaning in name_meanings(row).values()):
        instead += " If it has a row for each variable, name the column of numbers with --column value=NAME."
    raise InputError(
        f"{present}no column holds the {wanted}, so no wind vector can be made.{instead} "
        f"If a column does hold it, name it with --column {missing[0]}=NAME. The columns are: {listed(heading)}."
    )


def _reason(meaning: Meaning, declared: bool) -> str:
    if meaning.rank == Rank.CHOSEN:
        return "as chosen"
    if declared:
        return "the provider's name for it"
    return "by its name" if meaning.rank != Rank.INDIRECT else "by its cells or its legend"


def is_vague(name: str) -> bool:
    """Whether a name fits a row's own number as well as a station."""
    return plain(name).strip("_#") in ("id", "code")


def listed(heading: Heading) -> str:
    return ", ".join(filter(None, heading.names[:30]))[:400]


def name_meanings(names: list[str]) -> dict[int, Meaning]:
    """What the names alone say, by position."""
    lower, provider = [key(name) for name in names], provider_of(names)
    meanings = column_meanings(names)
    for k, name in enumerate(lower[1:], 1):
        previous = meanings[k - 1].role if k - 1 in meanings else None
        if role := _FOLLOWERS.get((previous or "", name)):
            meanings[k] = Meaning(role)
    if "max" in lower and "min" in lower and abs(lower.index("max") - lower.index("min")) == 1:
        meanings.pop(lower.index("min"))  # the least, and not a minute
    if "valid_time" in lower:  # beside it, a forecast's "time" is when the run began
        meanings[lower.index("valid_time")] = Meaning("time", Rank.DECLARED)
    for name, holds in provider.columns.items():
        if name in lower:
            in_m_s = holds.unit.endswith("m/s")
            meanings[lower.index(name)] = Meaning(holds.role, Rank.DECLARED_IN_M_S if in_m_s else Rank.DECLARED)
    decoys = {lower.index(name) for name in provider.decoys if name in lower}
    if any(meaning.role in ("lat", "lon") for meaning in meanings.values()):
        for role, fractions in fraction_columns(names).items():
            decoys |= {*fractions}
            if fractions and (whole := meanings.get(fractions[0] - 1)) and whole.role == role:
                meanings[fractions[0] - 1] = replace(whole, rank=whole.rank + Rank.WHOLE_DEGREES)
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
        fitting = [k for k in unclaimed if all(map(fits, heading.written(k)[:5]))]
        if role == "time":  # only straight after the date: it could be the time of a gust
            fitting = [k for k in fitting if k - 1 in meanings and meanings[k - 1].role == "date"]
        if fitting and not named:
            meanings = meanings | {fitting[0]: Meaning(role, Rank.INDIRECT)}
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
        has_unit = bool(columns[0]) and _unit(heading, columns[0][0], pair[0], provider, WindOptions())[0] is not None
        return any(role in options.columns for role in pair), all(columns), has_unit, any(columns)

    kept = max((("speed", "direction"), ("u", "v")), key=merit)  # on a tie, u and v could be a current
    return {k: meaning for k, meaning in meanings.items() if meaning.role in kept or meaning.role not in WIND_ROLES}


def _unit(heading: Heading, k: int, role: str, provider: Provider, options: WindOptions) -> tuple[Unit | None, str]:
    """A column's unit, and where it was found."""
    if role in (*TEXT_ROLES, "lat", "lon"):
        return None, ""
    name, is_speed = heading.names[k], role in ("u", "v", "speed")
    if chosen := options.units if is_speed else options.direction_units if role == "direction" else None:
        return required_unit(chosen, role), "as chosen"
    described = provider.columns[key(name)].unit if key(name) in provider.columns else ""
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    for unit, reason in (
        *((parse_unit(text, role), "the name says so") for text in bracketed),
        (parse_unit(heading.units[k], role) or find_unit(heading.units[k], role), "the units beside the name say so"),
        (parse_unit(described, role) if described else None, "the provider's unit"),
        (_whole_unit(spaced, role), "the name says so"),
        (unit_in_cells(heading.examples(k), role), "the cells say so"),
        (_whole_unit(legend(heading, name), role), "its legend says so"),
    ):
        if unit:
            return unit, reason
    if role in (HEIGHT, ERROR):
        return _own_unit(name, [*bracketed, heading.units[k]], role), "windfill's own unit"
    if not is_speed or bracketed or heading.units[k]:
        return None, ""
    about_wind = [
        line
        for line in heading.titles
        if re.search(r"wind|speed|unit|vent|vind|einheit", plain(line)) and "gust" not in plain(line)
    ]
    unit = find_unit(" ; ".join(about_wind), role)
    return unit, "a line outside the table says so" if unit else ""


def _own_unit(name: str, written: list[str], role: str) -> Unit:
    """These two are defined in m and m/s, so only another unit need be stated."""
    own, others = ("m", "m or ft") if role == HEIGHT else ("m/s", "m/s, knots, km/h or mph")
    if any(written) or re.search(r"[ _](mm|cm|dm|in|inch|inches|yd|yards?|pct|percent|%|bft|deg)$", plain(name)):
        raise InputError(f"the unit of {name!r} is unknown. Give the {role} in {others}.")
    return required_unit(own, role)


def _whole_unit(text: str, role: str) -> Unit | None:
    """A unit in running text, unless a scale that windfill does not know stands by it."""
    scaled = re.search(r"[*x×] ?10\d|0[.,]0+1|1/100|hundredth|\b(mm|dm)\W?s", plain(text))
    return None if scaled else find_unit(text, role)
