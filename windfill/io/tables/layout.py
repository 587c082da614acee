"""Finds a text table's header, separator and decimal mark, and reads its body."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import pandas as pd

from windfill.errors import InputError, notice
from windfill.io.tables.arc_minutes import fraction_columns
from windfill.io.tables.cells import MISSING_MARKS, label
from windfill.io.tables.providers import key, provider_of
from windfill.schema.units import parse_unit

_SPACES, WIDE_SPACES = r"\s+", r"\s{2,}"
_SEPARATORS = (",", ";", "\t", "|", _SPACES, WIDE_SPACES)
NAMES_A_WIND = 1000  # the score of a header that does
_MOST_TITLE_LINES = 500
_FOOT_BYTES = 20_000
_HEAD_BYTES = 1_000_000
# A number, date or angle, perhaps with a short unit. "0.1 m/s" is a unit alone.
_NUMBER = re.compile(r"(?!0\.1 ?[a-z])[-+\u2212]?[.,]?\d[\d.,:/ TZ+eE°'\"′″-]*([NSEW]|k[a-z/]{1,4}|m/s|mph|UTC)?")


@dataclass(frozen=True)
class Heading:
    """All that a table says about itself."""

    names: list[str]
    units: list[str]  # what the rows between the names and the data say of each column
    titles: list[str] = field(default_factory=list)  # the lines above, and any notes below the names or the data
    sample: list[list[str]] = field(default_factory=list)  # the first rows of data
    separator: str = ","
    first_row: int = 0  # counted from 0, in lines
    footer_bytes: int = 0
    later: dict[int, list[str]] = field(default_factory=dict)  # the first values of columns that have none in `sample`

    @cached_property
    def fractions(self) -> dict[str, list[int]]:
        """The columns named as the minutes and seconds of lat, and of lon."""
        return fraction_columns(self.names)

    @cached_property
    def decimal_mark(self) -> str:
        """The mark that most of the sample's numbers use."""
        cells = [cell for row in self.sample for cell in row]
        commas, points = (sum(bool(re.fullmatch(rf"[-+]?\d*[{mark}]\d+", cell)) for cell in cells) for mark in ",.")
        return "," if commas > points else "."

    def name_of(self, column: int) -> str:
        """What messages and `--column` call it."""
        return self.names[column] or f"column {column + 1}"

    def written(self, column: int) -> list[str]:
        """A column's cells in the first rows, less the blank ones."""
        return [row[column] for row in self.sample if column < len(row) and row[column]]

    def examples(self, column: int) -> list[str]:
        """A column's first values, which are no marks for a missing one."""
        return [cell for cell in self.written(column) if cell not in MISSING_MARKS] or self.later.get(column, [])


def find_heading(text: bytes, score: Callable[[list[str]], int]) -> Heading | None:
    """The line that `score` likes best, of those that rows of data follow."""
    lines = _unbroken(text[:_HEAD_BYTES].decode(errors="ignore")).split("\n")[: _MOST_TITLE_LINES + 200]
    best, best_score = None, 0
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if best and best_score >= NAMES_A_WIND and number >= best.first_row:
            break
        for separator in _SEPARATORS:
            names = _names(line, separator)
            if len(names) < 2 or is_data(names) or (points := score(names)) <= best_score:
                continue
            if heading := _heading_at(lines, number, names, separator):
                best, best_score = heading, points
    return best and _with_footer(text, best)


def sample_of(body: pd.DataFrame) -> list[list[str]]:
    return [[label(cell) for cell in row] for row in body.head(100).to_numpy(object)]


def with_later_examples(heading: Heading, body: pd.DataFrame) -> Heading:
    """A logger may fill a column only after its first days, and a merged table only for its last stations."""
    blank = [k for k in range(len(heading.names)) if not heading.examples(k)]
    filled = {k: body[k].dropna() for k in blank}
    later = {k: [label(cell) for cell in cells[~cells.isin(MISSING_MARKS)].iloc[:100]] for k, cells in filled.items()}
    return replace(heading, later={k: list(filter(None, cells)) for k, cells in later.items() if any(cells)})


