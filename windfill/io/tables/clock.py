"""One UTC time for each row, from however many columns hold it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.tables.cells import numbers
from windfill.io.tables.columns import Column
from windfill.io.tables.layout import Heading
from windfill.io.tables.providers import provider_of
from windfill.io.tables.times import (
    NAT,
    TimeOptions,
    duration,
    full_year,
    is_clock,
    parse_clocks,
    parse_stamps,
    parse_zone,
    to_utc,
)
from windfill.schema.units import plain
from windfill.schema.vocabulary import TIME_PARTS


def row_times(
    body: pd.DataFrame, heading: Heading, columns: dict[str, Column], stated_zone: str | None, options: TimeOptions
) -> tuple[np.ndarray, str] | None:
    """The times, NaT where unreadable, and a few words on how they were read. None where there are none."""
    used = {role: columns[role] for role in ("time", "date", *TIME_PARTS) if role in columns}
    if not any(heading.examples(column.index) for column in used.values()):
        return None
    provider = provider_of(heading.names)
    # Work on the distinct combinations: a long table has few.
    key, distinct = _combinations(
        [body[column.index] for column in (*used.values(), *filter(None, [columns.get("zone")]))]
    )
    cells = {role: body[column.index].iloc[distinct] for role, column in used.items()}
    clock = next(
        (role for role in ("time", "hour") if role in cells and (role == "hour" or _holds_clocks(cells[role]))), None
    )
    date = next((role for role in ("time", "date") if role in cells and role != clock), None)
    offsets = np.full(len(distinct), np.nan)
    if date:
        written_order = _order_in(f"{used[date].name} {heading.units[used[date].index]}")
        options = replace(options, date_order=options.date_order or written_order or provider.date_order)
        stamps, offsets = _parsed(cells[date], lambda values: parse_stamps(values, options), NAT)
        read: list[str] = [date]
    elif "year" in cells and ("day_of_year" in cells or {"month", "day"} <= set(cells)):
        read = ["year", "month", "day"] if {"month", "day"} <= set(cells) else ["year", "day_of_year"]
        stamps = _from_parts({role: numbers(cells[role], role, None, ".") for role in read})
    else:
        names = ", ".join(column.name for column in used.values())
        raise InputError(f"there is no whole date in {names}. Add one, or name its column with --column date=NAME.")
    known = stamps[~np.isnat(stamps)]
    if clock and (known == known.astype("M8[D]")).all():
        form = "packed" if "mm" in plain(used[clock].name) else clock
        if "half" in cells:
            cells[clock] = cells[clock].map(str) + " " + cells["half"].map(str)
        seconds, own = _parsed(cells[clock], lambda values: parse_clocks(values, options, form), np.nan)
        read.append(clock)
        for role, length in (("minute", 60), ("second", 1)):
            if role in cells and not np.nan_to_num(seconds % (60 * length)).any():
                part = numbers(cells[role], role, None, ".")
                seconds = seconds + length * np.where((part >= 0) & (part < 61), part, np.nan)
                read.append(role)
        stamps, offsets = stamps + duration(seconds), np.where(np.isnan(own), offsets, own)

    names = " + ".join(used[role].name for role in read)
    naive = np.isnan(offsets) & ~np.isnat(stamps)
    stamps, how = stamps - duration(np.nan_to_num(offsets) * 3600), "zone as written"
    if naive.any() and "zone" in columns and options.timezone is None:
        zones = body[columns["zone"].index].iloc[distinct].fillna("").map(str).to_numpy()
        for zone in np.unique(zones[naive]):
            stamps[naive & (zones == zone)] = to_utc(stamps[naive & (zones == zone)], _required_zone(zone))
        how = f"zone from {columns['zone'].name}"
    elif naive.any():
        label = " ".join(f"{used[role].name} {heading.units[used[role].index]}" for role in read)
        named = _zone_in(label)
        given = named if named and parse_zone(named) else options.timezone or named or stated_zone
        zone, how = _zone(given or provider.timezone, label)
        if not given and (former := provider.former_zone):
            early = naive & (stamps < np.datetime64(former.before))
            stamps[early], naive = to_utc(stamps[early], _required_zone(former.timezone)), naive & ~early
            how = f"{former.timezone} before {former.before}, then {how}" if early.any() else how
        stamps[naive] = to_utc(stamps[naive], zone)
    return stamps[key], f"{names} ({how})"


def _combinations(columns: list[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row's combination of values, and one row that has each."""
    key = pd.factorize(columns[0])[0] + 1
    for column in columns[1:]:
        codes, values = pd.factorize(column)
        key = pd.factorize(key * (len(values) + 1) + codes + 1)[0]
    rows = np.full(key.max(initial=0) + 1, -1)
    rows[key] = np.arange(len(key))
    return np.cumsum(rows >= 0)[key] - 1, rows[rows >= 0]


