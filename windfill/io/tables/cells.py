"""Numbers and compass points, as people write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.schema.units import Unit, parse_unit, plain

_MARKS = "na n/a nan null none m mm mq ind missing nil nd - -- --- ---- / // /// //// ///// * ** *** **** ? . #n/a"
MISSING_MARKS = frozenset(["", *_MARKS.split(), *_MARKS.upper().split(), "NaN", "None"])
_CALM = {"calm", "calme", "calma", "calmo", "clm", "c", "cal", "windstille", "still"}
_VARIABLE = {"vrb", "var", "variable", "vrbl", "v", "cv", "variavel", "umlaufend"}
_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()
_COMPASS_WORDS = {
    "(?:erly|en)$|[ .-]": "", "north|norte|noord|nord|nor": "N", "south|zuid|sued|sud|sur|sul": "S",
    "west|ouest|oeste|ovest": "W", "east|leste|este|est|oost|ost": "E",
}  # fmt: skip
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?(.*)")
_SEXAGESIMAL = re.compile(
    r"(-?)(\d+) ?[°: d-] ?(\d+(?:[.,]\d+)?) ?(?:['′:m ] ?(?:(\d+(?:[.,]\d+)?) ?(?:\"|''|′′|s)?)?)?"
)

# Marks for cells that hold no number. They are far outside any real range, and exact in float32.
UNREADABLE, CALM, VARIABLE = -(2.0**100), -(2.0**101), -(2.0**102)


def by_distinct(column: pd.Series, convert: Callable[[list[Any]], Any], missing: Any) -> np.ndarray:
    """Convert each distinct value once: long tables repeat a few."""
    codes, distinct = pd.factorize(column)
    return np.asarray(np.array([*convert(list(distinct)), missing])[codes])


def combinations(columns: list[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row's combination of values, and one row that has each."""
    key = pd.factorize(columns[0])[0] + 1
    for column in columns[1:]:
        codes, values = pd.factorize(column)
        key = pd.factorize(key * (len(values) + 1) + codes + 1)[0]
    rows = np.full(key.max(initial=0) + 1, -1)
    rows[key] = np.arange(len(key))
    return np.cumsum(rows >= 0)[key] - 1, rows[rows >= 0]


def label(cell: object) -> str:
    """A cell as trimmed text; blank where missing."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, np.ndarray):
        return str(cell)
    if cell is None or cell is pd.NaT or cell is pd.NA or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def loose_label(text: str) -> str:
    """Spreadsheets drop leading zeros and add ".0", people change case and spaces, and lists add a colon."""
    number = re.fullmatch(r"0*(\d+?)([.,]0|:)?", text)
    return number[1] if number else " ".join(text.casefold().split())


def fixes(positions: Iterable[str]) -> list[str]:
    """The cells that are not zero, which a GPS writes until it has a fix."""
    return [cell for cell in positions if re.search("[1-9]", cell)]


def numbers(column: pd.Series, role: str, unit: Unit | None, decimal: str) -> np.ndarray:
    """A column as floats in its `unit`; NaN where missing, and UNREADABLE, CALM or VARIABLE where marked."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)

    def convert(cells: list[Any]) -> list[float]:
        texts = [plain(cell).lstrip("'") if isinstance(cell, str | bytes) else cell for cell in cells]
        if role in ("elevation", "pressure"):  # the only ones large enough to have their digits grouped
            texts = _ungrouped(texts, "." if decimal == "," else ",")
        compass = _compass({text for text in texts if isinstance(text, str)}) if role == "direction" else {}
        return [compass[text] if text in compass else _number(text, role, unit) for text in texts]

    return by_distinct(column, convert, np.nan).astype(float)


def unit_in_cells(examples: list[str], role: str) -> Unit | None:
    """The unit written after the first number that has one, as in "12 kt"."""
    matches = (_NUMBER.fullmatch(plain(cell)) for cell in examples)
    return next((unit for match in matches if match and (unit := parse_unit(match[2], role))), None)


