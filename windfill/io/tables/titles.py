"""What the lines above a table say: of the station, and of the columns."""

from __future__ import annotations

import re

from windfill.io.tables.layout import WIDE_SPACES, Heading, is_data, split
from windfill.schema.units import plain
from windfill.schema.vocabulary import meaning_of

Facts = dict[str, tuple[str, str]]  # role -> (label, value)
_LABELLED = re.compile(
    r"([^\W\d][^:=,;\t]*?)\s*(?:[:=]|->)\s*(.*?)[\s,;\"]*(?=(?<=[\s,;])[^\W\d]{3}[^:=,;\t\d]*[:=]|$)"
)
_POSITION = re.compile(r"\b(latitude|longitude|lat|lon)\s+(-?\d+(?:[.,]\d+)?\s?°?\s?(?:[NSEW]\b)?)", re.I)


def title_facts(heading: Heading) -> Facts:
    """What holds for every row."""
    pairs = []
    for line in heading.titles:
        cells = [cell for cell in split(line.lstrip("#% "), heading.separator) if cell]
        if len(cells) > 1 and len(heading.separator) == 1 and not re.search(r"[:=]\s*\S", cells[0]):
            names_only = len(cells) > 2 and not any(re.search(r"\d", cell) for cell in cells)
            pairs += [] if names_only else list(zip(cells[::2], cells[1::2], strict=False))
        else:
            pairs += _LABELLED.findall(line) + _POSITION.findall(line)
    if not (rows := _small_table(heading)):
        return _facts(pairs)
    agreed = [pair for pair in rows[0] if all(pair in row for row in rows)]
    return {role: fact for role, fact in _facts(pairs).items() if role not in _facts(rows[0])} | _facts(agreed)


def listed_stations(heading: Heading) -> dict[str, Facts]:
    """Where the titles list several stations, what they say of each."""
    return {facts["station"][1]: facts for row in _small_table(heading) if "station" in (facts := _facts(row))}


def legend(heading: Heading, name: str) -> str:
    """The words that explain a column, as in "FF = wind speed (0.1 m/s)"."""
    pattern = re.compile(rf"[#\s\"]*{re.escape(name)}(?:\s*[:=;,\t-]|\s\s)[-\s]*(.*)", re.I)
    found = [match[1] for line in heading.titles if name and (match := pattern.match(line))]
    found += [
        value
        for row in _small_table(heading)
        for label, value in row
        if plain(label) in (plain(name), f"{plain(name)} units")
    ]
    return next(iter(found), "")


def _small_table(heading: Heading) -> list[list[tuple[str, str]]]:
    """The (name, value) rows of a table of positions among the titles."""
    for separator in (heading.separator, WIDE_SPACES):
        rows = [split(line.lstrip("#% "), separator) for line in heading.titles]
        for k, names in enumerate(rows):
            if {"lat", "lon"} <= {meaning.role for name in names if (meaning := meaning_of(name))} and not is_data(
                names
            ):
                fits = [len(row) == len(names) and is_data(row) for row in rows[k + 1 :]]
                if count := [*fits, False].index(False):
                    return [list(zip(names, row, strict=True)) for row in rows[k + 1 : k + 1 + count]]
    return []


def _facts(pairs: list[tuple[str, str]]) -> Facts:
    known = [
        (meaning, label, value.strip()) for label, value in pairs if (meaning := meaning_of(label)) and value.strip()
    ]
    return {meaning.role: (label, value) for meaning, label, value in sorted(known, key=lambda item: -item[0].rank)}
