"""AM and PM in a column of their own."""

from __future__ import annotations

import re

import pandas as pd

from windfill.errors import InputError
from windfill.io.tables.cells import label
from windfill.io.tables.columns import Column
from windfill.io.tables.layout import Heading
from windfill.io.tables.table import Table
from windfill.schema.units import plain

_HALF = re.compile(r"([ap])(?:\.? ?m\b\.?(.*))?")  # a zone may follow
_OF_A_PLACE = re.compile(r"(?<![a-z])(uf|state|estado|country|prov|region)")  # AM is also Amazonas, and Armenia
_BY_CELLS = "by its cells"


def holds_halves(heading: Heading, column: int) -> bool:
    name, cells = plain(heading.names[column]), heading.examples(column)
    fitting = sum(bool(_HALF.fullmatch(plain(cell))) and (len(cell) > 1 or name == "a/p") for cell in cells)
    return fitting > len(cells) / 2 and not _OF_A_PLACE.search(name)


def half_column(table: Table, time_columns: list[int]) -> Column | None:
    """The one that follows the time, or else one that follows no other clock, such as a gust's or the local one."""
    heading, named = table.heading, table.columns.get("half")
    if "half" in table.options.columns:
        return named
    by_name = [named.index, *named.rivals] if named else []
    found = by_name + [k for k in table.unclaimed if holds_halves(heading, k)]
    own = [k for k in found if k - 1 in time_columns]
    own += [k for k in found if not (k and any(re.search(r"\d:\d\d", cell) for cell in heading.examples(k - 1)))]
    return Column(own[0], heading.names[own[0]], reason="" if own[0] in by_name else _BY_CELLS) if own else None


def with_halves(table: Table, times: pd.Series, clock: Column, half: Column, dated: bool) -> pd.Series | None:
    """The cells of `clock`, which may be `dated` too, with their AM or PM. None if `half` is no part of them."""
    texts = times.astype(object).map(label)
    halves = table.body[half.index].loc[times.index].astype(object).map(_spelt_out)
    parts = texts.str.extract(r"(?<![\d:])(\d\d?):\d\d[\d:.]*(.*)|^(\d\d?)(?:[h.]?\d\d)?$")
    hours = parts[0].fillna(parts[2]).astype(float)
    blank, past_12 = halves.eq("") & hours.notna(), hours > 12
    if halves.eq("").all():
        if not dated and not past_12.any() and (cells := table.heading.examples(half.index)):
            raise InputError(f"{half.name!r} has {cells[0]!r}. Write AM and PM, or remove the column.")
        return None
    if half.reason == _BY_CELLS:  # it may be a shift, or someone's initials
        follows = half.index == clock.index + 1
        has_both = halves.str.startswith("am").any() and halves.str.startswith("pm").any()
        convincing = (follows or not blank.any()) and (has_both or not dated or not half.name)
        if not convincing or (past_12 & ~halves.str.startswith("pm")).any():
            return None
    if dated and "half" not in table.options.columns:
        has_suffix = parts[1].fillna("").ne("")  # a zone, or its own AM
        if not hours.notna().any() or (past_12 | hours.eq(0) | has_suffix).any():
            return None
    unknown = blank & hours.between(1, 12) & (not past_12.any())
    return (texts + " " + halves).str.strip().mask(texts.eq("") | unknown)


def _spelt_out(cell: object) -> str:
    match = _HALF.fullmatch(plain(label(cell)))
    return f"{match[1]}m{match[2] or ''}" if match else ""
