"""What the vocabulary cannot know about some providers' tables: terse names, unwritten units and local rules.

A new provider is an entry in `PROVIDERS` and a sample in tests/test_providers.py. Columns are named by their `key`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field

from windfill.schema.units import plain


@dataclass(frozen=True)
class Holds:
    """What a column holds: one of `columns.ROLES`, and its unit for files that state none."""

    role: str
    unit: str = ""


@dataclass(frozen=True)
class Quality:
    """A column of quality codes, and those codes that mark the row's wind as suspect or wrong."""

    column: str
    rejected: Set[str]


@dataclass(frozen=True)
class FormerZone:
    """The zone of the times written before a date."""

    timezone: str
    before: str  # ISO 8601


@dataclass(frozen=True)
class Provider:
    """One form of table. What a file or the user says of units, zones and dates overrides this."""

    name: str
    signature: Set[str]  # a table is this provider's if it has all these columns
    columns: Mapping[str, Holds] = field(default_factory=dict)
    decoys: Set[str] = frozenset()  # columns that are not what their names suggest
    packed: Mapping[str, str] = field(default_factory=dict)  # a column's pattern, whose named groups become columns
    rows_end_early: bool = False  # rows between spaces may lack columns that come after the signature's
    zero_is_variable: bool = False  # north is 360, and 0 with a speed has no direction
    quality: tuple[Quality, ...] = ()
    timezone: str | None = None  # as for --timezone
    former_zone: FormerZone | None = None
    date_order: str | None = None  # as for --date-order
    local_stations: str | None = None  # a pattern for the ids of stations whose times are local, in a zone not given


DIRECTION, SPEED_M_S, SPEED_KM_H = Holds("direction"), Holds("speed", "m/s"), Holds("speed", "km/h")
CELSIUS, FAHRENHEIT, ELEVATION_M = Holds("temperature", "C"), Holds("temperature", "F"), Holds("elevation", "m")

# Direction, its quality, type (C calm, V variable), speed, its quality. Qualities 2, 3, 6 and 7 are suspect or wrong.
# A calm may have no speed, and then its type stands for one.
_ISD_WIND = (
    r"^(?:(?P<isd_direction>\d{3})(?=,[^2367],[^V])|\d{3}),.,(?:.,)??(?P<isd_speed>C(?=,9999)|\d{4})(?:,9999)?,[^2367]$"
)
# GHCNh keeps those digits, and has a letter for each of its own checks. Those that mean good in ISD are left out.
_GHCNH_FAILED = frozenset("2367LoFDdWKTSVwNEH")
_GHCNH_QUALITY = tuple(Quality(f"wind_{part}_quality_code", _GHCNH_FAILED) for part in ("speed", "direction"))
__test__ = {
    "_ISD_WIND": """
    >>> import re
    >>> [re.match(_ISD_WIND, cell).groups() for cell in ("270,1,N,0051,1", "270,3,N,0051,1", "270,1,V,0051,1")]
    [('270', '0051'), (None, '0051'), (None, '0051')]
    >>> print(re.match(_ISD_WIND, "270,1,N,0051,3"))
    None
    """
}

