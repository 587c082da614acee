"""Files to UTF-8 text, whatever their encoding or workbook format."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from windfill.errors import InputError, notice
from windfill.io.containers import kind_of
from windfill.io.tables.workbooks import read_sheets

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
        return read_sheets(path)
    text = _as_utf8(path.read_bytes(), encoding, path.name)
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.rstrip(b"\x00\x1a")
    if b"\0" in text and text.count(0) < len(text) / 100 and not re.search(rb"[\x01-\x08]", text):
        line = 1 + text.count(b"\n", 0, text.index(0))
        raise InputError(f"line {line} holds a NUL character, as a damaged file may. Mend that line.")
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
    return unicodedata.normalize("NFC", text.replace("\ufeff", "")).encode()  # macOS may store accents apart
