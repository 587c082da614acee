"""The user's address and key for the Climate Data Store, less what pasting adds to them."""

from __future__ import annotations

import string
import unicodedata
from dataclasses import dataclass, field

import cdsapi

from windfill.errors import DownloadError

SET_UP = "Put the url and key from your CDS profile in ~/.cdsapirc, or in CDSAPI_URL and CDSAPI_KEY."
_QUOTES = "\"'`‘’‚“”„«»"


@dataclass(frozen=True)
class Credentials:
    url: str
    key: str = field(repr=False)
    verify: bool


def find_credentials() -> Credentials:
    try:
        url, key, verify = cdsapi.api.get_url_key_verify(None, None, None)
    except Exception:  # cdsapi raises nothing narrower
        raise DownloadError(f"No CDS key found. {SET_UP} The file must be UTF-8 with no byte-order mark.") from None
    url, key = _cleaned(url, "url").rstrip("/"), _cleaned(key, "key")
    if ":" in key or not key:
        raise DownloadError(f"The CDS key is empty, or in the retired UID:key form. {SET_UP}")
    if not url.lower().startswith(("https://", "http://")):
        raise DownloadError(f"The CDS url does not begin with https://. {SET_UP}")
    return Credentials(url, key, verify)


def _cleaned(text: str, what: str) -> str:
    visible = "".join(char for char in text if unicodedata.category(char) != "Cf")
    bare = visible.strip().strip(_QUOTES + string.whitespace)
    for place, char in enumerate(bare, 1):
        if not "!" <= char <= "~":
            name = unicodedata.name(char, "control character").lower()
            raise DownloadError(f"Character {place} of the CDS {what} cannot be part of one ({name}). {SET_UP}")
    return bare
