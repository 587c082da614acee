"""Units of speed in a column of their own."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.choices import Choice, some
from windfill.io.tables.cells import by_distinct, label, unit_in_cells
from windfill.io.tables.table import Table
from windfill.schema.units import Unit, parse_unit, plain
from windfill.schema.vocabulary import WIND_ROLES

_PLACE_CODES = {"MS", "KN"}  # Mississippi and Saint Kitts


def factors(units: pd.Series, role: str) -> np.ndarray:
    """What turns each row's unit into m/s; NaN where it is no unit of speed."""
    return by_distinct(
        units, lambda texts: [(parse_unit(text, role) or Unit("", np.nan)).factor for text in texts], np.nan
    )


def check_unit_columns(table: Table, role: str, unit: Unit, raw: np.ndarray) -> list[Choice]:
    """Refuse a wind whose own column of units contradicts its name or a note, and name any other that differs."""
    column = table.columns[role]
    if table.options.units or unit_in_cells(table.heading.examples(column.index), role):
        return []
    others = []
    for k in _unit_columns(table, role):
        ratio = factors(table.body[k], role) / unit.factor
        agrees = np.isnan(ratio) | np.isclose(ratio, 1) | np.isclose(ratio, 10) & unit.name.startswith("0.1")
        if not len(differing := table.body[k][~agrees & (raw > -1e20) & (raw != 0)]):
            continue
        name = table.heading.name_of(k)
        if _is_the_winds(table, role, k):
            raise InputError(
                f"{column.name!r} is said to be in {unit.name}, but line {differing.index[0]} has "
                f"{label(differing.iloc[0])!r} under {name!r}. "
                f"Say which holds with --units {unit.name!r} or --column units={name!r}."
            )
        others.append(name)
    words, flag = f"not taken as the wind's unit: {some(others)}", "--column units=NAME"
    return [Choice("unused units", some(others), "they may be another measure's", flag, words)] if others else []


def _unit_columns(table: Table, role: str) -> list[int]:
    """The column that is named for units, and those that hold nothing but units of speed."""
    named = [table.columns["units"].index] if "units" in table.columns else []
    return named + [
        k
        for k in table.unclaimed
        if (cells := set(table.heading.examples(k)) - _PLACE_CODES) and all(parse_unit(cell, role) for cell in cells)
    ]


def _is_the_winds(table: Table, role: str, column: int) -> bool:
    """Further away, it may belong to a gust or a ship. So it may after the direction, unless its name says units."""
    before = [name for name, other in table.columns.items() if other.index == column - 1]
    if column in table.unclaimed:
        return role in before and not re.search("gust|max|peak", plain(table.heading.names[column]))
    is_named = role == "speed" and re.search("wind|speed|^ws", plain(table.heading.names[column]))
    return bool(is_named or set(WIND_ROLES) & set(before))
