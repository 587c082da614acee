"""Great-circle discs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from windfill.errors import InputError
from windfill.geo.regular import Box
from windfill.geo.sphere import KM_PER_DEGREE, Frame, distance_km, lat_lon, unit_vectors, wrap_longitude

PRESETS = {"memphis": (35.0, -91.0), "hubei": (30.0, 110.0)}  # the paper's regions
PAPER_RADIUS_KM = 520.0
MAX_RADIUS_KM = 5000.0


@dataclass(frozen=True)
class Disc:
    """All within `radius_km` of a centre in degrees."""

    lat: float
    lon: float
    radius_km: float = PAPER_RADIUS_KM

    def __post_init__(self) -> None:
        if not (abs(self.lat) <= 90 and abs(self.lon) <= 360):
            raise InputError(
                f"The centre {self.lat:g} {self.lon:g} is not a latitude and a longitude. Are they swapped?"
            )
        if not 0 < self.radius_km <= MAX_RADIUS_KM:
            raise InputError(f"The radius must be above 0 and at most {MAX_RADIUS_KM:g} km, not {self.radius_km:g}.")

    @classmethod
    def of(cls, centre: str | tuple[float, float], radius_km: float = PAPER_RADIUS_KM) -> Disc:
        """From a preset's name or (lat, lon)."""
        try:
            lat, lon = map(float, PRESETS[centre.lower()] if isinstance(centre, str) else centre)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"Unknown region {centre!r}. Use {' or '.join(PRESETS)}, or a latitude and a longitude."
            ) from None
        return cls(lat, lon, radius_km)

    def contains(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        return distance_km(unit_vectors(lat, lon), unit_vectors(self.lat, self.lon)) <= self.radius_km

    def rim(self, count: int = 360) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes around the edge."""
        return lat_lon(
            Frame.at(self.lat, self.lon).unproject(self.radius_km * np.exp(2j * np.pi * np.arange(count) / count))
        )

    def box(self) -> Box:
        """The smallest box around the disc; it has every longitude if the disc holds a pole."""
        reach = self.radius_km / KM_PER_DEGREE
        south, north = max(self.lat - reach, -90), min(self.lat + reach, 90)
        if abs(self.lat) + reach >= 90:
            return -180.0, south, 180.0, north
        half_width = float(np.degrees(np.arcsin(np.sin(np.radians(reach)) / np.cos(np.radians(self.lat)))))
        west = float(wrap_longitude(self.lon - half_width))
        return west, south, west + 2 * half_width, north
