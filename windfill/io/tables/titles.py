"""What the lines above a table say: of the station, and of the columns."""

from __future__ import annotations

import re

from windfill.io.tables.cells import loose_label
from windfill.io.tables.layout import WIDE_SPACES, Heading, is_data, split
from windfill.io.tables.times import parse_zone
from windfill.schema.directions import senses_in, settled
from windfill.schema.units import plain
from windfill.schema.vocabulary import is_extreme, meaning_of, mentions_wind, stated_height_m

Facts = dict[str, tuple[str, str]]  # role -> (label, value)
_LONGEST_NOTE = 1000  # letters searched for labels at once, which takes time as their square
_LABELLED = re.compile(
    r"([^\W\d][^:=,;\t]*?)\s*(?:[:=]|->)\s*(.*?)[\s,;\"]*(?=(?<=[\s,;])[^\W\d]{3}[^:=,;\t\d]*[:=]|$)"
)
_ANEMOMETER = re.compile(
    r"(?:(?:anemometer|sensor|measurement|mast) (?:height|level)|height of (?:the )?anemometer)"
    r"(?: ?[(\[]?(?P<before>m|ft)\b)?\D{0,20}(?P<number>\d+(?:[.,]\d+)?)[\s,;]*(?P<after>(?:m|ft|feet)\b)?"
)
_HEMISPHERES = re.compile(r"(?<![\w.,])(\d[\d.,°'′]* ?[NS])[\s,;/]+(\d[\d.,°'′]* ?[EW])\b")
_ABOUT_TIMES = re.compile(
    r"\b(times|timestamps?|hours|dates?|time)( \w+)? (are|is|in)\b|\btime(s|stamps?)?( \w+)? ?[:=(] ?(utc|gmt)", re.I
)
_ZONE = re.compile(
    r"\b(?:(?:utc|gmt)(?: ?[+-] ?\d[\d:]*)?|[bcehijkmp][sd]t|[ce]es?t|(?:a[cekw]|nz)[sd]t|mes?z"
    r"|(?:africa|america|antarctica|asia|atlantic|australia|canada|etc|europe|indian|pacific|us)/[\w/]+)\b",
    re.I,
)
_ABBREVIATION = r"\b(?![LD]ST)[A-Z]{1,2}[ESD]T\b"
_TIME_SHIFT = re.compile(
    r"\b(?:time|clock)[ _]?(?:offset|shift|difference)\b[^\d:=,;\t]{0,200}[:=,;\t]\s*[-+]?[0:.]*[1-9][\d:.]*", re.I
)
# The first line of a typical meteorological year (TMY3) has no labels.
_TMY3 = re.compile(
    r"(?P<station>\d{6})\n.+\n[A-Z]{2}\n(?P<zone>-?\d\d?(?:[.,]\d+)?)\n"
    r"(?P<lat>-?[\d.,]+)\n(?P<lon>-?[\d.,]+)\n(?P<elevation>-?\d+)"
)
_POSITION = re.compile(r"\b(latitude|longitude|lat|lon)\s+(-?\d+(?:[.,]\d+)?\s?°?\s?(?:[NSEW]\b)?)", re.I)


def title_facts(heading: Heading) -> Facts:
    """What holds for every row."""
    pairs = []
    for line in heading.titles:
        pairs += [pair for place in _HEMISPHERES.findall(line) for pair in zip(("lat", "lon"), place, strict=True)]
        cells = [cell for cell in split(line.lstrip("#% "), heading.separator) if cell]
        if site := _TMY3.fullmatch("\n".join(cells)):
            pairs += (site.groupdict() | {"elevation": f"{site['elevation']} m"}).items()
        elif len(cells) > 2 and plain(cells[1]) == "g":
            pairs += _badc_pairs(cells[0], cells[2:])
        elif len(cells) > 1 and len(heading.separator) == 1 and not re.search(r"[:=]\s*\S", cells[0]):
            names_only = len(cells) > 2 and not any(re.search(r"\d", cell) for cell in cells)
            pairs += [] if names_only else list(zip(cells[::2], cells[1::2], strict=False))
        else:
            parts = re.split(r"[.;]\s", line) if len(line) > _LONGEST_NOTE else [line]
            pairs += [pair for part in parts for pair in _LABELLED.findall(part[:_LONGEST_NOTE])]
            pairs += _POSITION.findall(line)
    if not (rows := _small_table(heading)):
        return _facts(pairs)
    agreed = [pair for pair in rows[0] if all(pair in row for row in rows)]
    return {role: fact for role, fact in _facts(pairs).items() if role not in _facts(rows[0])} | _facts(agreed)


