"""One UTC time for each row, from however many columns hold it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice
from windfill.io.tables.cells import MISSING_MARKS, by_distinct, combinations, loose_label, numbers
from windfill.io.tables.columns import Column, listed
from windfill.io.tables.half_days import half_column, with_halves
from windfill.io.tables.table import Table
from windfill.io.tables.times import (
    NAT,
    TimeOptions,
    duration,
    full_year,
    is_clock,
    month_number,
    parse_clocks,
    parse_stamps,
    parse_zone,
    to_utc,
)
from windfill.io.tables.titles import Facts, listed_stations, time_shift, zone_in_words
from windfill.schema.units import plain
from windfill.schema.vocabulary import TIME_PARTS

NO_TIME = Choice("time", "none", "no column holds a date", "--column time=NAME", "no times")
_LOCAL = re.compile(r"local|lst|paikallinen|ortszeit")
# The days that spreadsheets, databases and strptime put before a time of day that has none.
_NO_DAY = re.compile(r"(1899-12-3[01]|(12\W3[01]|3[01]\W12)\W1899|19(00|04|70)-01-01|0?1\W0?1\W19(00|04|70))[T ](.+)")


@dataclass(frozen=True)
class Times:
    """A table's times, and how they were read."""

    values: np.ndarray  # in UTC; NaT where unreadable
    columns: dict[str, Column]  # those that gave them, by role
    dates_only: bool
    choices: list[Choice]


def row_times(table: Table, titles: Facts, options: TimeOptions) -> Times | None:
    """None where the table has no times."""
    used = {role: table.columns[role] for role in ("time", "date", *TIME_PARTS) if role in table.columns}
    used.pop("half", None)  # which one belongs to the time is told below
    if not any(table.heading.written(c.index) or table.body[c.index].notna().any() for c in used.values()):
        return None
    if half := half_column(table, [column.index for column in used.values()]):
        used["half"] = half
    zones = _row_zones(table)
    # Work on the distinct combinations: a long table has few.
    key, distinct = combinations([*(table.body[c.index] for c in used.values()), *([] if zones is None else [zones])])
    cells = {role: table.body[column.index].iloc[distinct] for role, column in used.items()}
    if "time" in cells and {"date", "year"} & set(cells):
        cells["time"] = _without_dummy_days(cells["time"])
    labels = {role: f"{column.name} {table.heading.units[column.index]}" for role, column in used.items()}
    clock = next(
        (role for role in ("time", "hour") if role in cells and (role == "hour" or _holds_clocks(cells[role]))), None
    )
    date = next((role for role in ("time", "date") if role in cells and role != clock), None)
    halved = None
    if half and (holder := clock or date):
        halved = with_halves(table, cells[holder], used[holder], half, dated=clock is None)
    if halved is not None and date and not clock:
        cells[date] = halved
    offsets = np.full(len(distinct), np.nan)
    if date:
        options = replace(
            options, date_order=options.date_order or _order_in(labels[date]) or table.provider.date_order
        )
        stamps, offsets = _parsed(cells[date], lambda values: parse_stamps(values, options), NAT)
        read: list[str] = [date]
    elif "year" in cells and ("day_of_year" in cells or {"month", "day"} <= set(cells)):
        read = ["year", "month", "day"] if {"month", "day"} <= set(cells) else ["year", "day_of_year"]
        stamps = _from_parts({role: _part(cells[role], role) for role in read})
    else:
        names = ", ".join(column.name for column in used.values())
        raise InputError(
            f"there is no whole date in {names}. Add one, or name its columns with --column date=NAME, or with "
            f"year=, month= and day=. The columns are: {listed(table.heading)}."
        )
    known = stamps[~np.isnat(stamps)]
    dates_only = bool((known == known.astype("M8[D]")).all())
    examples = table.heading.examples(used[date].index) if date else []
    written_whole = any(re.search(r":|\d{9}", cell) for cell in examples)
    if (
        clock == "hour"
        and dates_only
        and "hour" not in table.options.columns
        and not _holds_hours(cells[clock], labels[clock])
    ):
        if not written_whole:
            raise InputError(
                f"{used[clock].name!r} holds numbers above 24, so it may not be the hour. If it is, as HHMM, say "
                f"--column hour={used[clock].name!r}. If not, rename it."
            )
        clock = None
    if clock and dates_only:
        form = "packed" if "mm" in plain(used[clock].name) else clock
        cells[clock] = cells[clock] if halved is None else halved
        seconds, own = _parsed(cells[clock], lambda values: parse_clocks(values, options, form), np.nan)
        read.append(clock)
        stamps, offsets, dates_only = stamps + duration(seconds), np.where(np.isnan(own), offsets, own), False
    if not dates_only:
        stamps, parts = _with_minutes_and_seconds(stamps, cells, cells[clock] if clock in read else None, table)
        read += parts
        read += ["half"] * (halved is not None and (clock or date) in read)

    naive = np.isnan(offsets) & ~np.isnat(stamps)
    stamps, how, reason = stamps - duration(np.nan_to_num(offsets) * 3600), "zone as written", "each time has its own"
    if naive.any() and zones is not None and options.timezone is None:
        names = zones.iloc[distinct].to_numpy()
        for zone in np.unique(names[naive]):
            stamps[naive & (names == zone)] = to_utc(stamps[naive & (names == zone)], _required_zone(zone))
        how, reason = f"zone from {zones.name}", "each row has its own"
    elif naive.any():
        label = " ".join(labels[role] for role in read)
        stamps[naive], how, reason = _in_one_zone(stamps[naive], label, table, titles, options)
    source = " + ".join(used[role].name for role in read)
    dates_only &= not written_whole
    source += ", at 00:00 for want of a time of day" * dates_only
    flag = "--column time=NAME" + " and --date-order" * bool(date)
    choices = [
        Choice("time", source, used[read[0]].reason, flag, f"time from {source} ({how})"),
        Choice("zone", how.removesuffix("; see --timezone"), reason, "--timezone" * bool(naive.any())),
    ]
    return Times(stamps[key], {role: used[role] for role in read}, dates_only, choices)


