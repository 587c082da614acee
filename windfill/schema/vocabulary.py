"""What the name of a column or a variable says that it holds."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from windfill.schema.units import plain, without_units

WIND_ROLES = ("u", "v", "speed", "direction")
TIME_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute", "second", "half")

# Whole names, without separators, brackets or units. The earlier in a list, the more preferred.
_NAMES = {
    "station": "station stationid stationsid stationcode stationnumber stationno stationnr stationidentifier stid stn "
    "stnid staid siteid sitecode site climateidentifier srcid id icao icaoid icaocode wmo wmoid wmocode codigowmo "
    "numersta numposte climateid stationabbr callsign idema indicativo codigo code buoy buoyid mast platform sensorid "
    "locationid stationskennung stationsnummer stationlocation fmisid wigosid ghcnid",
    "name": "stationname stationsname sitename name location locationname nom nomusuel nombre nome estacion estacao "
    "stazione poste naam stationsnamn observationstation ort havaintoasema messstation messstelle stationnamn",
    "lat": "lat latitude latitud latitudine geogrbreite geobreite breite breitengrad breedtegraad stationlat "
    "stationlatitude sitelat sitelatitude xlat navlat glat latd lats latitudey latn",
    "lon": "lon longitude long lng longitud longitudine geogrlaenge geolaenge geogrlange laenge lange langengrad "
    "laengengrad lengtegraad stationlon stationlongitude sitelon sitelongitude xlong navlon glon "
    "lond longd lons longitudex lone",
    "elevation": "elevation elev altitude stationelevation stationaltitude stationheight stationshoehe stationshohe "
    "altitud alt alti hoehe hohe quota",
    "time": "time reportdatetime datetime timestamp validtime valid observationtime obstime timeobs obtime "
    "dateheure fechahora datahora "
    "dataora messdatum referencetimestamp reporttime datumzeit zeitstempel zeitpunkt zeit uhrzeit heure hora ora "
    "tijd tid aika klo kellonaika obendtime "
    "yyyymmddhhmm yyyymmddhh aaaammjjhh hhmm horamedicao observationdatetime dateandtime timeofday fint epoch unixtime",
    "date": "date datum fecha data yyyymmdd aaaammjj obsdate observationdate datamedicao dato",
    "year": "year yyyy yr yy jahr annee an ano anno jaar vuosi",
    "month": "month mo mon monat mois mes mese maand kuukausi kk",
    "day": "day dy tag jour dia giorno dag paiva",
    "day_of_year": "doy dayofyear julianday jday",
    "hour": "hour hh hr stunde uur tunti",
    "minute": "minute min mn mi minuto minuut",
    "second": "second sec ss",
    "zone": "timezone tz zone utcoffset utcoffsetseconds utcoffsetminutes utcoffsethours aikavyohyke zeitzone "
    "tzoffset timezoneoffset gmtoffset tzname tzcd offsetfromutc offsetfromgmt hoursfromutc hoursfromgmt",
    "half": "ampm meridiem",
    "level": "height sensorheight measurementheight heightagl level z windheight windsensorheight "
    "instrumentheight mastheight heightaboveground",
    "since": "vondatum validfrom startdate begin begints",
    "units": "speedunits speedunit windspeedunits windspeedunit windunits windunit wsunit wsunits wspdunit "
    "wspdunits speeduom units unit einheit unite unidad uom",
    "temperature": "temperature airtemperature temp airtemp t2m ta tair atmp tmpc tmpf temperatur lufttemperatur "
    "temperatura temperaturadoarbulbosecohoraria temperature2m t",
    "pressure": "sp surfacepressure stationpressure pressure airpressure pres stnpress luftdruck pression presion "
    "pressaoatmosfericaaoniveldaestacaohoraria",
}
_ABOVE_GROUND = re.compile(
    r"(?<![a-z])(m|ft)?a[ .]*g[ .]*l(?![a-z])|above (the )?(ground|surface(?! of)|terrain)|ue?ber grund|dessus du sol"
    r"|sobre el suelo|acima do solo"
)
_RANKED = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
# How some long names begin.
_OPENINGS = {
    "latitude ": "lat",
    "longitude ": "lon",
    "year month day ": "year",
    "hh24$": "hour",
    "mi format ": "minute",
}
# The two names that windfill gives to what is known of an instrument. A unit may follow.
_INSTRUMENT = re.compile(r"(anemometer ?height|report ?error)(?!.*\b(qc|flag|code|source|date|units?|count)\b)( .*)?")
# Words that may stand beside a whole name.
_DECORATION = re.compile(
    r"\b(utc|gmt|z|lst|local|locale|standard|deg|degs|degrees?|decimal|dd|dec|north|east|wgs ?84"
    r"|m|ft|feet|meters|metres"
    r"|masl|asl|c|f|k|degc|degf|celsius|hpa|mb|kpa|pa|iso)\b"
)
_ZONE_AFTER = re.compile(r" ((utc|gmt)( \d+)+|[ecmp][sd]t|ces?t|mes?z) *$")

_WIND = r"winds?|wnd|vent|vento|viento|vind|tuuli|tuulen|keskituulen|wiatru|w"
_WORDS = {
    "u": r"u|uu|ua|uas|ugrd|uwnd|uwind|windu|ucomp|eastward|east|zonal|x",
    "v": r"v|va|vas|vgrd|vwnd|vwind|windv|vcomp|northward|north|meridional|y",
    "direction": r"dir|direction|dirn|drct|wd|wdir|wddir|winddir|winddirection|wdirection|dd|ddd"
    r"|direcao|direccion|direzione"
    r"|richtung|windrichtung|windrichting|richting|vindriktning|vindretning|suunta|suunnan|kierunek|bearing|dv",
    "speed": r"speed|spd|sped|ws|wspd|wdsp|wspeed|windspeed|windspd|sknt|ff|velocity|vel|velocidade|velocidad|velocita"
    r"|vitesse|force|geschwindigkeit|windgeschwindigkeit|windsnelheid|snelheid|vindhastighet|vindhastighed|vindstyrke"
    r"|wv|nopeus|predkosc|sfcwind|velmedia|si",
}
# Words that make a column something other than the mean wind.
_NOT_THE_WIND = re.compile(
    r"gust|peak|\bpk\b|max|\bmin(imum|ima)?\b(?<!\d min)(?<!ten min)"
    r"|highest|fastest|extreme|rajada|rafale|racha|raffic|\bbo(e|ee)n?\b"
    r"|windbo|spitze|stoot|\bby|kast|puuska|poryw|\bstd|\bsd\b|sigma|\bdev|\bvar|\berr|\bcov|uncert|wave|swell|current|water"
    r"|\bqc|flag|qual|kvalitet|attribute|\bcode|\btype\b|source|status|indicat|vertical|chill|ship|platform|stress|shear"
    r"|\brun\b|\btime\b|count|\bunits?\b|height\b|beaufort|\bbft\b|magnetic"
    r"|relative(?! to (true )?north)|apparent|\bsog\b|neutral|friction"
)
# Words that a wind's name may have at no cost to its rank.
_HARMLESS = re.compile(
    r"mean|avg|ave|average|averaged|hourly|horaria|sustained|surface|sfc|true|from|to|towards?|in|at|of|the|component|comp"
    r"|obs|observed|min|minute|m|agl|set|val|value|scalar|vector|resultant|compass|cardinal|text|grid|moy|moyenne|media"
    r"|s|d|wvt|mittel|mittlere|keskiarvo|du|de|del|do|\d+"
)
# THREDDS ends a GRIB variable's name with its kind of level.
_THREDDS_LEVEL = re.compile(r"(?:(?<=_of_wind)|(?<=_speed)|_from_which_blowing)_height_above_ground", re.I)
_TOWARDS = re.compile(r"\btowards?\b|\bto dir|(dir|direction|blowing|blows|going) to$")


class Rank(IntEnum):
    """What adds to a name's rank, beyond its place in `_NAMES`."""

    CHOSEN = -1000  # by the user
    IN_UTC = -100
    DECLARED_IN_M_S = -2  # a provider may give one speed in two units
    DECLARED = -1  # by a provider's entry or a CF standard name
    TERSE = 1  # a letter or two, and no word for wind
    COMPASS_CELLS = 1  # degrees are finer
    SECOND_FORM = 2  # named as compass points or as a vector mean
    UNKNOWN_WORD = 10  # each
    WHOLE_DEGREES = 25  # with minutes after them; decimal degrees also have the sign
    INDIRECT = 50  # known only from its first words, a legend or its cells
    IN_LOCAL_TIME = 100


