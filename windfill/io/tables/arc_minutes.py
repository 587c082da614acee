"""A position's minutes and seconds, in columns of their own."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from windfill.io.tables.cells import numbers
from windfill.schema.units import plain
from windfill.schema.vocabulary import column_meanings

_OWNER = "(?:gps|station|site)?"
STEMS = {
    "lat": f"{_OWNER}(?:lat(?:itud(?:e|ine)?)?|breite)",
    "lon": f"{_OWNER}(?:lon|lng|long(?:itud(?:e|ine)?)?|lae?nge)",
}
_MINUTES, _SECONDS = "(?:dec(?:imal)?|arc)?min(?!im)[a-z]*?", "(?:dec(?:imal)?|arc)?se[ckg](?!t)[a-z]*?"


def fraction_columns(names: list[str]) -> dict[str, list[int]]:
    """For lat and for lon, the column of minutes and then that of seconds, as far as they exist.

    >>> fraction_columns(["LatD", "LatM", "LatS", "lon", "lon_min", "lon_max"])
    {'lat': [1, 2], 'lon': []}
    >>> fraction_columns(["lat", "min", "lon", "min"]), fraction_columns(["lats", "lons", "minute"])
    ({'lat': [1], 'lon': [3]}, {'lat': [], 'lon': []})
    """
    keys, meanings = [letters_of(name) for name in names], column_meanings(names)
    whole = {role: [k for k, meaning in meanings.items() if meaning.role == role] for role in STEMS}
    bare = {role: [k for k in _matching(keys, f"m|{_MINUTES}") if k - 1 in whole[role]] for role in STEMS}
    found = {}
    for role, stem in STEMS.items():
        # A lone "min" is a time or a least value, and so is "lat_min" beside "lat_max".
        bounded = _matching(keys, f"{stem}max|max{stem}")
        minutes = [] if bounded else _matching(keys, f"{stem}(?:mm?|{_MINUTES})|{_MINUTES}{stem}")
        minutes = (minutes or bare[role] * all(bare.values()))[:1]
        seconds = _matching(keys, f"{stem}(?:ss?|{_SECONDS})|{_SECONDS}{stem}")
        seconds = (seconds or [k for k in _matching(keys, f"s|{_SECONDS}") if k - 1 in minutes])[:1]
        found[role] = minutes + seconds if minutes and set(whole[role]) - {*minutes, *seconds} else []
    return found


def with_fractions(degrees: np.ndarray, fractions: list[pd.Series]) -> np.ndarray:
    """Whole degrees with their minutes and seconds. A row in decimal degrees has them already."""
    if not fractions:
        return degrees
    parts = (fraction_values(cells) for cells in fractions)
    extra = sum(np.where((part >= 0) & (part <= 60), part, np.nan) / 60**power for power, part in enumerate(parts, 1))
    return np.where(np.floor(degrees) == degrees, degrees + np.copysign(extra, degrees), degrees)


def fraction_values(cells: pd.Series) -> np.ndarray:
    """Minutes or seconds, with or without their marks."""
    return numbers(cells, "arc", None, ".")


def letters_of(name: str) -> str:
    return re.sub("[^a-z]", "", plain(name))


def _matching(keys: list[str], pattern: str) -> list[int]:
    return [k for k, key in enumerate(keys) if re.fullmatch(pattern, key)]
