"""Elevation, temperature and pressure: a report does without them, but the user is told."""

from __future__ import annotations

import numpy as np

from windfill.io.choices import Choice
from windfill.io.tables.cells import is_missing_mark
from windfill.io.tables.places import stated_numbers
from windfill.io.tables.table import Table
from windfill.io.tables.titles import Facts, legend
from windfill.schema.elevations import ELEVATIONS_M
from windfill.schema.vocabulary import says_above_ground

_PLAUSIBLE = {"elevation": ELEVATIONS_M, "temperature": (170, 340), "pressure": (30_000, 110_000)}
EXTRAS = tuple(_PLAUSIBLE)


def extra_fields(
    table: Table, titles: Facts, roles: tuple[str, ...] = EXTRAS
) -> tuple[dict[str, np.ndarray], list[Choice]]:
    """Each in its standard unit, and words on what was left out."""
    fields, doubts = {}, {}
    for role in roles:
        if not (stated := stated_numbers(table, titles, role)):
            continue
        name, written, unit = stated
        given = ~np.isnan(written) & ~is_missing_mark(written)
        if role == "elevation" and any(map(says_above_ground, _descriptions(table, titles, role))):
            doubts[role] = f"{name} is not used, as it is a height above the ground"
        elif unit:
            values, (low, high) = unit.convert(written), _PLAUSIBLE[role]
            fields[role] = np.where((values > low) & (values < high), values, np.nan)
            if (given & np.isnan(fields[role])).any():
                doubts[role] = f"{name} is not used where it is unreadable, or impossible in {unit.name}"
        elif role == "elevation" and given.any():  # a model that needs the other two refuses to go without
            doubts[role] = f"{name} is not used, as it has no known unit, such as (m) or (ft) after its name"
    return fields, [Choice(f"unused {role}", words, summary=words) for role, words in doubts.items()]


def _descriptions(table: Table, titles: Facts, role: str) -> list[str]:
    """Every text in which the unit may stand."""
    if not (column := table.columns.get(role)):
        return [*titles.get(role, ())]
    heading = table.heading
    return [column.name, heading.units[column.index], legend(heading, column.name), *heading.examples(column.index)[:5]]