def read_body(text: bytes, heading: Heading, as_text: set[int]) -> pd.DataFrame:
    """The data, with columns by position and rows by line number. Columns `as_text` keep their spelling."""
    start = 0
    for _ in range(heading.first_row):
        start = text.index(b"\n", start) + 1
    body, width, spaced = (
        _without_comments(text[start : len(text) - heading.footer_bytes], heading),
        len(heading.names),
        heading.separator in (_SPACES, WIDE_SPACES),
    )
    last = body[body.rfind(b"\n") + 1 :]
    if last.strip() and len(split(last.decode(), heading.separator)) < min(map(len, heading.sample[:-1] or [[]])):
        notice("The last line is cut short, and is left out.")
        body = body[: -len(last)]
    as_text = as_text | {width} | ({_fewest_values(heading.names) - 1} if spaced else set())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=heading.separator,
                engine="python" if heading.separator == WIDE_SPACES else "c",
                names=range(max(width + 1, *map(len, heading.sample))),
                index_col=False,
                dtype=dict.fromkeys(as_text, object) | {width: "category"},
                keep_default_na=False,
                na_values={k: [""] if k in as_text else MISSING_MARKS for k in range(width + 1)},
                decimal=heading.decimal_mark if heading.separator != "," else ".",
                skipinitialspace=heading.separator != "\t",
                skip_blank_lines=False,
            )
        _check_integers(frame, as_text)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        place = re.search(r"(?:line|row) (\d+)", str(error))
        fault = "a quotation mark is never closed" if "EOF" in str(error) else "there are more values than column names"
        raise InputError(
            f"near line {heading.first_row + int(place[1] if place else 1)}, {fault}. Mend that line."
        ) from error
    except OverflowError as error:
        line = heading.first_row + 1 + re.split(rb"\d{300}", body, maxsplit=1)[0].count(b"\n")
        raise InputError(f"line {line} has a number with hundreds of digits. Mend that line.") from error
    frame.index += heading.first_row + 1
    if b'"' in body and len(frame) < body.count(b"\n") + (not body.endswith(b"\n")):
        _check_quotes(body, heading)
    elif not spaced and width > 3 and frame[width - 1].hasnans:
        _name_short_rows(body, heading)
    # Remarks beside the table, past an empty column, may hold anything.
    if not any(not name and not heading.written(k) for k, name in enumerate(heading.names[1:-1], 1)):
        _check_widths(frame, width, _fewest_values(heading.names) if spaced else None)
    return frame


def split(line: str, separator: str) -> list[str]:
    """One line's cells, trimmed and unquoted."""
    if separator == WIDE_SPACES:
        return re.split(separator, line.strip())
    if separator == _SPACES:
        line, separator = " ".join(line.split()), " "
    try:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"), [])
        ]
    except csv.Error:
        return []


def _unbroken(text: str) -> str:
    """With line breaks inside quoted cells moved to the row's end, which keeps the line numbers."""

    def mend(row: re.Match[str]) -> str:
        return row[0].replace("\n", " ") + "\n" * row[0].count("\n")

    return re.sub(r'(?m)^(?:(?<![^,;\t\n])"(?:[^"]|""){0,500}+"(?![^,;\t\n])|.)*', mend, text) if '"' in text else text


def _names(line: str, separator: str) -> list[str]:
    names = split(
        re.sub(r"^\s*(#+|%+|//)(?=\s*[\w\"])(?!\s*[,;\t|])", "", line, count=1) if line.strip() else line, separator
    )
    if separator == _SPACES:  # "speed (m/s)" is one name
        names = (
            re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", " ".join(names))
            if re.search(r"\w [(\[]", line) and names and not names[0].startswith(("(", "["))
            else names
        )
    return names


def is_data(cells: list[str]) -> bool:
    """Whether a row holds values, and not names or units."""
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= min(
        2, len(cells) - 1, max(sum(map(bool, cells)) - 2, 1)
    )


