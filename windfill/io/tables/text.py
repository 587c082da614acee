"""Files to UTF-8 text, whatever their encoding or workbook format."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
from pathlib import Path

from windfill.errors import InputError, notice
from windfill.io.containers import kind_of

MAX_TEXT_BYTES = 4 * 10**9
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig",
}  # fmt: skip


def read_texts(path: Path, encoding: str | None) -> list[bytes]:
    """The file's text, or each sheet of a workbook as CSV. Lines end in a line feed."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_TEXT_BYTES // 10**9} GB. Split it, or convert it to netCDF."
        )
    if kind_of(path) == "workbook":
        return _sheets(path)
    text = _as_utf8(path.read_bytes(), encoding, path.name)
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.rstrip(b"\x00\x1a")
    if b"\0" in text:
        raise InputError("it is not a text table, a workbook or netCDF. Is it damaged?")
    return [text]


def _as_utf8(raw: bytes, encoding: str | None, name: str) -> bytes:
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-be" if raw[0:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    if encoding is None and raw.isascii():
        return raw
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"it is not text in {encoding} ({error}). Name its encoding with --encoding.") from error
        text = raw.decode("utf-8", "replace")
        faults = text.count("\ufffd")
        if len(raw) - len(text) > faults:  # more good characters of several bytes than bad bytes
            notice(f"{name} has {faults} bytes that are not UTF-8. They are replaced.")
        else:
            notice(f"{name} is not UTF-8, and is read as Windows-1252. If names look wrong, give --encoding.")
            text = raw.decode("cp1252", "replace")
    return text.replace("\ufeff", "").encode()


def _sheets(path: Path) -> list[bytes]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            workbook = CalamineWorkbook.from_filelike(file)
            sheets = [
                workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names
            ]
    except CalamineError as error:
        raise InputError(f"the workbook cannot be read ({error}). Save it again, or as CSV.") from error
    texts = []
    for rows in sheets:
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows([_spelt(cell) for cell in row] for row in rows)
        texts.append(text.getvalue().encode())
    return texts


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
