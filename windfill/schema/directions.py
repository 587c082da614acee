"""Whether a direction is where the wind blows from or to, from the words around it."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import xarray as xr

from windfill.errors import InputError
from windfill.schema.units import plain
from windfill.schema.vocabulary import meaning_of, mentions_wind

Senses = dict[bool, str]  # the words that say "to" (True), and those that say "from"
_CUSTOM = False, "the rule in meteorology, and nothing says otherwise"

_MOVING = r"\b(?:(?:blow|go|flow|head|mov|travel|com)(?:s|es|e|ing|ling)?|pointing)"
_SCHOOLS = {
    True: r"oceanogr(?:aphic(?:al)?)?\b(?! (?:inst|cent|data|off|lab|serv))",
    False: r"meteorological\b(?! (?:inst|cent|data|off|lab|serv|stat|obs|org|agen))",
}
_SAYS = {
    towards: rf"{_SCHOOLS[towards]}\.? (?:\w+ )?(?:convention|sense|direction|reference|definition|notation)"
    rf"|(?:convention|dir|direction)s?\W+(?:is )?{_SCHOOLS[towards]}|{_MOVING} (?:in)?{word}\b|\b{word} which"
    rf"|(?:^|wind |[(\['\"]){word} dir|(?:^|dir|direction|\bdeg[a-z]*)\W*\b{word}\W*$|[(\['\"]{word}[)\]'\",;]"
    for towards, word in ((True, "to"), (False, "from"))
}
_SAYS[True] += r"|\btowards?\b|\bdownwind dir|\bis (?:going|heading)\W*$"
# Where the words are about the direction alone, one is enough.
_OWN_WORD = {True: _SCHOOLS[True], False: r"\bmeteorological\W*$"}
_COMPASS = r"(?:the )?(?:true )?(?:north|south|east|west)\w*"
_ASIDES = re.compile(
    rf"\b(?:not|unlike|rather than|instead of|opposite|(?:converted|changed)(?: \w+)? from)\b.*?(?=[,)]| to the |$)"
    rf"|(?<=from ){_COMPASS} to(?:wards?)?\b|(?:clockwise|increasing|positive) towards?"
)
# "270 blows to the east" and "90 blows to the east" are opposite rules. "Of flow" and "heading" are said of both.
_EXAMPLE = re.compile(
    rf"(?:{_MOVING} to|\btowards?) {_COMPASS}|direction of (?:flow|travel|motion)|wind heading(?! (?:in)?to| from)"
)
_CLAUSE_END = re.compile(r"(?<!oceanogr)[.;]\s|\n|(?:,? (?:and|but|while|whereas)|,) (?=wind|current|wave)", re.I)
_OTHER_SUBJECTS = re.compile(r"current|wave|swell|drift|ship|\bice\b")


def senses_in(own: Iterable[tuple[str, str]], general: Iterable[tuple[str, str]]) -> Senses:
    """What a direction's `own` texts say or, failing that, the file's. Each text comes after the name of its source.

    >>> [list(senses_in([("it", text)], [])) for text in ("deg (to)", "blowing from", "0 to 360", "0 blows to north")]
    [[True], [False], [], [True, False]]
    """
    doubts: Senses = {}
    for texts, is_own in ((own, True), (general, False)):
        found = dict(_statements(texts, is_own))
        if senses := {towards: words for towards, words in found.items() if towards is not None}:
            return senses
        doubts = doubts or (dict.fromkeys((True, False), found[None]) if found else {})
    return doubts


def settled(senses: Senses, name: Hashable) -> tuple[bool, str]:
    """Whether the direction is the one that the wind blows to, and what says so."""
    if len(senses) > 1:
        raise InputError(
            f"{name} may be where the wind blows to or from: {', and '.join(dict.fromkeys(senses.values()))}. "
            f"Say which with --column direction_from={name!r} or --column direction_to={name!r}."
        )
    return next(iter(senses.items()), _CUSTOM)


def stated_senses(data: xr.Dataset, name: Hashable) -> Senses:
    """What a variable's name and attributes say, or else the file's attributes."""
    own = _texts(data.variables[name].attrs, "its")
    if (meaning := meaning_of(name)) and meaning.towards:
        own.append(("its name", "to"))
    return senses_in(own, _texts(data.attrs, "the file's"))


def _texts(attrs: Mapping[Any, Any], whose: str) -> list[tuple[str, str]]:
    return [
        (f"{whose} {key}", text)
        for key, text in attrs.items()
        if isinstance(text, str) and key not in ("history", "institution", "references")
    ]


def _statements(texts: Iterable[tuple[str, str]], is_own: bool) -> Iterator[tuple[bool | None, str]]:
    """Each sense that is stated, or None for a mere example, with the words for it."""
    for source, text in texts:
        terse = is_own or bool(re.search(r"dir.*conv|conv.*dir", source, re.I))
        for clause in _CLAUSE_END.split(text):
            words = _ASIDES.sub("", plain(clause).replace("_", " "))
            about = f"{source} {words}".lower()
            if _OTHER_SUBJECTS.search(about) and not mentions_wind(about):
                continue
            if not terse and not re.search(r"direction|\bw?dir\b|convention|blow", about):
                continue
            said = f"{source} says {clause.strip('#,; ')[:90]!r}"
            words, examples = _EXAMPLE.subn("thus", words)
            if examples:
                yield None, said
            for towards, pattern in _SAYS.items():
                if re.search(pattern, words) or (terse and re.search(_OWN_WORD[towards], words)):
                    yield towards, said