def _parsed(
    cells: pd.Series, parse: Callable[[list[Any]], tuple[np.ndarray, np.ndarray]], missing: Any
) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(cells)
    values, offsets = parse(list(distinct))
    return np.append(values, missing)[codes], np.append(offsets, np.nan)[codes]


def _holds_clocks(cells: pd.Series) -> bool:
    sample = [is_clock(cell) for cell in cells.dropna().iloc[:50]]
    return sum(sample) > len(sample) / 2


def _from_parts(parts: dict[str, np.ndarray]) -> np.ndarray:
    parts = {role: np.where((values >= 0) & (values < 2200), values, np.nan) for role, values in parts.items()}
    fields = {"year": full_year(parts["year"]), "month": parts.get("month", 1), "day": parts.get("day", 1)}
    dates = pd.to_datetime(pd.DataFrame(fields), errors="coerce").to_numpy("M8[ns]")
    return np.asarray(dates + duration((parts.get("day_of_year", 1) - 1) * 86400))


def _order_in(label: str) -> str | None:
    """A date order in a column's name.

    >>> [_order_in(label) for label in ("Date (MM/DD/YYYY)", "Datum TT.MM.JJ", "jj/mm/aaaa", "yy-mm-dd", "Date")]
    ['mdy', 'dmy', 'dmy', 'ymd', None]
    """
    patterns = {"dmy": r"(dd|jj|tt)\Wmm\W(yy|aa|jj)", "mdy": r"mm\Wdd\Wyy", "ymd": r"yy\Wmm\Wdd"}
    return next((order for order, pattern in patterns.items() if re.search(pattern, plain(label))), None)


def _zone_in(label: str) -> str | None:
    """A zone in a time column's name: in brackets, as Area/Place, or as a word.

    >>> [_zone_in(label) for label in ("time (UTC+1)", "valid(CST)", "time Europe/Paris", "time_cet", "time gmt - 3")]
    ['UTC+1', 'CST', 'Europe/Paris', 'cet', 'gmt-3']
    >>> [_zone_in(label) for label in ("time (hh:mm)", "time (24)", "test time", "last report")]
    [None, None, None, None]
    """
    for text in (
        *re.findall(r"[(\[]([^()\[\]]*[^\d()\[\]][^()\[\]]*)[)\]]", label),
        *re.findall(r"[A-Z]\w+/[A-Z][\w/-]+", label),
    ):
        if parse_zone(text) or re.fullmatch(r"[A-Z]{2,3}T|MSK|WIB", text):
            return str(text)
    match = re.search(r"(?<![a-z])((utc|gmt)( ?[+-] ?[\d:]+)?|[a-km-z][a-z]?[sd]t|ces?t|mes?z)(?![a-z])", plain(label))
    return match[0].replace(" ", "") if match and match[0] not in ("east", "west", "test", "cast", "fcst") else None


def _zone(name: str | None, label: str) -> tuple[datetime.tzinfo, str]:
    """The zone to read times in, and words for the notice.

    >>> [_zone(name, label)[1] for name, label in (("cet", "time"), (None, "Time (LST)"), (None, "time"))]
    ['CET', 'local, and kept as written; see --timezone', 'taken as UTC; see --timezone']
    """
    if name and not re.search(r"local|lst", plain(name)):
        return _required_zone(name), name.upper() if len(name) < 5 else name
    local = name or re.search(r"local|lst", plain(label))
    return datetime.UTC, "local, and kept as written; see --timezone" if local else "taken as UTC; see --timezone"


def _required_zone(name: str) -> datetime.tzinfo:
    if zone := parse_zone(name):
        return zone
    raise InputError(f"the time zone {name!r} is unknown, or has several meanings. Name it with --timezone.")
