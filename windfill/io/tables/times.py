"""Dates and times of day, as people write them, to UTC. A date order is never guessed."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.schema.units import plain

DATE_ORDERS = ("dmy", "mdy", "ymd")
NAT = np.datetime64("NaT", "ns")
# Hours east of UTC. Abbreviations with two meanings, such as CST, IST and BST, are left out.
_ZONES = {
    "z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3,
    "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "hst": -10,
    "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mei|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic",
)  # fmt: skip
_ZONE = r"(?P<zone>(?:z|utc|gmt)? ?[+-]\d{1,2}(?::?\d\d)?(?: [a-z]{3,4})?|[a-z]{1,4})"
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?:(?:[:h]|\.(?=\d\d(?!\d)))(?P<minute>\d\d)?(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?P<packed>\d\d(?:\d\d)?))?"
    rf" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?:uhr)? ?{_ZONE}?"
)
_DATE = re.compile(
    r"(?:[a-z]+[.,]* (?=\d+\W+[a-z]|[a-z]|\d+[-/.]))?"  # a weekday
    r"(?P<a>\d{1,4}|[a-z]{3,})(?:st|nd|rd|th)?(?P<mark>[-/., 年]*)(?:de )?"
    r"(?P<b>(?<!\d)\d{1,2}|[a-z]{3,})(?:st|nd|rd|th)?[-/., 月]*(?:de )?"
    r"(?P<c>(?<!\d)(?:\d{4}|\d{1,2}))(?!\d)[.日]?(?:(?: at |[t_ ,:-]+)(?P<clock>\d.*)| ?(?:z|utc))?"
)
_DIGITS = re.compile(r"(?P<a>(?:18|19|20)\d\d)_?(?P<b>\d\d)_?(?P<c>\d\d)[t_ :-]?(?P<clock>\d.*)?")
_FRACTION = re.compile(r"0?[.,]\d+")
_CLOCK_TOO_SOON = re.compile(  # "13:00 15/03/2024", and C's "Fri Mar 15 13:00:00 2024"
    rf"((?:[a-z]+ ){{1,2}}\d\d? )?(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?(?: ?{_ZONE})??),? ((?(1)\d{{4}}|\w+\W+\w+\W+\d+))"
)
_PERIOD = re.compile(r"(?:^|[ t])(\d\d?)[:.]?(\d\d)? ?- ?(\d\d?)[:.]?(\d\d)?$")
_UNIX = re.compile(r"[1-9]\d{8,9}(\.\d+)?|1\d{12}")  # seconds or milliseconds since 1970
_LONGEST_STAMP = 80
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


@dataclass(frozen=True)
class TimeOptions:
    """What the user has settled by hand."""

    date_order: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"Unknown date order {self.date_order!r}. Use {', '.join(DATE_ORDERS)}.")
        if self.timezone is not None and parse_zone(self.timezone) is None:
            raise InputError(
                f"Unknown time zone {self.timezone!r}. Use a name such as Europe/Paris, or an offset such as +01:00."
            )


def parse_zone(text: str) -> datetime.tzinfo | None:
    """A zone from its IANA name, an offset or an unambiguous abbreviation."""
    if (hours := _offset_hours(plain(text))) is not None:
        return datetime.timezone(datetime.timedelta(hours=hours))
    name = _zone_names().get(plain(text)) if "/" in text else text.strip()
    try:
        return zoneinfo.ZoneInfo(name) if name and re.fullmatch(r"[\w/+-]{1,60}", name) else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()}


def looks_like_date(text: str) -> bool:
    return any(
        _date(parts, order) is not None for parts in [_date_parts(plain(text))] if parts for order in DATE_ORDERS
    )


def is_clock(cell: Any) -> bool:
    text = plain(_text(cell))
    return bool(_CLOCK.fullmatch(text) or _FRACTION.fullmatch(text))


def parse_stamps(cells: list[Any], options: TimeOptions) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's date and time as written, and its own offset from UTC in hours. NaT and NaN where there is none."""
    texts = [_text(cell) for cell in cells]
    if (fast := _plain_iso(texts)) is not None:
        return fast
    texts = [re.sub(r"^(\d{8,})[.,]0$", r"\1", plain(text)) for text in texts]  # whole numbers, saved as floats
    _refuse_periods(texts)
    texts = _with_centuries(texts, options)
    parts = [_date_parts(text) for text in texts]
    if unix := _are_unix_times(texts, options):
        parts = [None if _UNIX.fullmatch(text) else part for text, part in zip(texts, parts, strict=True)]
    order = _date_order([part for part in parts if part], options.date_order)
    stamps, offsets = np.full(len(texts), NAT), np.full(len(texts), np.nan)
    for k, (text, part) in enumerate(zip(texts, parts, strict=True)):
        if part and (date := _date(part, order)) is not None:
            seconds, offsets[k] = _clock(part["clock"] or "0", options)
            stamps[k] = np.datetime64(date, "ns") + duration(seconds)
        elif unix and _UNIX.fullmatch(text):
            stamps[k], offsets[k] = (
                np.datetime64(0, "ns") + duration(float(text) / (1000 if len(text.split(".")[0]) > 10 else 1)),
                0,
            )
        elif re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):  # a spreadsheet's days
            stamps[k] = np.datetime64("1899-12-30", "ns") + duration(float(text.replace(",", ".")) * 86400)
    return stamps, offsets


