"""North or south, and east or west, in a column of their own."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from windfill.errors import InputError
from windfill.io.tables.arc_minutes import STEMS, letters_of
from windfill.io.tables.cells import MISSING_MARKS, by_distinct, compass_letters, is_missing_mark, label
from windfill.io.tables.table import Table
from windfill.schema.units import plain

_SIDES = {"lat": "ns|sn|nors|northsouth", "lon": "ew|we|eo|ow|eorw|eastwest"}
_SIGNS = {"lat": {"n": 1, "s": -1, "z": -1}, "lon": {"e": 1, "l": 1, "w": -1, "o": 0}}  # O is Ost, and also ouest
_SIDE_CODES = {"-", "+", "-1", "+1", "0", "1", "2"}
_QUADRANT_CODES = {"1", "3", "5", "7"}  # as in ships' reports
_OTHER_SUBJECTS = re.compile("flag|qc|qual|aspect|expos|orient|slope|boom|region|coast")


def hemisphere_columns(table: Table) -> dict[str, int]:
    """The columns that give lat and lon their signs, as far as they exist. Finding them may read every row."""
    return {role: k for role in _SIGNS if role in table.columns and (k := _hemisphere_column(table, role)) is not None}


def _hemisphere_column(table: Table, role: str) -> int | None:
    for k in table.unclaimed:
        if is_named_for(table.heading.names[k], role) and any(_sign(c, role) for c in table.heading.examples(k)):
            return k
    if (unnamed := _by_place(table, role)) is None:
        return None
    degrees = table.numbers(role)
    negative = (degrees < 0) & (degrees >= -360) & ~is_missing_mark(degrees)
    # Beside a negative number, E is a flag such as "estimated".
    return None if (negative & (_signs(table, unnamed, role) > 0)).any() else unnamed


def signed(table: Table, role: str, degrees: np.ndarray, hemispheres: dict[str, int]) -> np.ndarray:
    """Degrees with their hemisphere's sign. A blank one leaves the place unknown, unless the degrees have signs."""
    has_signs = (degrees < 0).any() or (degrees > 180).any()
    if (k := hemispheres.get(role)) is None:
        if not has_signs:
            _refuse_codes(table, role)
        return degrees
    signs = _signs(table, k, role)
    if not (signs <= 0).any():
        return degrees
    if (signs == 0).any() and not has_signs:
        signs[signs == 0] = _sign_of_o(table.heading.name_of(k), signs)
    unsigned = (degrees >= 0) & (degrees <= 180) & (abs(signs) == 1)
    return np.where(unsigned, abs(degrees) * signs, degrees if has_signs else np.nan)


def _sign_of_o(name: str, signs: np.ndarray) -> int:
    """O is the side that the column's other letters, or its name, leave over."""
    east, west = (signs > 0).any() or letters_of(name) == "eo", (signs < 0).any() or letters_of(name) == "ow"
    if east == west:
        raise InputError(f"{name!r} has O, which is east in German and west in French. Write E and W.")
    return 1 if west else -1


def may_be_negative(cells: Iterable[object], role: str) -> bool:
    """Whether any of these hemispheres is south or west."""
    return any(sign <= 0 for cell in cells for sign in _sign(label(cell), role))


def passed_over(table: Table, hemispheres: dict[str, int]) -> list[int]:
    """Columns that say south or west where the degrees have no sign, but could not be told to be hemispheres."""
    return [
        k
        for k in table.unclaimed
        if k not in hemispheres.values()
        and any(
            _holds_sides(table, k, role)
            and may_be_negative(table.heading.examples(k), role)
            and not (table.numbers(role) < 0).any()
            for role in _SIGNS
            if role in table.columns
        )
    ]


def _by_place(table: Table, role: str) -> int | None:
    """Under another name it could be a flag or a region. So it must be a letter after the degrees, or one of a pair."""
    own = _neighbours(table, role)
    other = _neighbours(table, "lon" if role == "lat" else "lat")
    if paired := [own[side] for side in own if side in other]:
        return paired[0]
    lettered = "after" in own and any(plain(cell) in [*"nsew"] for cell in table.heading.examples(own["after"]))
    return own["after"] if lettered else None


