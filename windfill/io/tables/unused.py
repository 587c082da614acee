"""Makes sure that the columns which were not read could not have changed the answer."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice, replaced, some
from windfill.io.reports import Reports
from windfill.io.tables.cells import combinations, label
from windfill.io.tables.columns import Column
from windfill.io.tables.half_days import holds_halves
from windfill.io.tables.hemispheres import passed_over
from windfill.io.tables.places import position_columns
from windfill.io.tables.providers import key
from windfill.io.tables.table import Table
from windfill.io.tables.times import is_clock, looks_like_date
from windfill.schema.anemometers import HEIGHT
from windfill.schema.units import plain
from windfill.schema.vocabulary import TIME_PARTS, meaning_of, mentions_wind

_TIME_ROLES = ("time", "date", *TIME_PARTS)
_OF_AN_EVENT = re.compile(r"gust|peak|max|min(?!ut)|high|low|extrem|sun|moon|tide|dura|length|rafale|racha|rajada|boe")
_YEAR_OR_UNIX_TIME = re.compile(r"(19|20)\d\d|1\d{9}(\d{3})?")
_OFFSET = re.compile(r"(utc|gmt)?[+-]\d\d:[034][05]|(utc|gmt) ?[+-]\d\d?", re.I)
_CLOCK_MARK = re.compile(r"\d[:h]\d\d|\.\d\d\.\d\d|\d ?([ap]\.?m|z$|utc|uhr)", re.I)
_QUALITY = re.compile(r"flag|qual|(?<![a-z])(qc|q)(?![a-z])")


def unused_columns(
    table: Table, of_time: dict[str, Column], dates_only: bool, hemispheres: dict[str, int]
) -> tuple[pd.DataFrame, list[Choice]]:
    """The columns that were not read, by name, and words on those that look as if they matter.

    Dates with no time of day are refused beside a column of clocks.
    """
    idle = {
        *_TIME_ROLES,
        *(role for role in ("temperature", "pressure") if role in table.columns and not table.columns[role].unit),
    }
    used = {column.index for role, column in table.columns.items() if role not in idle}
    used |= {column.index for column in of_time.values()}
    used |= {k for role in ("lat", "lon") if role in table.columns for k in position_columns(table, role, hemispheres)}
    checked = {quality.column for quality in table.provider.quality} | table.provider.decoys
    names = {
        k: table.heading.name_of(k)
        for k, name in enumerate(table.heading.names)
        if k not in used and key(name) not in checked
    }
    timely, flags = [], []
    for k, name in names.items():
        examples = table.heading.examples(k)[:10]
        looks = _looks(examples)
        if looks == "clock" and dates_only and "time" not in table.options.columns and not _is_of_an_event(name):
            date = next(iter(of_time.values())).name
            raise InputError(
                f"the dates have no time of day, and {name!r} looks like one. If it is, say --column hour={name!r}. "
                f"If not, say --column time={date!r}, or remove it."
            )
        numbered = not of_time and all(map(_YEAR_OR_UNIX_TIME.fullmatch, examples))
        is_part = _is_named_as_time(name) or all(map(_OFFSET.fullmatch, examples)) or holds_halves(table.heading, k)
        if looks or (examples and (numbered or is_part)):
            timely.append(name)
        elif examples and mentions_wind(name) and _QUALITY.search(plain(name)) and not _is_of_an_event(name):
            flags.append(name)
    choices = []
    if timely:
        words, flag = f"not used for the time: {some(timely)}", "--column time=NAME"
        choices.append(Choice("unused times", some(timely, 12), "they look like dates or clocks", flag, words))
    if sides := [table.heading.name_of(k) for k in passed_over(table, hemispheres)]:
        words = f"not taken as hemispheres: {some(sides)} (if they are, name them lat_hem and lon_hem)"
        choices.append(Choice("unused hemispheres", some(sides), "they could be something else", summary=words))
    if flags:
        words = f"quality codes not applied: {some(flags)}"
        choices.append(Choice("unused codes", some(flags, 12), "their meaning is not known", summary=words))
    return table.body[list(names)].set_axis(list(names.values()), axis=1), choices


def told_apart(reports: Reports) -> Reports:
    """Refuse many different reports of one station and time, if an unused column looks like the rest of the time.

    If the columns that tell them apart look like something else, they are named.
    """
    rows, unused = reports.rows, reports.unused
    reports = replace(reports, unused=None)
    if unused is None or unused.empty or not (usable := rows.u.notna().to_numpy()).any():
        return reports
    if (
        {"time", "station"} <= set(rows)
        and not rows.station.is_unique
        and not rows.duplicated(["time", "station"]).any()
    ):
        return reports  # the usual case, and quick to tell
    rows = rows[usable]
    keys = [name for name in ("time", "station", "lat", "lon", "level", HEIGHT) if name in rows]
    if "station" in keys and rows.station.is_unique:  # perhaps a row number, so go by the positions
        keys.remove("station")
    group, firsts = combinations([rows[name] for name in keys])
    if len(firsts) == len(rows):
        return reports
    differing = np.bincount(group[combinations([pd.Series(group), rows.u, rows.v])[1]])
    if (rivals := differing[group] > 1).mean() < 0.3:
        return reports
    unused, group = unused[usable][rivals], group[rivals]
    telling = [
        (str(name), cells)
        for name, cells in unused.items()
        if len(combinations([pd.Series(group), cells])[1]) > 1.5 * len(np.unique(group))
    ]
    worst = rows.iloc[firsts[differing.argmax()]]
    station = worst.station if "station" in keys and worst.station else f"the place {worst.lat:g}, {worst.lon:g}"
    what = f"{station} has {differing.max():,} different reports"
    what += f" at {worst.time:%Y-%m-%d %H:%M}" if "time" in rows else " and no time"
    # Beside a time that already has its minutes, a column that counts is no part of it.
    coarse = "time" not in rows or rows.time.dt.minute.nunique() == 1
    lacks_hours = "station" in keys and ("time" not in rows or (coarse and not rows.time.dt.hour.any()))
    for name, cells in telling if coarse else []:
        values = pd.to_numeric(cells.astype(object), errors="coerce").astype(float)
        if not _is_of_an_event(name) and (
            _looks([label(cell) for cell in cells.dropna().iloc[:10]])
            or (lacks_hours and (_may_be_times(values) or _is_named_as_time(name)))
            or (differing.max() > 2 and _counts(values, group))
        ):
            raise InputError(
                f"{what}, and the unused column {name!r} tells them apart. Say what it is with --column ROLE={name!r}, "
                "where ROLE is time, date, year, month, day, hour, minute or station."
            )
    if not telling:
        return reports
    names = some([name for name, _ in telling])
    words = f"{what}, which differ in {names}: if that is the station or a part of the time, name it with --column"
    return replace(reports, understood=replaced(reports.understood, Choice("repeats", words, summary=words)))


def _looks(examples: list[str]) -> str | None:
    """Which of "date" and "clock" most of the cells are."""
    tests = {"date": looks_like_date, "clock": lambda text: is_clock(text) and bool(_CLOCK_MARK.search(text))}
    return next((kind for kind, fits in tests.items() if sum(map(fits, examples)) > len(examples) / 2), None)


def _is_named_as_time(name: str) -> bool:
    return (meaning := meaning_of(name)) is not None and meaning.role in _TIME_ROLES


def _may_be_times(values: pd.Series) -> bool:
    """Whole hours, as such or as HHMM or seconds; a spreadsheet's days; or Unix times."""
    hours = values.isin([hour * scale for hour in range(25) for scale in (1, 100, 3600)])
    return bool(hours.all() or values.between(2e4, 7e4).all() and np.ptp(values) < 400 or values.ge(1e8).all())


def _is_of_an_event(name: str) -> bool:
    return bool(_OF_AN_EVENT.search(plain(name)))


def _counts(values: pd.Series, group: np.ndarray) -> bool:
    """Whether a column mostly moves in equal steps within each group, as hours do and measurements do not."""
    steps = values.groupby(group).diff().dropna().round(6)
    return len(steps) > 1 and steps[steps != 0].value_counts().max() > 0.6 * len(steps)