def _with_minutes_and_seconds(
    stamps: np.ndarray, cells: dict[str, pd.Series], clocks: pd.Series | None, table: Table
) -> tuple[np.ndarray, list[str]]:
    """The times with those parts from columns of their own, and the roles that were used."""
    read = []
    for role, seconds, whole in (("minute", 60, "M8[h]"), ("second", 1, "M8[m]")):
        known = stamps[~np.isnat(stamps)]
        if role not in cells or (known != known.astype(whole)).any():
            continue
        part = numbers(cells[role], role, None, ".")
        # Beside a time that has that part already, or with fractions, "min" or "ss" is more likely something else.
        lacking = clocks is not None and not _has_part(clocks, role) and not (part % 1 > 0).any()
        if lacking or len(table.columns[role].name) > 3 or role in table.options.columns:
            stamps = stamps + duration(np.where((part >= 0) & (part < 61), part, np.nan) * seconds)
            read.append(role)
    return stamps, read


def _in_one_zone(
    stamps: np.ndarray, label: str, table: Table, titles: Facts, options: TimeOptions
) -> tuple[np.ndarray, str, str]:
    """Times that name no zone in UTC, the zone, and the reason for it."""
    named, provider = _zone_in(label), table.provider
    sources = (
        (named if named and parse_zone(named) else None, "the column's name says so"),
        (options.timezone, "as chosen"),
        (named, "the column's name says so"),
        (_zone_text(*titles["zone"]) if "zone" in titles else None, "a line outside the table says so"),
        (zone_in_words(table.heading), "a line outside the table says so"),
    )
    given, reason = next((source for source in sources if source[0]), (None, "the provider's rule"))
    zone, how = _zone(given or provider.timezone, label)
    times = to_utc(stamps, zone).copy()
    if given:
        return times, how, reason
    if not provider.timezone and (shift := time_shift(table.heading)):
        raise InputError(
            f"a line outside the table says {shift!r}, and not from what. Name the zone of the times as they are "
            "written, as in --timezone=-05:00 or --timezone UTC."
        )
    if provider.local_stations and "station" in table.columns:
        stations = table.labels("station").categories
        if local := [name for name in stations if re.fullmatch(provider.local_stations, name)]:
            raise InputError(
                f"{provider.name} gives the times of station {local[0]} in local standard time. "
                "Name its offset, as in --timezone=-04:00, and give each zone's files apart."
            )
    if (former := provider.former_zone) and (early := stamps < np.datetime64(former.before)).any():
        times[early] = to_utc(stamps[early], _required_zone(former.timezone))
        how = f"{former.timezone} before {former.before}, then {how}"
    return times, how, reason if provider.timezone else "the file names none"