def _neighbours(table: Table, role: str) -> dict[str, int]:
    """The columns beside a position that give most of its rows a hemisphere."""
    if role not in table.columns:
        return {}
    first, last = _span(table, role)
    sides = {"after": last + 1, "before": first - 1}
    return {
        side: k
        for side, k in sides.items()
        if k in table.unclaimed
        and _holds_sides(table, k, role)
        and (placed := abs(table.numbers(role)) > 0).sum() < 2 * np.isfinite(_signs(table, k, role)[placed]).sum()
    }


def _holds_sides(table: Table, column: int, role: str) -> bool:
    if _OTHER_SUBJECTS.search(plain(table.heading.names[column])):
        return False
    words = {cell for cell in table.heading.examples(column) if cell != "0"}  # a GPS with no fix writes zeros
    return bool(words) and all(_sign(word, role) and len(_compass(word)) == 1 for word in words)


def _refuse_codes(table: Table, role: str) -> None:
    """A hemisphere may be written in some other way, such as 1 and 2, or as a minus that passes for a blank."""
    for k in table.unclaimed:
        name, cells, stem = table.heading.names[k], table.heading.examples(k), STEMS[role]
        coded = rf"{stem}(?:hem[a-z]*|{_SIDES[role]})" + "|hem(?:i[a-z]*)?" * (role == "lat")
        is_own = re.fullmatch(f"{stem}sign" + f"|{coded}" * bool(cells), letters_of(name))
        if is_own and not any(map(_compass, cells)) or _holds_codes(table, k, role) or _is_wmo_quadrant(table, k, role):
            raise InputError(f"{name!r} holds no hemisphere that windfill knows. Write N, S, E or W, or remove it.")


def _holds_codes(table: Table, column: int, role: str) -> bool:
    """Whether a column near the degrees has only signs or their codes. NS may also be a current or a cloud amount."""
    name = table.heading.names[column]
    if not is_named_for(name, role) or "unit" in letters_of(name) or column not in _around(table, role):
        return False
    cells = set(table.heading.written(column) + table.heading.examples(column))
    codes = _QUADRANT_CODES if "quadrant" in letters_of(name) else _SIDE_CODES
    return bool(cells & codes) and cells <= codes | MISSING_MARKS


def _is_wmo_quadrant(table: Table, column: int, role: str) -> bool:
    """Qc is the WMO's symbol for a ship's quadrant, but may be a quality flag. Quadrant 1 changes no sign."""
    if table.heading.names[column] != "Qc" or column not in _around(table, role):
        return False
    cells = set(map(label, table.body[column].unique())) - MISSING_MARKS
    return bool(cells - {"1"}) and cells <= _QUADRANT_CODES


def _around(table: Table, role: str) -> range:
    first, last = _span(table, role)
    return range(first - 2, last + 4)


def _span(table: Table, role: str) -> tuple[int, int]:
    """The column of degrees, and the last of it and its minutes and seconds."""
    own = table.columns[role].index
    return own, max([own, *table.heading.fractions[role]])


def is_named_for(name: str, role: str) -> bool:
    stem, side = STEMS[role], f"(?:hem(?:i[a-z]*)?|quadrant|{_SIDES[role]})(?:ind|indicator)?"
    return bool(
        re.fullmatch(
            f"(?:{stem})?{side}|(?:{side}|orient[a-z]*){stem}|{stem}(?:h|dir|direction|ref|sign|units?)",
            letters_of(name),
        )
    )


def _signs(table: Table, column: int, role: str) -> np.ndarray:
    return by_distinct(table.body[column], lambda cells: [(_sign(c, role) or [np.nan])[0] for c in cells], np.nan)


def _sign(cell: object, role: str) -> list[float]:
    """The one sign that a cell such as S, South, SH or SW gives to `role`, or none."""
    signs: list[float] = [_SIGNS[role][letter] for letter in _compass(cell) if letter in _SIGNS[role]]
    return signs if len(signs) == 1 else []


def _compass(cell: object) -> str:
    return compass_letters(re.sub(r"ern\b|hemisphere|°|deg(rees?)?_?|(?<=^[nsew])h$", "", plain(cell))) or ""
