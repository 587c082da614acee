"""Made-up vortices, fronts and outflows, laid over a tile's real winds.

The archives hold too few storms for a model to learn that strong reports which agree are weather. Each storm is made
for the northern hemisphere, around the origin, as a function from km to m/s.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from windfill.geo.terrain import land_near
from windfill.training.draws import in_disc, log_uniform, normal, ripples
from windfill.training.tile import STATIONS, WITHHELD, Tile

Storm = Callable[[np.ndarray], np.ndarray]


def with_storm(tile: Tile, random: np.random.Generator) -> Tile:
    """A background gets the storm too, but blurred, misplaced and of the wrong strength."""
    assert tile.places.sites is not None
    xy_km, count = tile.xy_km, len(tile.winds)
    near = np.count_nonzero(np.abs(xy_km[STATIONS][tile.real[STATIONS]]) < tile.radius_km)
    station_gap_km = tile.radius_km * np.sqrt(np.pi / max(near, 6))
    storm = (_vortex, _front, _outflow)[random.choice(3, p=[0.55, 0.3, 0.15])](random, station_gap_km)
    centre = tile.radius_km * in_disc(random, 1, 0.7) * (3 if random.random() < 0.15 else 1.2)
    heading, southern = np.exp(2j * np.pi * random.random()), tile.frame.origin[2] < 0
    land = land_near(tile.places.sites)
    friction = np.exp(land * (-random.uniform(0.1, 0.6) + 1j * random.uniform(0, 0.3)))

    def winds_at(xy_km: np.ndarray) -> np.ndarray:
        place = (xy_km - centre) / heading
        winds = (storm(place.conj()) * friction).conj() if southern else storm(place) * friction
        return np.asarray(winds * heading * tile.frame.turn(tile.places.points, tile.places.east).conj())

    irregular = random.uniform(0, 0.08) * ripples(random, xy_km, log_uniform(random, 20, 200))
    if np.isnan(tile.obs_error):
        irregular = irregular + random.uniform(0.08, 0.2) * normal(random, count)  # a real station's siting
    calmed = random.uniform(0.1, 1.0) if tile.obs_error == 0 else 1.0
    tile = replace(tile, winds=calmed * tile.winds + winds_at(xy_km) * np.exp(irregular))
    if not tile.background_km:
        return tile
    misplaced = xy_km + log_uniform(random, 3, 50) * normal(random, 1)
    blurs = 0.5 * tile.background_km, 25 + tile.background_km
    seen = np.stack([sum(winds_at(misplaced + km * 1j**k) for k in range(4)) / 4 for km in blurs], -1)
    return replace(tile, background=calmed * tile.background + random.uniform(0.6, 1.15) * seen)


def is_reported(tile: Tile) -> bool:
    """Whether several stations lie near, and one feels the storm. Storms that none sees would widen every spread."""
    speed = np.abs(tile.winds) * tile.real
    near = tile.real[STATIONS] & (np.abs(tile.xy_km[STATIONS]) < 1.3 * tile.radius_km)
    return bool(near.sum() >= 4 and speed[STATIONS][near].max() >= 0.6 * speed[WITHHELD].max())


def _vortex(random: np.random.Generator, station_gap_km: float) -> Storm:
    """From a small typhoon to a winter low: a power law within the strongest winds, and another outside."""
    radius_km = max(log_uniform(random, 18, 110 if random.random() < 0.7 else 400), 0.25 * station_gap_km)
    peak = random.uniform(12, 65 if radius_km < 110 else 32)
    rise = log_uniform(random, 1, 7)  # from a solid core to a calm eye
    fall, sharpness = random.uniform(0.35, 1.0), random.uniform(0.6, 1.6)
    inflow, oval, lopsided = (
        np.radians(random.uniform(3, 35)),
        0.12 * random.random() * in_disc(random, 1),
        random.uniform(0, 0.25),
    )
    edge_km = radius_km * random.uniform(8, 30)

    def winds(xy_km: np.ndarray) -> np.ndarray:
        place = xy_km + oval * xy_km.conj()
        r = np.abs(place) / radius_km + 1e-3
        outward = place / (r * radius_km)
        speed = r**rise * ((rise + fall) / (fall + rise * r ** (sharpness * (rise + fall)))) ** (1 / sharpness)
        speed = peak * speed * (1 + lopsided * outward.real) / (1 + (r * radius_km / edge_km) ** 2)
        return np.asarray(speed * outward * 1j * np.exp(1j * inflow))

    return winds


def _front(random: np.random.Generator, station_gap_km: float) -> Storm:
    """A bent line, across which the wind converges and shears cyclonically."""
    width_km, bend = log_uniform(random, 1.5, 30), random.normal(0, 1 / 1500)
    wave_km, wave_phase = log_uniform(random, 60, 400), random.uniform(0, 2 * np.pi)
    waviness = random.uniform(0, 0.25) * random.random()
    jump = random.uniform(5, 26) * np.exp(1j * random.uniform(0.3, 1.05) * np.pi)
    shared, behind_share = random.uniform(0, 10) * normal(random, 1), random.uniform(0.3, 1)
    reach_km = max(log_uniform(random, 150, 4000), 2 * station_gap_km)

    def winds(xy_km: np.ndarray) -> np.ndarray:
        across = xy_km.real + bend * xy_km.imag**2 + waviness * wave_km * np.sin(xy_km.imag / wave_km + wave_phase)
        return np.asarray(shared + jump * (expit(across / width_km) - behind_share) / (1 + np.abs(across) / reach_km))

    return winds


def _outflow(random: np.random.Generator, station_gap_km: float) -> Storm:
    """A thunderstorm's cold pool: strongest just behind its leading edge, and wide enough for several stations."""
    radius_km = max(log_uniform(random, 15, 150), 1.2 * station_gap_km)
    peak, forward, edge = random.uniform(7, 24), random.uniform(0, 0.8), random.uniform(0.03, 0.15)

    def winds(xy_km: np.ndarray) -> np.ndarray:
        place = xy_km / radius_km
        return np.asarray(peak * (place + forward) * expit((1 - np.abs(place)) / edge))

    return winds
