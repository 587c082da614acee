"""What the vocabulary cannot know about some providers' tables: terse names and unwritten units."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Provider:
    """A table is this provider's if it has all the `signature` columns. Names are in lower case."""

    name: str
    signature: str
    columns: dict[str, str] = field(default_factory=dict)  # "role" or "role unit"; "" for a decoy
    zero_is_variable: bool = False  # north is 360, and 0 with a speed has no direction
    packed: dict[str, str] = field(default_factory=dict)  # a column's pattern, whose named groups become columns


PROVIDERS = (
    Provider("NOAA Aviation Weather Center", "wind_dir_degrees wind_speed_kt raw_text", zero_is_variable=True),
    Provider(
        "Iowa Environmental Mesonet",
        "sknt",
        {"sknt": "speed knots", "tmpf": "temperature F", "tmpc": "temperature C", "alti": ""},
    ),
    Provider(
        "Iowa Environmental Mesonet", "valid sped drct", {"sped": "speed mph", "tmpf": "temperature F", "alti": ""}
    ),
    Provider(
        "NOAA ISD",
        "wnd",
        {"isd_direction": "direction", "isd_speed": "speed 0.1 m/s", "elevation": "elevation m", "wnd": ""},
        # Quality codes 2, 3, 6 and 7 mark suspect and wrong values; type C is calm and V variable.
        packed={"wnd": r"^(?:(?P<isd_direction>\d{3})(?=,[^2367],[^V])|\d{3}),.,.,(?P<isd_speed>\d{4}),[^2367]$"},
    ),
    Provider("NOAA GHCNh", "wind_speed_measurement_code", {"wind_speed": "speed m/s", "elevation": "elevation m"}),
    Provider("NOAA NDBC", "wdir wspd gst wvht", {"wspd": "speed m/s"}),
    Provider(
        "DWD",
        "stations_id mess_datum",
        {
            "f": "speed m/s",
            "ff": "speed m/s",
            "ff_10": "speed m/s",
            "d": "direction",
            "dd": "direction",
            "dd_10": "direction",
        },
    ),
    Provider("DWD", "stations_id stationshoehe", {"stationshoehe": "elevation m"}),
    Provider(
        "Météo-France SYNOP",
        "numer_sta ff dd",
        {"ff": "speed m/s", "dd": "direction", "t": "temperature K", "pres": "pressure Pa", "u": ""},
        zero_is_variable=True,
    ),
    Provider(
        "Météo-France",
        "num_poste ff dd",
        {
            "ff": "speed m/s",
            "dd": "direction",
            "t": "temperature C",
            "alti": "elevation m",
            "u": "",
            "ff2": "",
            "dd2": "",
        },
        zero_is_variable=True,
    ),
    Provider(
        "KNMI",
        "stn yyyymmdd ff dd",
        {"ff": "speed 0.1 m/s", "dd": "direction", "t": "temperature 0.1 C", "u": ""},
        zero_is_variable=True,
    ),
    Provider("MeteoSwiss", "dkl010z0", {"dkl010z0": "direction", "fkl010z0": "speed m/s", "fu3010z0": "speed km/h"}),
    Provider("MeteoSwiss", "dkl010h0", {"dkl010h0": "direction", "fkl010h0": "speed m/s", "fu3010h0": "speed km/h"}),
    Provider("MeteoNet", "number_sta ff dd", {"ff": "speed m/s", "number_sta": "station"}, zero_is_variable=True),
    Provider("GeoSphere Austria", "ff dd ffx", {"ff": "speed m/s"}),
    Provider("AEMET", "idema vv dv", {"vv": "speed m/s", "dv": "direction", "alt": "elevation m"}),
    Provider("Meteostat", "wspd wdir wpgt", {"wspd": "speed km/h", "temp": "temperature C", "pres": ""}),
    Provider("Beijing air quality", "wspm wd", {"wspm": "speed m/s", "temp": "temperature C", "pres": "pressure hPa"}),
)


def provider_of(names: list[str]) -> Provider | None:
    """The first provider whose signature the lower-case column `names` hold."""
    return next((provider for provider in PROVIDERS if set(provider.signature.split()) <= set(names)), None)
