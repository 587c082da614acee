"""AM and PM in a column of their own."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.io.tables.cells import by_distinct
from windfill.io.tables.times import duration
from windfill.schema.units import plain

_HOURS_BEFORE = {"a": 0, "am": 0, "p": 12, "pm": 12}
_OF_A_PLACE = re.compile(r"(?<![a-z])(uf|state|estado|country|prov|region)")  # AM is also Amazonas, and Armenia


def holds_halves(name: str, examples: list[str]) -> bool:
    return (
        bool(examples) and all(_bare(cell) in ("am", "pm") for cell in examples) and not _OF_A_PLACE.search(plain(name))
    )


def on_24_hours(stamps: np.ndarray, halves: pd.Series, name: str, zoned: bool, chosen: bool) -> np.ndarray | None:
    """The times with their halves of the day, or None if the column is no part of them.

    Times that run past 12, or are `zoned`, need no half, so one that would move them must have been `chosen`.
    """
    before = by_distinct(halves, lambda cells: [_HOURS_BEFORE.get(_bare(cell), np.nan) for cell in cells], np.nan)
    hours = pd.DatetimeIndex(stamps).hour.to_numpy(float, na_value=np.nan)
    complete = zoned or (hours > 12).any()
    if not any(map(_bare, halves.dropna())) or (((hours > 12) & (before == 0)).any() and not (before == 12).any()):
        return None
    shift = np.where((hours > 12) | ((hours == 0) & (complete | np.isnan(before))), 0, hours % 12 + before - hours)
    if not complete or chosen:
        return np.asarray(stamps + duration(shift * 3600))
    if (moved := abs(shift) > 0).any():
        raise InputError(
            f"the times look like those of a 24-hour clock, but {name!r} would move the one on line "
            f"{halves.index[moved][0]} by 12 hours. If it should, say --column half={name!r}. If not, remove it."
        )
    return None


def _bare(cell: object) -> str:
    return re.sub(r"[. ]", "", plain(cell))