def parse_clocks(cells: list[Any], options: TimeOptions, form: str) -> tuple[np.ndarray, np.ndarray]:
    """Seconds after midnight, and offsets from UTC in hours.

    In the `form` "hour", 13.5 is 13:30; in "time", 13.30 is; in "packed", 30 is 00:30 whatever the other cells.
    """
    texts = [plain(_text(cell)) for cell in cells]
    _refuse_periods(texts)
    decimal = all(re.fullmatch(r"\d{0,2}([.,]\d+)?", text) for text in texts) and not all(map(str.isdigit, texts))
    if decimal and all(texts):
        values = np.array([float(text.replace(",", ".")) for text in texts])
        if form == "hour" or values.max() < 1:  # or else a spreadsheet's fractions of a day
            seconds = values * (3600 if form == "hour" else 86400)
            return np.where(seconds <= 86400, seconds, np.nan), np.full(len(texts), np.nan)
    digits = [text for text in texts if text.isdigit()]
    if digits and (form == "packed" or any(len(text) > 2 or int(text) > 24 for text in digits)):
        width = 6 if max(map(len, digits)) > 4 else 4  # spreadsheets drop the leading zeros
        texts = [text.zfill(width) if text.isdigit() else text for text in texts]
    seconds, offsets = np.array([_clock(text, options) for text in texts]).reshape(-1, 2).T
    misfits = [text for text, value in zip(texts, seconds, strict=True) if text.isdigit() and np.isnan(value)]
    if len(misfits) > max(2, len(digits) / 4):  # then those that do fit are wrong too
        example = misfits[0].lstrip("0")
        raise InputError(
            f"times such as {example} are not HHMM, and may count minutes or seconds. Write them as 13:00."
        )
    return seconds, offsets


def duration(seconds: Any) -> Any:
    """Whole seconds as timedelta64; NaN becomes NaT."""
    return np.round(np.asarray(seconds, float)).astype("m8[s]").astype("m8[ns]")


