"""The units that windfill knows, however they are spelt."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from windfill.errors import InputError


@dataclass(frozen=True)
class Unit:
    """value x factor + offset is in m/s, degrees, K, Pa or m."""

    name: str
    factor: float
    offset: float = 0.0

    def convert(self, values: Any) -> Any:
        return values if (self.factor, self.offset) == (1, 0) else values * self.factor + self.offset


def _rate(length: str, time: str) -> str:
    return rf"(?:{length})(?: ?(?:/|per|por|par|pro|p)? ?(?:{time})| ?(?:{time}) ?-?1)"


_METRES, _SECONDS, _HOURS = (
    "m|met(?:er|re|ro)s?",
    "s|secs?|seconds?|sek|sekunde?|segundo|seconde",
    "h|hrs?|hours?|hora|heure|u",
)
_DEGREES = "(?:° ?|deg(?:rees?)? ?|grados |graden |grad )"
_SPELLINGS: dict[str, dict[str, Unit]] = {
    "speed": {
        _rate(f"km|kilo(?:{_METRES})", _HOURS) + "|kph": Unit("km/h", 1 / 3.6),
        _rate(f"cm|centi(?:{_METRES})", _SECONDS): Unit("cm/s", 0.01),
        _rate(_METRES, _SECONDS): Unit("m/s", 1),
        _rate("mi|miles?", _HOURS) + "|mph": Unit("mph", 0.44704),
        _rate("ft|feet|foot", _SECONDS) + "|fps": Unit("ft/s", 0.3048),
        "kts?|kns?|knts?|knots?|knoten|knopen|knop|noeuds?|nudos?|nodi|nos": Unit("knots", 1852 / 3600),
    },
    "direction": {
        "(?:10 ?'?s|tens)(?: of)? deg(?:rees?)?|deca ?deg(?:rees?)?": Unit("tens of degrees", 10),
        "rad(?:ians?)?": Unit("radians", 57.29577951308232),
        "(?:°|o|deg(?:rees?|res?)?|gr(?:ad|aden|ader|ados|adi|aus)?)(?: ?(?:t|true|n|north))?": Unit("degrees", 1),
    },
    "temperature": {
        f"{_DEGREES}?(?:c|celsius)": Unit("°C", 1, 273.15),
        f"{_DEGREES}?(?:f|fahrenheit)": Unit("°F", 5 / 9, 459.67 * 5 / 9),
        f"{_DEGREES}?(?:k|kelvins?)": Unit("K", 1),
    },
    "pressure": {
        "hpa|hectopascals?|mb|mbar|millibars?": Unit("hPa", 100),
        "kpa|kilopascals?": Unit("kPa", 1000),
        "pa|pascals?": Unit("Pa", 1),
    },
    "elevation": {
        f"(?:{_METRES})(?: ?a ?(?:m?s|g) ?l)?": Unit("m", 1),
        "ft|feet|foot": Unit("ft", 0.3048),
        f"km|kilo(?:{_METRES})": Unit("km", 1000),
    },
}
_KIND_OF_ROLE = {
    "u": "speed",
    "v": "speed",
    "report_error": "speed",
    "anemometer_height": "elevation",
    "level": "elevation",
}
_TENTHS = r"(?:0[., ]1|1/10|tenths?(?: of)?(?: an?)?|dixiemes? de|zehntel|x ?0\.1) ?"
_TIMES_TEN = r" ?(?:x|\*) ?10"


def plain(text: object) -> str:
    """Lower case, with no accents or superscripts, and single spaces."""
    decomposed = unicodedata.normalize("NFKD", str(text).replace("º", "°").replace("\u2212", "-").replace("œ", "oe"))
    letters = "".join(char for char in decomposed if not unicodedata.combining(char))
    return " ".join(letters.replace("\u2212", "-").casefold().split())


def parse_unit(text: object, role: str) -> Unit | None:
    """The unit that all of `text` spells, if it is one for this role."""
    return _search(_unit_text(text).strip("()[] "), role, "^{}$")


def find_unit(text: object, role: str) -> Unit | None:
    """The one unit for this role that is mentioned somewhere in `text`."""
    return _search(_unit_text(text), role, r"(?<![a-z0-9/]){}(?![a-z0-9/])")


def required_unit(text: object, role: str) -> Unit:
    """Like `parse_unit`, for a unit that the user has named."""
    if unit := parse_unit(text, role):
        return unit
    known = ", ".join(unit.name for unit in _SPELLINGS[_KIND_OF_ROLE.get(role, role)].values())
    raise InputError(f"Unknown unit {text!r} for the {role}. Use one of: {known}.")


def without_units(text: str) -> str:
    """`text` less any mention of a speed or angle unit."""
    text = _unit_text(text)
    for spelling in (*_SPELLINGS["speed"], *_SPELLINGS["direction"]):
        text = re.sub(rf"(?<![a-z0-9/])(?:{_TENTHS})?(?:{spelling})(?:{_TIMES_TEN})?(?![a-z0-9/])", " ", text)
    return text


def is_bearing(name: object, attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable is a compass direction."""
    names = plain(f"{name} {attrs.get('standard_name', '')} {attrs.get('long_name', '')}")
    units = re.sub(r"\W*(clockwise|cw|from|relative|\(|east of).*", "", _unit_text(attrs.get("units", "")))
    in_degrees = parse_unit(units, "direction") == Unit("degrees", 1)
    return in_degrees and bool(re.search(r"dir|wd|\bdd\b|bearing|heading", names))


def _unit_text(text: object) -> str:
    return " ".join(re.sub(r"\*\*|\^|[{}$]", "", re.sub(r"[_·]|(?<=[a-z])[.*](?=[a-z])", " ", plain(text))).split())


def _search(text: str, role: str, frame: str) -> Unit | None:
    found = set()
    for spelling, unit in _SPELLINGS.get(_KIND_OF_ROLE.get(role, role), {}).items():
        pattern = re.compile(frame.format(f"(?P<tenths>{_TENTHS})?(?:{spelling})(?P<tens>{_TIMES_TEN})?"))
        for match in pattern.finditer(text):
            scaled = match["tenths"] or match["tens"]
            found.add(Unit(f"0.1 {unit.name}", unit.factor / 10, unit.offset) if scaled else unit)
        text = pattern.sub(" ", text)  # so that "10s deg" is not "deg" as well
    return found.pop() if len(found) == 1 else None