def is_missing_mark(values: np.ndarray) -> np.ndarray:
    """99, -99.9, 9999 and the like."""
    marked = ((values >= 99) & (values < 1e6)) | ((values <= -99) & (values > -1e6))
    nines = [10.0**digits - 10.0**-decimals for digits in range(2, 7) for decimals in range(4)]
    marked[marked] = np.isin(np.abs(values[marked]).round(4), np.round(nines, 4))
    return np.asarray(marked)


def _ungrouped(cells: list[Any], mark: str) -> list[Any]:
    """Without their thousands marks. Where the column also has `mark` as a decimal one, 3,250 cannot be read."""
    grouped = re.compile(rf"(?<![\d.,])[1-9]\d{{0,2}}(?:[ '’{mark}]\d{{3}})+(?!\d)")
    joined = [
        grouped.sub(lambda digits: re.sub(r"\D", "", digits[0]), cell) if isinstance(cell, str) else cell
        for cell in cells
    ]
    if not any(isinstance(cell, str) and re.search(rf"\d[{mark}]\d", cell) for cell in joined):
        return joined
    return [
        UNREADABLE if isinstance(cell, str) and cell.count(mark) > whole.count(mark) else whole
        for cell, whole in zip(cells, joined, strict=True)
    ]


def _number(text: object, role: str, unit: Unit | None) -> float:
    if not isinstance(text, str):
        return float(text) if isinstance(text, int | float | np.number) and not isinstance(text, bool) else UNREADABLE
    if text in MISSING_MARKS:
        return np.nan
    if text in _CALM or text in _VARIABLE:
        return CALM if text in _CALM else VARIABLE
    text = re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)  # an accountant's minus
    if role in ("lat", "lon"):
        return _degrees(text, "ns" if role == "lat" else "ew")
    if role == "arc":
        text = text.rstrip("'′’\"” ")
    if not (match := _NUMBER.fullmatch(text)):
        return UNREADABLE
    value, own = float(match[1].replace(",", ".")), parse_unit(match[2], role)
    if not match[2]:
        return value
    return (own.convert(value) - unit.offset) / unit.factor if own and unit else UNREADABLE


def _degrees(text: str, hemispheres: str) -> float:
    """48.5, 48,5 N, W3.2 or 48°30'15"N."""
    sign = 1
    if letter := re.search(rf"^[{hemispheres}]|[{hemispheres}]$", text):
        sign = -1 if letter[0] == hemispheres[1] else 1
        text = text.strip(letter[0] + " ")
        if text.startswith("-") and sign < 0:
            return UNREADABLE
    if (match := _NUMBER.fullmatch(text)) and match[2] in ("", "°", "deg"):
        return sign * float(match[1].replace(",", "."))
    if match := _SEXAGESIMAL.fullmatch(text):
        parts = [float((part or "0").replace(",", ".")) for part in match.groups()[1:]]
        if max(parts[1:]) <= 60:
            return sign * (-1 if match[1] else 1) * (parts[0] + parts[1] / 60 + parts[2] / 3600)
    return UNREADABLE


def is_compass_point(text: str) -> bool:
    return bool(compass_letters(plain(text)))


def compass_letters(text: str) -> str | None:
    for word, letter in _COMPASS_WORDS.items():
        text = re.sub(word, letter, text)
    return text.lower() if re.fullmatch("[nsewozl]{1,3}", text.lower()) else None


def _compass(texts: set[str]) -> dict[str, float]:
    """Degrees for the texts that are compass points, in whichever language they share."""
    letters = {text: short for text in texts if (short := compass_letters(text))}
    used = set("".join(letters.values()))
    # O is Ost or oost beside W, and ouest or oeste beside E or L.
    east, west = bool(used & set("wz")), bool(used & set("el"))
    if "o" in used and east == west:
        raise InputError(
            "the compass points use O, which is east in German and west in French. Write E and W, or degrees."
        )
    english = str.maketrans({"o": "e" if east else "w", "z": "s", "l": "e"})
    return {
        text: 22.5 * (_POINTS.index(point) or 16)
        for text, short in letters.items()
        if (point := short.translate(english)) in _POINTS
    }