PROVIDERS = (
    Provider("NOAA Aviation Weather Center", {"wind_dir_degrees", "wind_speed_kt", "raw_text"}, zero_is_variable=True),
    Provider(
        "Iowa Environmental Mesonet, in knots",
        {"sknt"},
        {"sknt": Holds("speed", "knots"), "tmpf": FAHRENHEIT, "tmpc": CELSIUS},
        decoys={"alti"},
    ),
    Provider(
        "Iowa Environmental Mesonet, in mph",
        {"valid", "sped", "drct"},
        {"sped": Holds("speed", "mph"), "tmpf": FAHRENHEIT},
        decoys={"alti"},
    ),
    Provider(
        "NOAA ISD",
        {"wnd"},
        {"isd_direction": DIRECTION, "isd_speed": Holds("speed", "0.1 m/s"), "elevation": ELEVATION_M},
        decoys={"wnd"},
        packed={"wnd": _ISD_WIND},
    ),
    Provider(
        "NOAA GHCNh",
        {"wind_speed_measurement_code"},
        {"wind_speed": SPEED_M_S, "elevation": ELEVATION_M},
        quality=_GHCNH_QUALITY,
    ),
    Provider("NOAA GHCNh, some columns", {"wind_speed", "wind_speed_quality_code"}, quality=_GHCNH_QUALITY),
    Provider("NOAA NDBC, before 2007", {"wd", "wspd", "gst", "wvht"}, {"wspd": SPEED_M_S}, rows_end_early=True),
    Provider("NOAA NDBC", {"wdir", "wspd", "gst", "wvht"}, {"wspd": SPEED_M_S}, rows_end_early=True),
    Provider(
        "DWD, every 10 minutes",
        {"stations_id", "mess_datum", "ff_10"},
        {"ff_10": SPEED_M_S, "dd_10": DIRECTION},
        timezone="UTC",
        former_zone=FormerZone("MEZ", before="2000-01-01"),
    ),
    Provider("DWD", {"stations_id", "mess_datum"}, {"f": SPEED_M_S, "ff": SPEED_M_S, "d": DIRECTION, "dd": DIRECTION}),
    Provider("DWD's list of stations", {"stations_id", "stationshoehe"}, {"stationshoehe": ELEVATION_M}),
    Provider(
        "Météo-France SYNOP",
        {"numer_sta", "ff", "dd"},
        {"ff": SPEED_M_S, "dd": DIRECTION, "t": Holds("temperature", "K"), "pres": Holds("pressure", "Pa")},
        decoys={"u"},
        zero_is_variable=True,
    ),
    Provider(
        "Météo-France",
        {"num_poste", "ff", "dd"},
        {"ff": SPEED_M_S, "dd": DIRECTION, "t": CELSIUS, "alti": ELEVATION_M},
        decoys={"u", "ff2", "dd2"},
        zero_is_variable=True,
        local_stations=r"9[78]\d{6}([.,]0)?",  # overseas
    ),
    Provider(
        "KNMI",
        {"stn", "yyyymmdd", "ff", "dd"},
        {"ff": Holds("speed", "0.1 m/s"), "dd": DIRECTION, "t": Holds("temperature", "0.1 C")},
        decoys={"u"},
        zero_is_variable=True,
    ),
    Provider(
        "MeteoSwiss, every 10 minutes",
        {"dkl010z0"},
        {"dkl010z0": DIRECTION, "fkl010z0": SPEED_M_S, "fu3010z0": SPEED_KM_H},
    ),
    Provider(
        "MeteoSwiss, hourly", {"dkl010h0"}, {"dkl010h0": DIRECTION, "fkl010h0": SPEED_M_S, "fu3010h0": SPEED_KM_H}
    ),
    Provider(
        "MeteoNet", {"number_sta", "ff", "dd"}, {"ff": SPEED_M_S, "number_sta": Holds("station")}, zero_is_variable=True
    ),
    Provider("GeoSphere Austria", {"ff", "dd", "ffx"}, {"ff": SPEED_M_S}),
    Provider("AEMET", {"idema", "vv", "dv"}, {"vv": SPEED_M_S, "dv": DIRECTION, "alt": ELEVATION_M}, decoys={"hr"}),
    Provider("FMI", {"havaintoasema", "aika_[paikallinen_aika]"}, timezone="Europe/Helsinki"),
    Provider("FMI, in English", {"observation_station", "time_[local_time]"}, timezone="Europe/Helsinki"),
    Provider(
        "Environment Canada's GeoMet",
        {"climate_identifier", "utc_date", "wind_speed", "wind_direction"},
        {
            "wind_speed": SPEED_KM_H,
            "wind_direction": Holds("direction", "tens of degrees"),
            "x": Holds("lon"),
            "y": Holds("lat"),
        },
        decoys={"local_date", "local_year", "local_month", "local_day", "local_hour"},
        zero_is_variable=True,
    ),
    Provider("Meteostat", {"wspd", "wdir", "wpgt"}, {"wspd": SPEED_KM_H, "temp": CELSIUS}, decoys={"pres"}),
    Provider(
        "Beijing air quality", {"wspm", "wd"}, {"wspm": SPEED_M_S, "temp": CELSIUS, "pres": Holds("pressure", "hPa")}
    ),
)
UNKNOWN = Provider("unknown", set())


def key(name: str) -> str:
    """A column's name in lower case, with underscores for spaces."""
    return plain(name).replace(" ", "_")


def provider_of(names: Iterable[str]) -> Provider:
    """The first provider whose signature the column `names` hold; else `UNKNOWN`, which has no rules.

    >>> provider_of(["STN", "YYYYMMDD", "HH", "DD", "FF"]).name, provider_of(["DD", "FF"]).name
    ('KNMI', 'unknown')
    """
    present = set(map(key, names))
    return next((provider for provider in PROVIDERS if provider.signature <= present), UNKNOWN)