def _heading_at(lines: list[str], number: int, names: list[str], separator: str) -> Heading | None:
    def below() -> Iterator[tuple[int, list[str]]]:
        return ((k, cells) for k in range(number + 1, len(lines)) if any(cells := split(lines[k], separator)))

    titles, between = lines[:number], []
    for first_row, cells in below():
        row = _names(lines[first_row], separator)
        is_sentence = not any(cells[1:]) and bool(re.match(r"[^\W\d]+ [^\W\d]", row[0] if row else ""))
        is_note = is_sentence or _is_labelled(row, len(names))
        if is_data(cells) and not is_note and not _is_comment(lines[first_row].encode(), names, separator):
            break
        if is_note or (separator in (_SPACES, WIDE_SPACES) and len(row) != len(names)):
            titles.append(lines[first_row])
        else:
            between.append(row)
        if len(between) + len(titles) - number > 6:
            return None
    else:
        return None
    above = _names(lines[number - 1], separator) if number else []
    if len(above) == len(names) and any(parse_unit(cell, "speed") for cell in above) and not _is_labelled(above, 0):
        between.append(above)
    sample = [row for k, row in below() if k >= first_row and is_data(row)][:100]
    if separator in (_SPACES, WIDE_SPACES):
        clock = [
            k for k in range(1, len(cells)) if re.fullmatch(r"\d+\W\d+\W\d+ \d+:\d+\S*", " ".join(cells[k - 1 : k + 1]))
        ]
        if clock and len(cells) == len(names) + 1:  # one name over a date and its time of day
            names = [*names[: clock[0] - 1], "date", names[clock[0] - 1], *names[clock[0] :]]
            between = [[*row[: clock[0]], "", *row[clock[0] :]] for row in between]
        if not _fewest_values(names) <= len(cells) <= len(names):
            return None
        between = [row for row in between if len(row) == len(names)]
    elif len(cells) < len(names) / 2:
        return None
    units = [" ".join(row[k] for row in between if k < len(row)).strip() for k in range(len(names))]
    return Heading(names, units, titles, sample, separator, first_row)


def _with_footer(text: bytes, heading: Heading) -> Heading:
    """With the notes below the last row, such as a legend, among the titles."""
    lines, width = text[-_FOOT_BYTES:].split(b"\n")[1:], len(heading.names)
    start = len(lines)
    for k in reversed(range(len(lines))):
        line = lines[k].decode(errors="ignore")
        filled = [cell for cell in split(line, heading.separator) if cell]
        wordy = 0 < len(filled) < width and not any(re.search(r"^[-+.]?\d", cell) for cell in filled)
        wordy |= len(filled) == 1 and bool(re.fullmatch(r"\d+ [^\W\d]{4}\D*", filled[0]))  # "12 rows selected"
        if wordy or _is_labelled(filled, width) or _is_comment(line.encode(), heading.names, heading.separator):
            start = k
        elif len(filled) > 2 or (filled and not (filled[0][0].isalpha() and width > 4 and " " in filled[0])):
            break  # it may be a report
    footer = b"\n".join(lines[start:])
    if footer.count(b'"') % 2 or text.count(b"\n", 0, len(text) - len(footer)) <= heading.first_row:
        return heading  # the end of a quoted cell, or all that there is
    notes = footer.decode().split("\n") if footer else []
    rows = [split(line, heading.separator) for line in notes]
    sample = [row for row in heading.sample if row not in rows] or heading.sample
    return replace(heading, titles=[*heading.titles, *notes], sample=sample, footer_bytes=len(footer))


def _is_labelled(cells: list[str], width: int) -> bool:
    """Whether a line is a note such as "Latitude: 48.5". A station may be called LAT, or "Paris: Orly"."""
    first, *others = [cell for cell in cells if cell] or [""]
    if re.fullmatch(r"[^\W\d].*[:=]|(latitude|longitude|elevation|altitude)( ?[(\[].*)?", first, re.I):
        return bool(others) and (first[-1] in ":=" or any(re.search(r"\d", cell) for cell in others))
    if first.lower() in ("lat", "lon") and len(cells) != width:
        return True
    return bool(re.match(r"[^\W\d][^:=]*(:\s|=)", first)) and not (others and is_data(cells))


