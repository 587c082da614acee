"""Elevation, temperature and pressure: a report does without them, but the user is told."""

from __future__ import annotations

import numpy as np

from windfill.io.choices import Choice
from windfill.io.tables.cells import is_missing_mark
from windfill.io.tables.places import stated_numbers
from windfill.io.tables.table import Table
from windfill.io.tables.titles import Facts, legend
from windfill.schema.elevations import ELEVATIONS_M
from windfill.schema.units import Unit
from windfill.schema.vocabulary import says_above_ground

_PLAUSIBLE = {"elevation": ELEVATIONS_M, "temperature": (170, 340), "pressure": (30_000, 110_000)}


def extra_fields(table: Table, titles: Facts) -> tuple[dict[str, np.ndarray], list[Choice]]:
    """Each in its standard unit, and words on what was left out."""
    fields, choices = elevation_field(table, titles)
    # Weather comes only from a column. A model that needs it refuses to go without, so a missing unit needs no words.
    for role in ("temperature", "pressure"):
        if (column := table.columns.get(role)) and column.unit:
            fields[role], lost = _plausible(role, column.name, table.numbers(role), column.unit)
            choices += lost
    return fields, choices


def elevation_field(table: Table, titles: Facts) -> tuple[dict[str, np.ndarray], list[Choice]]:
    """The same for the elevation alone, which the lines above the table may give too."""
    if not (stated := stated_numbers(table, titles, "elevation")):
        return {}, []
    name, written, unit = stated
    if any(map(says_above_ground, _descriptions(table, titles))):
        return {}, _unused("elevation", f"{name} is not used, as it is a height above the ground")
    if unit is None:
        words = f"{name} is not used, as it has no known unit, such as (m) or (ft) after its name"
        return {}, _unused("elevation", words) if _any_given(written) else []
    metres, lost = _plausible("elevation", name, written, unit)
    return {"elevation": metres}, lost


def _plausible(role: str, name: str, written: np.ndarray, unit: Unit) -> tuple[np.ndarray, list[Choice]]:
    values, (low, high) = unit.convert(written), _PLAUSIBLE[role]
    kept = (values > low) & (values < high)
    words = f"{name} is not used where it is unreadable, or impossible in {unit.name}"
    return np.where(kept, values, np.nan), _unused(role, words) if _any_given(written[~kept]) else []


def _any_given(written: np.ndarray) -> bool:
    return bool((~np.isnan(written) & ~is_missing_mark(written)).any())


def _unused(role: str, words: str) -> list[Choice]:
    return [Choice(f"unused {role}", words, summary=words)]


def _descriptions(table: Table, titles: Facts) -> list[str]:
    """Every text in which the elevation's unit may stand."""
    if not (column := table.columns.get("elevation")):
        return [*titles.get("elevation", ())]
    heading = table.heading
    return [column.name, heading.units[column.index], legend(heading, column.name), *heading.examples(column.index)[:5]]