def _row_zones(table: Table) -> pd.Series | None:
    """Each row's zone, from a column or from a list of stations above the table."""
    if column := table.columns.get("zone"):
        zones = table.labels("zone")
        texts = np.array([_zone_text(column.name, text) for text in zones.categories], object)
        return pd.Series(texts[zones.codes], dtype=object, name=column.name)
    each = {
        name: _zone_text(*facts["zone"]) for name, facts in listed_stations(table.heading).items() if "zone" in facts
    }
    if "station" not in table.columns or len(set(each.values())) < 2:
        return None
    stations = table.labels("station").map(loose_label, na_action=None)
    return pd.Series(stations, dtype=object, name="the list above the table").map(each).fillna("")


def _zone_text(label: str, text: str) -> str:
    """A zone as `parse_zone` reads it.

    >>> _zone_text("utc_offset_seconds", "-12600"), _zone_text("UTC offset (min)", "60"), _zone_text("zone", "2")
    ('-03:30', '+01:00', '2')
    """
    unit = re.search(r"sec|min", plain(label))
    if not unit or not (number := re.fullmatch(r"([-+]?)(\d{1,6})([.,]0*)?", plain(text))):
        return text
    return "{}{:02}:{:02}".format(number[1] or "+", *divmod(int(number[2]) // (60 if unit[0] == "sec" else 1), 60))


def _without_dummy_days(cells: pd.Series) -> pd.Series:
    if not all(_NO_DAY.fullmatch(str(cell)) for cell in cells.dropna()):
        return cells
    return cells.map(lambda cell: _NO_DAY.sub(r"\5", str(cell)), na_action="ignore")


def _has_part(clocks: pd.Series, role: str) -> bool:
    """Whether times of day are written with their minute, or their second."""
    return any(str(cell).count(":") > (role == "second") for cell in clocks.head(10))


def _part(cells: pd.Series, role: str) -> np.ndarray:
    values = numbers(cells, role, None, ".")
    if role != "month":
        return values
    named = by_distinct(cells, lambda names: [month_number(plain(name)) for name in names], 0)
    return np.where(named > 0, named, values)


def _holds_hours(cells: pd.Series, label: str) -> bool:
    """Numbers above 24 must be HHMM, and not a humidity called hr."""
    values = numbers(cells, "hour", None, ".")
    values = values[values >= 0]
    padded = any(len(cell) > 3 for cell in cells.head(100) if isinstance(cell, str) and cell.isdigit())
    packed = padded or "mm" in plain(label) or (values > (100 if plain(label) == "hr" else 99)).any()
    return bool(packed or (values > 24).sum() <= 0.1 * len(values))


def _parsed(
    cells: pd.Series, parse: Callable[[list[Any]], tuple[np.ndarray, np.ndarray]], missing: Any
) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(cells)
    values, offsets = parse(list(distinct))
    return np.append(values, missing)[codes], np.append(offsets, np.nan)[codes]


def _holds_clocks(cells: pd.Series) -> bool:
    sample = [is_clock(cell) for cell in cells[~cells.isin(MISSING_MARKS)].dropna().iloc[:50]]
    return sum(sample) > len(sample) / 2


def _from_parts(parts: dict[str, np.ndarray]) -> np.ndarray:
    parts = {role: np.where((values >= 0) & (values < 2200), values, np.nan) for role, values in parts.items()}
    year = full_year(parts["year"])
    fields = {"year": np.where(year > 1700, year, np.nan), "month": parts.get("month", 1), "day": parts.get("day", 1)}
    dates = pd.to_datetime(pd.DataFrame(fields) // 1, errors="coerce").to_numpy("M8[ns]")
    days = parts["day_of_year"] - 1 if "day_of_year" in parts else parts["day"] % 1
    return np.asarray(dates + duration(days * 86400))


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
    if name and not _LOCAL.search(plain(name)):
        return _required_zone(name), name.upper() if len(name) < 5 else name
    local = name or _LOCAL.search(plain(label))
    return datetime.UTC, "local, and kept as written; see --timezone" if local else "taken as UTC; see --timezone"


def _required_zone(name: str) -> datetime.tzinfo:
    if zone := parse_zone(name):
        return zone
    raise InputError(f"the time zone {name!r} is unknown, or has several meanings. Name it with --timezone.")
