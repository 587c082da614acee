"""Whether a direction is where the wind blows from or to, from what the attributes say."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import xarray as xr

from windfill.errors import InputError
from windfill.schema.vocabulary import meaning_of

_SENSE = r" (?:\w+ )?(?:convention|sense|direction|reference|definition|notation)"
_MOVING = r"\b(?:blow|go|flow|head|mov|travel|com)(?:s|es|e|ing|ling)?"
_SAYS = {
    True: rf"oceanographic(?:al)?{_SENSE}|convention\W+(?:is )?oceanographic|\btowards?\b|{_MOVING} (?:in)?to\b"
    r"|\bto which|\bto dir|dir(?:ection)?\W+to\W*$|[(\['\"]to[)\]'\"]|^\W*to\W*$",
    False: rf"meteorological{_SENSE}|convention\W+(?:is )?meteorological|{_MOVING} from\b"
    r"|\bfrom which|\bfrom dir|dir(?:ection)?\W+from\W*$|[(\['\"]from[)\]'\"]|^\W*from\W*$",
}
# A variable's own attributes are about the direction, so there one word is enough.
_OWN_WORD = {True: r"\boceanographic(?! (?:inst|cent|data|off|lab|serv))", False: r"\bmeteorological\W*$"}
_COMPASS = r"(?:the )?(?:true )?(?:north|south|east|west)\w*"
_ASIDES = re.compile(
    rf"\b(?:not|unlike|rather than|instead of|opposite|(?:converted|changed)(?: \w+)? from)\b.*?(?=[,)]| to the |$)"
    rf"|(?<=from ){_COMPASS} to(?:wards?)?\b|(?:clockwise|increasing|positive) towards?"
)
_OTHER_SUBJECTS = re.compile(r"current|wave|swell|drift|ship|\bice\b")


def blows_towards(data: xr.Dataset, name: Hashable) -> tuple[bool, str]:
    """Whether a direction is the one that the wind blows to, and what says so."""
    found = stated_senses(data, name)
    if len(found) > 1:
        raise InputError(
            f"{name} may be where the wind blows to ({found[True]}) or from ({found[False]}). Give it the "
            "standard_name wind_from_direction or wind_to_direction, and remove what contradicts that."
        )
    return next(iter(found.items()), (False, "that is the custom, and nothing says otherwise"))


def stated_senses(data: xr.Dataset, name: Hashable) -> dict[bool, str]:
    """What says "to" (True) and what says "from". The variable's own word counts before the file's."""
    own = dict(_statements(data.variables[name].attrs, "its", own=True))
    if (meaning := meaning_of(name)) and meaning.towards:
        own.setdefault(True, "its name says so")
    return own or dict(_statements(data.attrs, "the file's", own=False))


def _statements(attrs: Mapping[Any, Any], whose: str, own: bool) -> Iterator[tuple[bool, str]]:
    for key, text in attrs.items():
        if not isinstance(text, str) or key in ("history", "institution", "references"):
            continue
        for clause in re.split(
            r"[.;]\s|\n|,? (?:and|but|while|whereas) (?=wind|current|wave)|, (?=wind|curr|wave)", text
        ):
            plain = _ASIDES.sub("", clause.lower().replace("_", " "))
            about = f"{key} {plain}".lower()
            if "wind" not in about and _OTHER_SUBJECTS.search(about):
                continue
            terse = own or ("dir" in str(key).lower() and "conv" in str(key).lower())
            if not terse and not re.search(r"direction|\bw?dir\b|wind.*(?:convention|blow)", about):
                continue
            for towards, pattern in _SAYS.items():
                if re.search(pattern, plain) or (terse and re.search(_OWN_WORD[towards], plain)):
                    yield towards, f"{whose} {key} says {clause.strip()[:90]!r}"
