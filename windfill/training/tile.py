"""One training task on the sphere: a network, a tile on it, and withheld targets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windfill.geo.sphere import Frame, chord, distance_km
from windfill.geo.tiles import MAX_CONTEXT, RADII_KM, Network
from windfill.inference.points import Places
from windfill.training.draws import in_disc, log_uniform
from windfill.training.sources import Source

TARGETS = 64
STATIONS, WITHHELD = np.s_[:MAX_CONTEXT], np.s_[MAX_CONTEXT:]


@dataclass(frozen=True)
class Tile:
    """The arrays run over the STATIONS, then the WITHHELD targets. Winds are east + i north."""

    frame: Frame
    radius_km: float
    index: np.ndarray  # of the source's points
    places: Places
    real: np.ndarray  # False marks padding
    winds: np.ndarray
    covariates: np.ndarray  # (points, covariates)
    obs_error: float
    report_error: np.ndarray
    background: np.ndarray  # (points, wind or mean around)
    background_km: float  # its spacing, or 0 for none

    @property
    def xy_km(self) -> np.ndarray:
        return self.frame.project(self.places.points)


def draw_tile(source: Source, values: np.ndarray, anchor: int, random: np.random.Generator) -> Tile | None:
    """A tile near the point `anchor` of a snapshot, chosen much as at inference. None if it has nothing to teach."""

    def valid(index: np.ndarray) -> np.ndarray:
        return np.asarray(index[source.is_valid(values[index])])

    here = Frame.at(source.lat[anchor], source.lon[anchor])
    if not source.is_grid:
        observed, withheld = _split_stations(source, valid, anchor, random)
    elif random.random() < source.lattice_share and not (source.as_stations or source.has_background):
        observed = valid(_lattice(source, anchor, random))
    else:
        observed = valid(_scatter(source, here, random))
    if not len(observed):
        return None

    network, offset = Network(source.places.points[observed]), in_disc(random, 1)[0] * 0.7
    centres = here.unproject(RADII_KM * offset)
    # A crowded neighbour hands targets down, so tiles finer than they need be are common.
    level = next(
        k for k, radius in enumerate(RADII_KM) if radius < 3 or not network.crowded(centres[k : k + 1], radius)[0]
    )
    level += int(level > 0 and random.random() < 0.35)
    radius_km = float(RADII_KM[level])
    frame = Frame.through(centres[level])
    context = network.context(frame.origin[None], radius_km)[0]

    if source.is_grid:
        withheld = valid(np.setdiff1d(_cells(source, frame, radius_km * in_disc(random, TARGETS + 8, 0.6)), observed))
    else:
        withheld = withheld[distance_km(source.places.points[withheld], frame.origin) < radius_km]
    withheld = random.permutation(withheld[source.scored[withheld]])[:TARGETS]
    if not len(withheld):
        return None
    index = np.concatenate([observed[context], np.resize(withheld, TARGETS)])
    winds, covariates, background = source.split(values[index])
    return Tile(
        frame,
        radius_km,
        index,
        source.places[index],
        np.concatenate([context >= 0, np.arange(TARGETS) < len(withheld)]),
        winds,
        covariates,
        0.0 if source.is_grid else np.nan,
        np.zeros(len(index)),
        background,
        source.background_km,
    )


def _split_stations(
    source: Source, valid: Callable[[np.ndarray], np.ndarray], anchor: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A real network, sometimes thinned or cropped to give it edges, with whole sites withheld."""
    assert source.site is not None
    # A background matters most where stations are few.
    thinned = random.random() < (0.4 if source.has_background else 0.3)
    near = valid(
        source.tree.query(source.places.points[anchor], min(900 if thinned else 350, len(source.lat)))[1].ravel()
    )
    _, site = np.unique(source.site[near], return_inverse=True)
    draw = random.random(site.max() + 1)[site]
    kept = log_uniform(random, 0.04, 0.6) if thinned else random.uniform(0.55, 0.9)
    observed = draw < kept
    if random.random() < (0.5 if source.has_background else 0.25):
        middle = source.places.points[near[random.integers(min(len(near), 40))]]
        distance = distance_km(source.places.points[near], middle)
        observed &= distance <= np.sort(distance)[min(int(log_uniform(random, 4, 100) / kept), len(near) - 1)]
    return near[observed], near[draw >= kept]


def _scatter(source: Source, here: Frame, random: np.random.Generator) -> np.ndarray:
    """Random cells in a disc around the anchor, or now and then far from it."""
    if random.random() < 0.5:
        radius_km, count = source.spacing_km * random.uniform(12, 30), random.integers(3, 60)
    else:
        radius_km, count = source.spacing_km * log_uniform(random, 4, 70), int(log_uniform(random, 1, 250))
    away_km = log_uniform(random, 300, 4000) if random.random() < 0.06 else radius_km
    return _cells(source, here, away_km * in_disc(random, 1) + radius_km * in_disc(random, count))


def _lattice(source: Source, anchor: int, random: np.random.Generator) -> np.ndarray:
    """Every few cells around the anchor, as in regridding; sometimes with an edge or a hole."""
    stride = random.choice([2, 3, 4, 4, 5, 6, 8])
    axes = []
    for middle, size in zip(np.unravel_index(anchor, source.shape), source.shape, strict=True):
        index = middle + random.integers(stride) + stride * np.arange(-10, 10)
        axes.append(index[(index >= 0) & (index < size)])
    cells = (axes[0][:, None] * source.shape[1] + axes[1]).ravel()
    if len(cells) and random.random() < 0.2:
        hole = source.places.points[random.choice(cells)]
        cells = cells[
            distance_km(source.places.points[cells], hole) > source.spacing_km * stride * random.uniform(1, 8)
        ]
    return cells


def _cells(source: Source, frame: Frame, xy_km: np.ndarray) -> np.ndarray:
    distance, index = source.tree.query(frame.unproject(xy_km), distance_upper_bound=float(chord(source.spacing_km)))
    return np.unique(index[np.isfinite(distance)])
