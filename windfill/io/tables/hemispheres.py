"""North or south, and east or west, in a column of their own."""

from __future__ import annotations

import re

import numpy as np

from windfill.errors import InputError
from windfill.io.tables.arc_minutes import STEMS, fraction_columns, letters_of
from windfill.io.tables.cells import by_distinct, compass_letters, is_missing_mark
from windfill.io.tables.table import Table
from windfill.schema.units import plain

_SIDES = {"lat": "ns|sn|nors|northsouth", "lon": "ew|we|eo|ow|eorw|eastwest"}
_SIGNS = {"lat": {"n": 1, "s": -1, "z": -1}, "lon": {"e": 1, "l": 1, "w": -1, "o": 0}}  # O is Ost, and also ouest


def hemisphere_column(table: Table, role: str) -> int | None:
    """The column that gives the `role` lat or lon its sign."""
    for k in _unclaimed(table):
        if _is_named_for(table.heading.names[k], role) and any(_sign(c, role) for c in table.heading.examples(k)):
            return k
    if (unnamed := _by_place(table, role)) is None:
        return None
    degrees = table.numbers(role)
    negative = (degrees < 0) & (degrees >= -360) & ~is_missing_mark(degrees)
    # Beside a negative number, E is a flag such as "estimated".
    return None if (negative & (_signs(table, unnamed, role) > 0)).any() else unnamed


def signed(table: Table, role: str, degrees: np.ndarray) -> np.ndarray:
    """Degrees with their hemisphere's sign. A blank one leaves the place unknown, unless the degrees have signs."""
    has_signs = (degrees < 0).any() or (degrees > 180).any()
    if (k := hemisphere_column(table, role)) is None:
        if not has_signs:
            _refuse_codes(table, role)
        return degrees
    name, cells, signs = table.heading.names[k], table.body[k], _signs(table, k, role)
    if (clash := (degrees < 0) & (signs > 0)).any():
        raise InputError(
            f"line {cells.index[clash][0]} has a negative {role}, but {name!r} says {cells[clash].iloc[0]}. "
            "Give the sign or the hemisphere, not both."
        )
    if (signs == 0).any() and not has_signs:
        raise InputError(f"{name!r} has O, which is east in German and west in French. Write E and W.")
    joined = np.where(abs(signs) == 1, abs(degrees) * signs, degrees if has_signs else np.nan)
    return np.where(degrees > 180, degrees, joined)


def _by_place(table: Table, role: str) -> int | None:
    """Under another name it could be a flag or a region. So lat and lon must both have one, or it must follow."""
    free = _unclaimed(table)

    def holds_sides(k: int, of: str) -> bool:
        cells = set(table.heading.examples(k)) if k in free else set()
        return bool(cells) and all(_sign(cell, of) and len(_compass(cell)) == 1 for cell in cells)

    own, other = table.columns[role].index, "lon" if role == "lat" else "lat"
    for k in free if other in table.columns else []:
        if holds_sides(k, role) and holds_sides(k - own + table.columns[other].index, other):
            return k
    after = max([own, *fraction_columns(table.heading.names)[role]]) + 1
    return after if holds_sides(after, role) and {*map(plain, table.heading.examples(after))} <= {*"nsew"} else None


def _refuse_codes(table: Table, role: str) -> None:
    """A hemisphere may be written in some other way, such as 1 and 2."""
    for k in _unclaimed(table):
        name, cells = table.heading.names[k], table.heading.examples(k)
        is_own = _is_named_for(name, role) and (role == "lat" or re.search(STEMS[role], letters_of(name)))
        if is_own and re.search("hem|sign", plain(name)) and cells and not any(map(_compass, cells)):
            raise InputError(f"{name!r} has {cells[0]!r}, which is no hemisphere. Write N, S, E or W, or remove it.")


def _unclaimed(table: Table) -> list[int]:
    return sorted(set(range(len(table.heading.names))) - {column.index for column in table.columns.values()})


def _is_named_for(name: str, role: str) -> bool:
    stem, side = STEMS[role], f"(?:hem(?:i[a-z]*)?|{_SIDES[role]})(?:ind|indicator)?"
    return bool(re.fullmatch(f"(?:{stem})?{side}|{side}{stem}|{stem}(?:h|dir|direction|ref|sign)", letters_of(name)))


def _signs(table: Table, column: int, role: str) -> np.ndarray:
    return by_distinct(table.body[column], lambda cells: [(_sign(c, role) or [np.nan])[0] for c in cells], np.nan)


def _sign(cell: object, role: str) -> list[float]:
    """The one sign that a cell such as S, South, SH or SW gives to `role`, or none."""
    signs: list[float] = [_SIGNS[role][letter] for letter in _compass(cell) if letter in _SIGNS[role]]
    return signs if len(signs) == 1 else []


def _compass(cell: object) -> str:
    return compass_letters(re.sub(r"ern\b|hemisphere|(?<=^[nsew])h$", "", plain(cell))) or ""
