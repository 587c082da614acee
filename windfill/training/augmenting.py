"""The faults and errors of real reports, and other ways to vary a tile."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from windfill.geo.terrain import Sites, land_near, without_elevation
from windfill.geo.tiles import MAX_CONTEXT, RADII_KM
from windfill.inference.points import Places
from windfill.training.draws import log_uniform, normal
from windfill.training.tile import STATIONS, TARGETS, Tile


def as_anemometers(tile: Tile, random: np.random.Generator, buoy_share: float) -> Tile:
    """Give grid values the siting and sampling errors of stations, and their stalling in light air.

    At sea, `buoy_share` of the tiles are well sited. The rest are like the real stations there, on rocks and rigs.
    """
    assert tile.places.sites is not None
    ashore = np.minimum(10 * land_near(tile.places.sites), 1)
    at_sea = log_uniform(random, 0.05, 0.8) if random.random() < buoy_share else random.uniform(0.8, 1.5)
    siting = random.uniform(0.08, 0.25) * np.maximum(ashore, at_sea)
    gusts, stall, count = random.uniform(0.3, 1.1), random.uniform(0, 1.4), len(tile.winds)
    winds = tile.winds * np.exp(siting * normal(random, count)) + gusts * normal(random, count)
    return replace(tile, winds=winds * (np.abs(winds) > stall), obs_error=np.nan)


def augmented(tile: Tile, random: np.random.Generator) -> Tile:
    """Rescale the winds. Now and then spoil a report, add errors that are stated, or leave a background alone."""
    factor, count = np.exp(random.normal(0.05, 0.15)), len(tile.winds)
    winds = factor * tile.winds
    tile = replace(tile, background=factor * tile.background)
    if np.isnan(tile.obs_error):
        if (reports := tile.real[STATIONS].sum()) > 5 and random.random() < 0.1:
            wild = random.integers(min(reports, 20))
            winds[wild] = np.exp(2j * np.pi * random.random()) * log_uniform(random, 8, 70)
        forget_all = random.random() < 0.25
        forget = np.append(random.random(MAX_CONTEXT) < 0.03, np.full(TARGETS, random.random() < 0.4))
        tile = replace(tile, places=_disguise(tile.places, forget_all | forget, random))
    elif random.random() < 0.1:
        tile = replace(tile, obs_error=log_uniform(random, 0.1, 5))
        winds = winds + tile.obs_error * normal(random, count)
    is_station = np.arange(count) < MAX_CONTEXT
    if random.random() < 0.05:
        errors = log_uniform(random, 0.3, 6) * np.exp(random.normal(0, 0.5, count))
        tile = replace(tile, report_error=errors * is_station * (random.random(count) < random.uniform(0.1, 1.2)))
        winds = winds + tile.report_error * normal(random, count)
    if tile.background_km and random.random() < 0.04:  # no report at all, and so a remote tile
        tile = replace(tile, real=tile.real & ~is_station, radius_km=RADII_KM[0] * random.uniform(1, 2))
    return replace(tile, winds=winds)


def _disguise(places: Places, forget_elevation: np.ndarray, random: np.random.Generator) -> Places:
    """Blur the terrain of real stations: there are few enough for a model to learn them by heart."""
    assert places.sites is not None
    parts = vars(without_elevation(places.sites, forget_elevation)).values()
    blurred = (part * (1 + 0.1 * random.standard_normal(part.shape, np.float32)) for part in parts)
    return replace(places, sites=Sites(*blurred))