def listed_stations(heading: Heading) -> dict[str, Facts]:
    """Where the titles list several stations, what they say of each, by its `loose_label`."""
    return {
        loose_label(facts["station"][1]): facts for row in _small_table(heading) if "station" in (facts := _facts(row))
    }


def legend(heading: Heading, name: str) -> str:
    """The words that explain a column, as in "FF = wind speed (0.1 m/s)"."""
    pattern = re.compile(rf"[#\s\"]*{re.escape(name)}(?:\s*[:=;,\t-]|\s\s)[-\s]*(.*)", re.I)
    found = [match[1] for line in heading.titles if name and (match := pattern.match(line))]
    rows = (split(line, heading.separator) for line in heading.titles if line[:9].lower() == "long_name")  # BADC-CSV
    found += [" ".join(row[2:]) for row in rows if [plain(cell) for cell in row[1:2]] == [plain(name)]]
    found += [
        value
        for row in _small_table(heading)
        for label, value in row
        if plain(label) in (plain(name), f"{plain(name)} units")
    ]
    return next(iter(found), "")


def zone_in_words(heading: Heading) -> str | None:
    """The zone in a sentence such as "All times are CET (UTC+1)". Where they name several, it has them all."""
    lines = [
        line for line in heading.titles if _ABOUT_TIMES.search(line) and not re.search(r"(?<![-+\d])\d\d?:\d\d", line)
    ]
    zones = {parse_zone(name) or name: name for line in lines for name in _zones_in(line)}
    return " or ".join(zones.values()) or next(("local" for line in lines if "local" in plain(line)), None)


def time_shift(heading: Heading) -> str | None:
    """Words such as "Time offset: -5", which may give the zone or a clock's error."""
    return next((match[0] for line in heading.titles if (match := _TIME_SHIFT.search(line))), None)


def _zones_in(line: str) -> list[str]:
    """In a line of capitals any word may look like a zone's abbreviation, so there it must stand where one would.

    >>> [_zones_in(line) for line in ("Times are WET", "TIME IS SENT BY THE MET OFFICE", "times are in cet")]
    [['WET'], [], ['cet']]
    """
    lead = r"(?:\b(?:IN|IS|ARE|OR) |\()" if line.isupper() else ""
    return _ZONE.findall(line) + re.findall(f"{lead}({_ABBREVIATION})", line)


def title_height(heading: Heading, wind_name: str) -> float | None:
    """The height in metres that the titles give for the wind."""
    for line in (legend(heading, wind_name), *heading.titles):
        text = plain(line).replace("_", " ")
        if match := _ANEMOMETER.search(text):
            return stated_height_m(f"{match['number']} {match['after'] or match['before'] or 'm'}")
        about_wind = mentions_wind(text) and not is_extreme(text) and not re.search(r"elev|altit|sea level|temp", text)
        if about_wind and (metres := stated_height_m(text)):
            return metres
    return None


def stated_sense(heading: Heading, k: int) -> tuple[bool, str]:
    """Whether the words around a column of directions say that the wind blows to them, and which words."""
    name = heading.names[k]
    own = [("its name", name), ("its unit", heading.units[k]), ("its legend", legend(heading, name))]
    return settled(senses_in(own, [("the file", line) for line in heading.titles]), name)


def _badc_pairs(name: str, values: list[str]) -> list[tuple[str, str]]:
    """What a global line of BADC-CSV says, such as "location,G,51.39,-0.786"."""
    if plain(name) == "location":
        return list(zip(("lat", "lon"), values, strict=True)) if len(values) == 2 else []
    return [("elevation" if plain(name) == "height" else name, " ".join(values))]


def _small_table(heading: Heading) -> list[list[tuple[str, str]]]:
    """The (name, value) rows of a table of positions among the titles."""
    for separator in (heading.separator, WIDE_SPACES):
        rows = [row for line in heading.titles if any(row := split(line.lstrip("#% "), separator))]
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