def to_utc(stamps: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """Local times in UTC. Those that a change of clocks skips or repeats become NaT."""
    local = pd.DatetimeIndex(stamps).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return np.asarray(local.tz_convert(None).to_numpy("M8[ns]"))


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    if isinstance(cell, datetime.timedelta):
        return "{:02.0f}:{:02.0f}:{:02.0f}".format(*divmod(cell.total_seconds() // 60, 60), cell.total_seconds() % 60)
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip().lstrip("'")


def _plain_iso(texts: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
    """A short cut for the commonest spelling, which may have millions of distinct values."""
    bare = [text.removesuffix("Z").removesuffix("+00:00") for text in texts]
    if not all(map(_ISO.fullmatch, bare)) or not all("1700" < text < "2200" for text in bare):
        return None
    try:
        stamps = np.array(bare, "M8[ns]")
    except ValueError:
        return None
    return stamps, np.array([np.nan if len(a) == len(b) else 0 for a, b in zip(texts, bare, strict=True)])


def _with_centuries(texts: list[str], options: TimeOptions) -> list[str]:
    """Ten digits may be YYMMDDHHMM as well as YYYYMMDDHH or seconds since 1970."""
    short = re.compile(r"\d\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d")
    if not texts or not all(map(short.fullmatch, texts)) or all(map(looks_like_date, texts)):
        return texts
    if options.date_order != "ymd":
        raise InputError(f"times such as {texts[0]} may be YYMMDDHHMM. If they are, say --date-order ymd.")
    return [f"{full_year(int(text[:2]))}{text[2:]}" for text in texts]


def _are_unix_times(texts: list[str], options: TimeOptions) -> bool:
    """From 2027 on, some Unix times also read as YYYYMMDDHH, so the column as a whole decides."""
    numbers = [text for text in texts if _UNIX.fullmatch(text)]
    hours = [text for text in numbers if len(text) <= 10 and looks_like_date(text) and text[8:].zfill(2) <= "24"]
    by_chance = len(hours) < 3 and options.date_order is None and all(text < "1890" for text in hours)
    return by_chance or len(hours) < len(numbers) / 2


def _refuse_periods(texts: list[str]) -> None:
    """The end of "12:00-13:00" would pass for an offset from UTC. But an offset does not keep step with the clock."""
    spans = {match.groups("0") for text in texts if ":" in text or len(text) < 10 if (match := _PERIOD.search(text))}
    lengths = {(60 * (int(c) - int(a)) + int(d) - int(b)) % 1440 for a, b, c, d in spans}
    if len(spans) > 1 and len(lengths) == 1 and min(lengths) <= 6 * 60:
        example = next(filter(_PERIOD.search, texts))
        raise InputError(f"times such as {example} are periods. Keep only their starts, or only their ends.")


def _date_parts(text: str) -> dict[str, Any] | None:
    if len(text) > _LONGEST_STAMP:  # the patterns would take minutes over a long word
        return None
    if early := _CLOCK_TOO_SOON.fullmatch(text):
        text = early.expand(r"\1\4 \2")
    match = _DIGITS.fullmatch(text) or _DATE.fullmatch(text)
    return match and match.groupdict()


def _date(parts: dict[str, Any], order: str) -> datetime.date | None:
    a, b, c = parts["a"], parts["b"], parts["c"]
    if a.isalpha():
        order = "mdy"
    elif len(a) == 4:
        order = "ymd"
    elif b.isalpha():
        order = "ymd" if order == "ymd" and len(c) < 4 else "dmy"
    elif order == "ymd" and len(c) == 4:
        return None
    year, month, day = ((a, b, c)[order.index(letter)] for letter in "ymd")
    if month.isalpha():
        month = month_number(month)
    try:
        date = datetime.date(full_year(int(year)) if len(year) == 2 else int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1700 < date.year < 2200 else None


def month_number(name: str) -> int:
    """0 for a word that is no month."""
    return next((k + 1 for k, starts in enumerate(_MONTHS) if re.match(starts, name)), 0)


def full_year(year: Any) -> Any:
    """Two-digit years are 1950 to 2049."""
    return year + (year < 100) * 1900 + (year < 50) * 100


def _date_order(dates: list[dict[str, Any]], chosen: str | None) -> str:
    """The only order in which the dates all exist."""
    if chosen:
        return chosen
    _refuse_year_first(dates)
    distinct = {(p["a"], p["b"], p["c"]): p for p in dates if p["a"].isdigit() and p["b"].isdigit() and len(p["a"]) < 4}
    open_to_doubt = [parts for parts in distinct.values() if any(_date(parts, order) for order in DATE_ORDERS)]
    readings = {order: tuple(_date(parts, order) for parts in open_to_doubt) for order in DATE_ORDERS}
    possible = {order: reading for order, reading in readings.items() if None not in reading}
    if "dmy" in possible and all(parts["mark"].startswith(".") for parts in open_to_doubt):
        return "dmy"  # nobody puts the month first with dots
    if len(set(possible.values())) == 1:
        return next(iter(possible))
    example = next((p for p in open_to_doubt if p["a"] != p["b"]), open_to_doubt[0])
    shown = example["mark"].join(example[part] for part in "abc")
    fault = "can be read in more than one order" if possible else "are not all in one order"
    raise InputError(
        f"dates such as {shown} {fault}. Say which with --date-order {' or '.join(possible or DATE_ORDERS)}."
    )


def _refuse_year_first(dates: list[dict[str, Any]]) -> None:
    """15.03.24 and 15-Mar-24 are day first by custom, which is not trusted if it gives more years than days."""
    short = [p for p in dates if len(p["a"]) == len(p["c"]) == 2 and (p["b"].isalpha() or p["mark"].startswith("."))]
    if len({p["c"] for p in short}) > len({p["a"] for p in short}) and all(_date(p, "ymd") for p in short):
        shown = short[0]["mark"].join(short[0][part] for part in "abc")
        raise InputError(f"dates such as {shown} may begin with the year. Say which with --date-order dmy or ymd.")


def _clock(text: str, options: TimeOptions) -> tuple[float, float]:
    match = _CLOCK.fullmatch(re.sub(r"^(\d\d)([ _-])(\d\d)(?:\2(\d\d))?(?![\d:])", _with_colons, text))
    if not match:
        return np.nan, np.nan
    packed = match["packed"] or ""
    hour, minute = int(match["hour"]), int(match["minute"] or packed[:2] or 0)
    second = float((match["second"] or packed[2:] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = _offset_hours(match["zone"]) if match["zone"] else np.nan
    if offset is None and options.timezone is None:
        raise InputError(f"the time zone in {text!r} is unknown, or has several meanings. Name it with --timezone.")
    seconds = 3600 * hour + 60 * minute + second
    return (seconds if seconds <= 86400 and minute < 60 and second < 61 else np.nan), (
        np.nan if offset is None else offset
    )


def _with_colons(clock: re.Match[str]) -> str:
    return clock[0].replace(clock[2], ":")


def _offset_hours(text: str) -> float | None:
    if match := re.fullmatch(r"(?:z|utc|gmt)? ?([+-]?)(\d{1,2})(?::?(\d\d)|(\.\d+))?(?: [a-z]{3,4})?", text):
        hours = int(match[2]) + int(match[3] or 0) / 60 + float(match[4] or 0)
        return None if hours > 14 else -hours if match[1] == "-" else hours
    return _ZONES.get(text)
