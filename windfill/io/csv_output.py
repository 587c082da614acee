"""Writes CSV that a spreadsheet will not run, and that windfill reads back."""

from __future__ import annotations

import re
from typing import Any, TextIO

import numpy as np
import pandas as pd

from windfill.schema.anemometers import ERROR, HEIGHT

_FORMULA = re.compile(r"'*\s*[-=+@]")  # with any apostrophes of its own, so that `unguarded` can tell them from ours
_EXTRAS = {"elevation": "elevation_m", "temperature": "temperature_k", "pressure": "pressure_pa"}


def guarded(label: Any) -> Any:
    """With an apostrophe before text that a spreadsheet would take for a formula.

    >>> [guarded(label) for label in ("=1+1", "A-1", "'s-Hertogenbosch", -5)]
    ["'=1+1", 'A-1', "'s-Hertogenbosch", -5]
    """
    return f"'{label}" if isinstance(label, str) and _FORMULA.match(label) else label


def unguarded(label: str) -> str:
    return label[1:] if label.startswith("'") and _FORMULA.match(label) else label


def write_csv(rows: pd.DataFrame, file: TextIO) -> None:
    """Reports as a table that names its own units, so that it can be read again."""
    table = (
        rows.reindex(columns=["time", "station", "lat", "lon", "u", "v"])
        .astype({"u": float, "v": float})
        .round({"u": 4, "v": 4})
    )
    table[["u", "v"]] += 0.0  # no negative zeros
    if "time" in rows:
        table["time"] = np.datetime_as_string(rows.time.to_numpy(), "s")
    if "station" in rows:
        table["station"] = rows.station.cat.rename_categories(guarded)
    table = table.assign(
        units="m/s",
        **{label: rows[name].round(2) for name, label in _EXTRAS.items() if name in rows},
        **{name: rows[name].astype(float).round(4) for name in (HEIGHT, ERROR) if name in rows},
    )
    table.to_csv(file, index=False, lineterminator="\n")
