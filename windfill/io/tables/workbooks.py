"""The sheets of a workbook as text, with their merged cells resolved."""

from __future__ import annotations

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from windfill.errors import InputError
from windfill.schema.vocabulary import WIND_ROLES, meaning_of

Merged = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, as row and column
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def read_sheets(path: Path) -> list[bytes]:
    """Each sheet, with tabs between its cells."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
            of_ods = _ods_merged(path)
            sheets = [
                (sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or of_ods.get(sheet.name, []))
                for sheet in map(workbook.get_sheet_by_name, workbook.sheet_names)
            ]
    except (CalamineError, ElementTree.ParseError, ValueError) as error:
        raise InputError(f"the workbook cannot be read ({error}). Save it again, or as CSV.") from error
    texts = []
    for cells, merged in sheets:
        rows, text = [[_spelt(cell) for cell in row] for row in cells], io.StringIO()
        _unmerge(rows, merged)
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
        texts.append(text.getvalue().encode())
    return texts


def _ods_merged(path: Path) -> dict[str, list[Merged]]:
    """The merged cells of each sheet of an OpenDocument file, which calamine does not give."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    sheets = ElementTree.fromstring(content).iter(f"{_ODS}table") if b"-spanned" in content else ()
    return {sheet.get(f"{_ODS}name", ""): list(_spans(sheet)) for sheet in sheets}


def _spans(sheet: ElementTree.Element) -> Iterator[Merged]:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS}number-{what}", 1))

    top = 0
    for row in sheet.iter(f"{_ODS}table-row"):
        left = 0
        for cell in row:
            height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
            if height * width > 1:
                yield (top, left), (top + height - 1, left + width - 1)
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")


def _unmerge(rows: list[list[str]], merged: list[Merged]) -> None:
    """A tall cell's value goes to each of its rows. A wide one over a row of names, such as "Gust", joins each name."""
    merged = [
        ((top, left), (min(bottom, len(rows) - 1), right))
        for (top, left), (bottom, right) in sorted(merged)
        if top < len(rows) and left < len(rows[0])  # the rows stop at the last cell that holds anything
    ]
    for (top, left), (bottom, _) in merged:
        for row in rows[top + 1 : bottom + 1]:
            row[left] = rows[top][left]
    upper_names = set()
    for (_, left), (bottom, right) in merged:
        group, below = rows[bottom][left], rows[bottom + 1] if bottom + 1 < len(rows) else []
        parts = below[left : right + 1]
        if right > left and _is_group(group, parts) and not any(re.match(r"[-+]?[\d.:]+$", cell) for cell in below):
            below[left : right + 1] = [part if _stands_alone(part) else f"{group} {part}" for part in parts]
            rows[bottom][left] = ""
            upper_names.add(bottom)
    for k in sorted(upper_names):
        for column, (upper, lower) in enumerate(zip(rows[k], rows[k + 1], strict=True)):
            if upper == lower or not _stands_alone(lower):
                rows[k][column], rows[k + 1][column] = "", upper if upper == lower else f"{upper} {lower}".strip()


def _is_group(text: str, parts: list[str]) -> bool:
    """Whether a wide cell is a name shared by the columns below, and not the sheet's title."""
    is_name = len(re.sub(r"[(\[].*", "", text).split()) <= 4 and bool(re.search(r"[^\W\d]", text)) and ":" not in text
    alone = [_stands_alone(part) for part in parts]
    return is_name and len(parts) > 1 and all(parts) and (all(alone) or not any(alone))


def _stands_alone(name: str) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and meaning.role not in (*WIND_ROLES, "minute")  # "Min" is as likely the least


def _spelt(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(timespec="seconds")  # serial dates fall just short
    if isinstance(cell, datetime.time):
        cell = datetime.timedelta(
            hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond
        )
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).replace("\n", " ")