@dataclass(frozen=True)
class Meaning:
    """A name's role. Of several names with one role, the lowest rank is the best."""

    role: str
    rank: int = 0
    height_m: float | None = None
    towards: bool = False  # a direction that the wind blows to, not from


@lru_cache(maxsize=4096)
def meaning_of(name: object) -> Meaning | None:
    """The role of a column or variable, or None where it has none.

    >>> [meaning_of(name).role for name in ("StationID", "Höhe (m)", "lat_deg_north", "Longitude of the site")]
    ['station', 'elevation', 'lat', 'lon']
    >>> meaning_of("time_utc").rank < meaning_of("time").rank < meaning_of("time (local)").rank
    True
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", str(name))
    bare = re.sub(r"[^a-z0-9]+", " ", re.sub(r"[(\[].*", "", plain(spaced)))
    for candidate in (bare, _DECORATION.sub("", bare)):
        if known := _RANKED.get(candidate.replace(" ", "")):
            if known[0] in TIME_PARTS and re.search(r"%(?![a-zA-Z])|°", spaced):
                return None  # "HR (%)" is a humidity, and "Min (°C)" a temperature
            if known[0] == "elevation" and says_above_ground(spaced):
                return Meaning("elevation", Rank.INDIRECT)  # never used, but the user is told
            local = bool(re.search(r"\b(lst|local|paikallinen)", plain(spaced).replace("_", " ")))
            return Meaning(known[0], known[1] + Rank.IN_LOCAL_TIME * local + Rank.IN_UTC * says_utc(name))
    known = _RANKED.get(_ZONE_AFTER.sub("", bare).replace(" ", ""))
    if known and known[0] in ("time", "date", *TIME_PARTS):
        return Meaning(known[0], known[1] + Rank.IN_LOCAL_TIME)
    if _INSTRUMENT.fullmatch(bare):
        return Meaning("anemometer_height" if bare.startswith("a") else "report_error")
    for start, role in _OPENINGS.items():
        if re.match(start, bare) and not _NOT_THE_WIND.search(bare.replace("time", "")):
            return Meaning(role, Rank.INDIRECT)
    return _wind_meaning(spaced)


def column_meanings(names: list[str]) -> dict[int, Meaning]:
    """By position, for the names that have one. A very long cell is prose, not a name."""
    return {k: meaning for k, name in enumerate(names) if len(name) < 120 and (meaning := meaning_of(name))}


def mentions_wind(text: str) -> bool:
    """Whether a name is about the wind, even if it is not the mean wind."""
    return bool(re.search(r"wind(?!ow|.?chill)|gust|\b(vento?|viento|vind)|rafale|racha|rajada", plain(text)))


def says_above_ground(text: object) -> bool:
    """Whether a height is counted from the ground, and so is no elevation.

    >>> [says_above_ground(text) for text in ("alt (m a.g.l.)", "10 mAGL", "ground elevation (m asl)", "Eagle Peak")]
    [True, True, False, False]
    """
    words = plain(str(text))
    return bool(_ABOVE_GROUND.search(words)) and not re.search(r"sea.level|\b(m|a|am|ma)sl\b", words)


def is_extreme(text: str) -> bool:
    return bool(re.search(r"gust|peak|max|highest|fastest|rafale|racha|rajada|spitze|stoot", plain(text)))


def stated_height_m(text: str) -> float | None:
    """A height among the words about a wind.

    >>> [stated_height_m(text) for text in ("speed_2.5m", "wind at 100 ft (ft/s)", "10-m wind", "speed 10 m/s")]
    [2.5, 30.48, 10.0, None]
    """
    match = re.search(r"(\d+(?:[.,]\d+)?)[ -]?(m|met(?:er|re)s?|ft|feet)(?![a-z])", without_units(text))
    return round(float(match[1].replace(",", ".")) * (0.3048 if match[2][0] == "f" else 1), 2) if match else None


def counts_backwards(name: object) -> bool:
    """Whether a position's name says that it is in degrees west or south.

    >>> [counts_backwards(name) for name in ("Longitude (W)", "lat_south", "lon (E/W)", "lon (west negative)")]
    [True, True, False, False]
    """
    words = set(re.findall("[a-z]+", plain(name)))
    return bool(words & {"w", "west", "s", "south"}) and not words & {"e", "east", "n", "north", "neg", "negative"}


def says_utc(name: object) -> bool:
    """Whether a time's name says UTC itself, and not an offset from it.

    >>> [says_utc(name) for name in ("time_utc", "Time (GMT+0)", "Time (UTC+1)", "outcome")]
    [True, True, False, False]
    """
    return bool(re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[+-] ?0?[1-9])", plain(name)))


def _wind_meaning(name: str) -> Meaning | None:
    """A part of the mean wind, from the words of a name.

    >>> [_wind_meaning(name).role for name in ("ugrd", "northward wind", "Wind (km/h)", "Wind (°)", "10 min mean ws")]
    ['u', 'v', 'speed', 'direction', 'speed']
    >>> [_wind_meaning(name) for name in ("wind gust", "min wind speed", "relative wind dir", "x", "motor speed")]
    [None, None, None, None, None]
    >>> [_wind_meaning(f"{name}_height_above_ground").role for name in ("v-component_of_wind", "Wind_speed")]
    ['v', 'speed']
    >>> [_wind_meaning(name).height_m for name in ("wind_speed_80m", "u100", "wind speed 2")]
    [80.0, 100.0, None]
    >>> [_wind_meaning(name).towards for name in ("wind_to_direction", "wind direction relative to true north")]
    [True, False]
    >>> _wind_meaning("wind speed").rank < _wind_meaning("vector wind speed").rank < _wind_meaning("roof wind vel").rank
    True
    """
    name = _THREDDS_LEVEL.sub("", name)
    words = re.findall(r"[a-z]+|\d+", without_units(name))
    text = " ".join(words)
    if len(words) > 16 or len(text) > 300 or _NOT_THE_WIND.search(text):
        return None
    says_wind = any(re.fullmatch(_WIND, word) for word in words)
    words = [word for word in words if not re.fullmatch(_WIND, word)]
    vocabulary = "|".join([*_WORDS.values(), _HARMLESS.pattern])
    bracketed = re.findall(r"[a-z]+", " ".join(re.findall(r"[(\[].*", plain(name))))  # perhaps an unknown unit
    unknown = sum(not re.fullmatch(vocabulary, word) and word not in bracketed for word in words)
    roles = [role for role, pattern in _WORDS.items() if any(re.fullmatch(pattern, word) for word in words)]
    if "direction" in roles:
        roles = ["direction"]
    if not roles and says_wind and not unknown and without_units(name).strip() != plain(name):
        roles = ["direction" if re.search(r"deg|°", plain(name)) else "speed"]  # "Wind (km/h)"
    only_with_wind = {"x", "y", "east", "north", "force", "bearing"}
    if not roles or (not says_wind and (unknown and "wind" not in text or set(words) <= only_with_wind)):
        return None
    height = re.search(r"(\d+(?:\.\d+)?)\W*m(?![a-z])", without_units(name).replace(",", "."))
    height = height or re.fullmatch(r"(?:u|v|ws|wd|si|wdir|ugrd|vgrd) (\d+)", text)
    rank = (
        Rank.UNKNOWN_WORD * unknown
        + Rank.SECOND_FORM * bool(re.search("compass|cardinal|text|vector|resultant", text))
        + Rank.TERSE * (not says_wind and len(text) < 3)
    )
    return Meaning(roles[0], rank, float(height[1]) if height else None, bool(_TOWARDS.search(text)))