def _is_comment(line: bytes, names: list[str], separator: str) -> bool:
    """A station may be called #1, so a comment must also be unlike a row."""
    if not line.lstrip().startswith(b"#"):
        return False
    cells = split(line.decode(), separator)
    return len(cells) != len(names) or not is_data(cells) or cells[0] == "#" or cells[0].startswith("# ")


def _without_comments(body: bytes, heading: Heading) -> bytes:
    if b"#" not in body:
        return body
    return re.sub(
        rb"(?m)^[ \t]*#.*$",
        lambda line: b"" if _is_comment(line[0], heading.names, heading.separator) else line[0],
        body,
    )


def _check_integers(frame: pd.DataFrame, as_text: set[int]) -> None:
    """pandas 2 raises OverflowError for an integer that no float holds. pandas 3 keeps it, so raise the same."""
    for k in frame.columns[frame.dtypes.eq("object")].difference(list(as_text)):
        for cell in frame[k].unique():
            if isinstance(cell, int):
                float(cell)


def _check_quotes(body: bytes, heading: Heading) -> None:
    """A cell may run over several lines. One that runs over a whole row has a stray quotation mark."""
    for number, (line, below) in enumerate(pairwise(body.split(b"\n")), heading.first_row + 1):
        if line.count(b'"') % 2 and not below.count(b'"') % 2:
            cells = split(below.decode(), heading.separator)
            if len(cells) == len(heading.sample[0]) and is_data(cells) and _is_open(line.decode(), heading.separator):
                raise InputError(f"line {number} has a quotation mark that is never closed. Mend that line.")


def _is_open(line: str, separator: str) -> bool:
    """Whether a line's last cell begins with a quotation mark and does not end."""
    return bool(re.search(rf'(^|{separator if len(separator) > 1 else re.escape(separator)}) *"([^"]|"")*$', line))


def _fewest_values(names: list[str]) -> int:
    """How many values a row between spaces needs, for each to be under the right name."""
    provider = provider_of(names)
    if not provider.rows_end_early:
        return len(names)
    return 1 + max(k for k, name in enumerate(names) if key(name) in provider.signature)


def _name_short_rows(body: bytes, heading: Heading) -> None:
    """Some programs leave out a row's last blanks. But so does a row that has lost a value, and shifted the rest."""
    mark = heading.separator.encode()
    whole = max(k for k, name in enumerate(heading.names) if name)
    marks = body.translate(None, bytes(set(range(256)) - {*mark, *b"\n"})).replace(mark * whole, b"=")
    if short := list(re.finditer(rb"\n[^=\n]{2,}$", b"\n" + marks, re.M)):
        line = heading.first_row + 1 + marks.count(b"\n", 0, short[0].start())
        notice(
            f"Lines with fewer values than column names: {len(short):,} (first at line {line}). "
            "Their last columns are taken as blank; check that they lack no earlier one."
        )


def _check_widths(frame: pd.DataFrame, width: int, fewest: int | None) -> None:
    """A row with too many values, or too few between spaces, would put them under the wrong names."""
    surplus = frame.iloc[:, width:].dropna(how="all").astype(object)
    surplus = surplus[
        surplus.map(
            lambda cell: isinstance(cell, str) and bool(cell.strip()) or isinstance(cell, int | float) and cell == cell
        ).any(axis=1)
    ]
    if len(surplus):
        raise InputError(
            f"line {surplus.index[0]} has more values than there are column names. "
            "Quote any text or number with the separator in it."
        )
    if fewest and (short := frame[fewest - 1].isna() & frame[1].notna()).any():
        raise InputError(
            f"line {short.idxmax()} has fewer values than there are column names. "
            "Mark the missing ones, with NA for example."
        )
