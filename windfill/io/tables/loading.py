"""Files and DataFrames to tables."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice
from windfill.io.tables import long_form
from windfill.io.tables.cells import fixes
from windfill.io.tables.coded import decoded
from windfill.io.tables.columns import TEXT_ROLES, Column, assign_roles, heading_score, require_wind
from windfill.io.tables.layout import NAMES_A_WIND, Heading, find_heading, read_body, sample_of, with_later_examples
from windfill.io.tables.providers import key, provider_of
from windfill.io.tables.table import Table
from windfill.io.tables.text import read_texts
from windfill.io.tables.times import TimeOptions
from windfill.schema.vocabulary import mentions_wind
from windfill.schema.winds import WindOptions

Body = Callable[[set[int]], pd.DataFrame]  # reads a table's rows, with the given columns as text


def read_tables(path: Path, options: WindOptions, time: TimeOptions, encoding: str | None) -> Iterator[Table]:
    """The file's table of winds, or each sheet of a workbook that holds one."""
    texts = read_texts(path, encoding)

    def score(names: list[str]) -> int:
        points = heading_score(names, options.columns)
        if points < NAMES_A_WIND and long_form.is_named(names, options):
            return points + NAMES_A_WIND
        # A table of gusts is the one to speak of, and not the small table of positions above it.
        return points + NAMES_A_WIND // 2 * (0 < points < NAMES_A_WIND and any(map(mentions_wind, names)))

    found = _headings(texts, score)
    with_wind = [(text, heading) for text, heading in found if score(heading.names) >= NAMES_A_WIND]
    if not with_wind and len(texts) == 1 and (coded := decoded(texts[0], time)):
        frame, form = coded
        body = frame.set_axis(range(frame.shape[1]), axis=1)
        heading = Heading(list(frame.columns), [""] * frame.shape[1], sample=sample_of(body))
        yield replace(_wind_table(heading, lambda _: body, options), form=[form])
        return
    if not found:
        raise InputError(
            "no table of winds found. "
            "It needs a line of column names, such as lat, lon, speed (m/s), direction, and rows below."
        )
    for text, heading in with_wind or found[:1]:
        yield _wind_table(heading, partial(read_body, text, heading), options)


def frame_table(frame: pd.DataFrame, options: WindOptions, units: list[str] | None = None) -> Table:
    """A DataFrame of winds as a table. `units` are those of its columns."""
    heading, body = _framed(frame, units)
    return _wind_table(heading, lambda _: body, options)


def read_places(source: Path | pd.DataFrame, options: WindOptions, encoding: str | None = None) -> Table:
    """A list of stations or points."""
    if isinstance(source, pd.DataFrame):
        heading, body = _framed(source, None)
        return _table(heading, lambda _: body, assign_roles(heading, options), options)
    if not (found := _headings(read_texts(source, encoding), partial(heading_score, chosen=options.columns))):
        raise InputError("no table found. It needs a line of column names, such as station, lat, lon, and rows below.")
    text, heading = found[0]
    return _table(heading, partial(read_body, text, heading), assign_roles(heading, options), options)


def _headings(texts: list[bytes], score: Callable[[list[str]], int]) -> list[tuple[bytes, Heading]]:
    """Each text that has a heading. Those that name a wind come first, in their own order, and then the best."""
    found = [(text, heading) for text in texts if (heading := find_heading(text, score))]
    return sorted(found, key=lambda pair: -min(score(pair[1].names), NAMES_A_WIND))


def _framed(frame: pd.DataFrame, units: list[str] | None) -> tuple[Heading, pd.DataFrame]:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    body = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    return Heading(names, units or [""] * len(names), sample=sample_of(body)), body


def _wind_table(heading: Heading, read: Body, options: WindOptions) -> Table:
    form: list[Choice] = []
    body, every_column = None, set(range(len(heading.names)))
    if heading_score(heading.names, options.columns) < NAMES_A_WIND and long_form.has_values(heading, options):
        heading, body, form = long_form.widened(heading, read(every_column), options)
        options = long_form.other_options(options)
    elif packed := provider_of(heading.names).packed:
        heading, body = _unpacked(heading, read(every_column), dict(packed))
    columns = assign_roles(heading, options)
    require_wind(heading, columns)
    return replace(_table(heading, read if body is None else lambda _: body, columns, options), form=form)


def _table(heading: Heading, read: Body, columns: dict[str, Column], options: WindOptions) -> Table:
    body = read(_spelt(heading, columns))
    return Table(with_later_examples(heading, body), body, columns, options)


def _spelt(heading: Heading, columns: dict[str, Column]) -> set[int]:
    """The columns whose spelling says more than their value."""
    # An id that turns out to number the rows gives way to another column, which must then have kept its zeros.
    named = {k for role, column in columns.items() if role in TEXT_ROLES for k in (column.index, *column.rivals)}
    # -0 degrees give their sign to the minutes, and only its zeros tell a GPS's 0030.5 from degrees.
    return named | {
        columns[role].index
        for role, fractions in heading.fractions.items()
        if role in columns and (fractions or not fixes(heading.examples(columns[role].index)))
    }


def _unpacked(heading: Heading, body: pd.DataFrame, packed: dict[str, str]) -> tuple[Heading, pd.DataFrame]:
    """With each column that packs several values split up."""
    lower = [key(name) for name in heading.names]
    parts = pd.concat(
        [body[lower.index(name)].astype(str).str.extract(pattern, re.I) for name, pattern in packed.items()], axis=1
    )
    names = [*heading.names, *parts.columns]
    body = pd.concat([body.iloc[:, : len(lower)], parts], axis=1).set_axis(range(len(names)), axis=1)
    return replace(heading, names=names, units=[*heading.units, *[""] * parts.shape[1]], sample=sample_of(body)), body
