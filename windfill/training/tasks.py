"""Draws tiles like those that inference will meet: a network, a tile on it, and withheld targets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from windfill.errors import InputError
from windfill.geo.sphere import Frame, chord, distance_km
from windfill.geo.terrain import Sites, without_elevation
from windfill.geo.tiles import MAX_CONTEXT, RADII_KM, Network
from windfill.inference.scene import Places, Scene, pairs
from windfill.models.base import Task
from windfill.training.sources import Source

TARGETS = 64
_ATTEMPTS = 2000
_LATTICE_SHARE = 0.25


class Batch(NamedTuple):
    """A task with its answers."""

    task: Task
    truth: Tensor  # (batch, targets, channels)
    scored: Tensor  # (batch, targets): False marks padding

    def to(self, device: torch.device | str) -> Batch:
        return Batch(self.task.to(device), self.truth.to(device), self.scored.to(device))

    @classmethod
    def hiding(cls, xy: Tensor, values: Tensor, context_sizes: Tensor, half_width: float) -> Batch:
        """Show the first `context_sizes` (batch,) of the points (batch, points, ...), and score the rest."""
        shown, most = torch.arange(xy.shape[1]) < context_sizes[:, None], int(context_sizes.max())
        context = xy[:, :most], values[:, :most] * shown[:, :most, None], shown[:, :most]
        return cls(Task(*context, xy, torch.full((len(xy),), float(half_width))), values, ~shown)

    def last_targets(self, count: int) -> Batch:
        task = replace(self.task, target_xy=self.task.target_xy[:, -count:])
        return Batch(task, self.truth[:, -count:], self.scored[:, -count:])


@dataclass(frozen=True)
class _Tile:
    frame: Frame
    radius_km: float
    stations: Places
    reports: np.ndarray  # (MAX_CONTEXT, variables)
    mask: np.ndarray
    targets: Places
    truth: np.ndarray  # (TARGETS,), complex
    scored: np.ndarray
    obs_error: float


class TileSampler:
    """Batches from `sources`, each a function of its random generator alone.

    Tiles are turned and mirrored at random. With `augment`, winds are rescaled and some reports are spoilt.
    """

    def __init__(self, sources: Sequence[Source], terrain_grid_size: int | None, *, augment: bool = True) -> None:
        self.sources, self.terrain_grid_size, self.augment = sources, terrain_grid_size, augment
        weights = np.array([source.weight for source in sources])
        self.odds = weights / weights.sum()

    def __call__(self, random: np.random.Generator, size: int, epoch: int = 0) -> Batch:
        tiles = [self._tile(self.sources[k], random, epoch) for k in random.choice(len(self.odds), size, p=self.odds)]
        both = _stack(tiles)
        frames, mirrored = both.frame.turned(random.uniform(0, 2 * np.pi, size)), random.random(size) < 0.5
        winds = both.reports[..., 0] + 1j * both.reports[..., 1]
        covariates = {name: both.reports[..., 2 + k] for k, name in enumerate(self.sources[0].covariates)}
        scene = Scene(frames, both.radius_km, both.stations, both.mask, both.targets)
        task, turn = scene.layout(self.terrain_grid_size, both.obs_error)
        task = replace(task, context_values=scene.values(winds, covariates))
        return _mirror(Batch(task, pairs(both.truth * turn), torch.from_numpy(both.scored)), torch.from_numpy(mirrored))

    def _tile(self, source: Source, random: np.random.Generator, epoch: int) -> _Tile:
        for _ in range(_ATTEMPTS):
            values, anchor = source.snapshot(random, epoch), source.anchor(random)
            if np.isfinite(values[anchor, :2]).all() and (tile := _draw_tile(source, values, anchor, random)):
                if source.as_stations:
                    tile = _as_anemometers(tile, random)
                return _augment(tile, random) if self.augment else tile
        raise InputError("These data give no training task: they need several valid winds within 400 km at one time.")


def _draw_tile(source: Source, values: np.ndarray, anchor: int, random: np.random.Generator) -> _Tile | None:
    def valid(index: np.ndarray) -> np.ndarray:
        return np.asarray(index[np.isfinite(values[index, 0] + values[index, 1])])

    here = Frame.at(source.lat[anchor], source.lon[anchor])
    if not source.is_grid:
        observed, withheld = _split_stations(source, valid, anchor, random)
    elif random.random() < _LATTICE_SHARE and not source.as_stations:
        observed = valid(_lattice(source, anchor, random))
    else:
        observed = valid(_scatter(source, here, random))
    if not len(observed):
        return None

    network, offset = Network(source.places.points[observed]), _in_disc(random, 1)[0] * 0.7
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
        withheld = valid(np.setdiff1d(_cells(source, frame, radius_km * _in_disc(random, TARGETS + 8, 0.6)), observed))
    else:
        withheld = withheld[distance_km(source.places.points[withheld], frame.origin) < radius_km]
    withheld = random.permutation(withheld[source.scored[withheld]])[:TARGETS]
    if not len(withheld):
        return None
    stations, targets = source.places[observed[context]], np.resize(withheld, TARGETS)
    truth = values[targets, 0] + 1j * values[targets, 1]
    scored, obs_error = np.arange(TARGETS) < len(withheld), 0.0 if source.is_grid else np.nan
    reports = values[observed[context]]
    return _Tile(frame, radius_km, stations, reports, context >= 0, source.places[targets], truth, scored, obs_error)


def _split_stations(
    source: Source, valid: Any, anchor: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A real network, sometimes thinned or cropped to give it edges, with whole sites withheld."""
    assert source.site is not None
    thinned = random.random() < 0.3
    near = valid(
        source.tree.query(source.places.points[anchor], min(900 if thinned else 350, len(source.lat)))[1].ravel()
    )
    _, site = np.unique(source.site[near], return_inverse=True)
    draw = random.random(site.max() + 1)[site]
    kept = _log_uniform(random, 0.04, 0.6) if thinned else random.uniform(0.55, 0.9)
    observed = draw < kept
    if random.random() < 0.25:
        middle = source.places.points[near[random.integers(min(len(near), 40))]]
        distance = distance_km(source.places.points[near], middle)
        observed &= distance <= np.sort(distance)[min(int(_log_uniform(random, 4, 100) / kept), len(near) - 1)]
    return near[observed], near[draw >= kept]


def _scatter(source: Source, here: Frame, random: np.random.Generator) -> np.ndarray:
    """Random cells in a disc around the anchor, or now and then far from it."""
    if random.random() < 0.5:
        radius_km, count = source.spacing_km * random.uniform(12, 30), random.integers(3, 60)
    else:
        radius_km, count = source.spacing_km * _log_uniform(random, 4, 70), int(_log_uniform(random, 1, 250))
    away_km = _log_uniform(random, 300, 4000) if random.random() < 0.06 else radius_km
    return _cells(source, here, away_km * _in_disc(random, 1) + radius_km * _in_disc(random, count))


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


def _as_anemometers(tile: _Tile, random: np.random.Generator) -> _Tile:
    """Give grid values the siting and sampling errors of stations, and their stalling in light air."""
    siting, gusts, stall = random.uniform(0.08, 0.25), random.uniform(0.3, 1.0), random.uniform(0, 1.4)

    def measured(winds: np.ndarray) -> np.ndarray:
        winds = winds * np.exp(siting * _normal(random, len(winds))) + gusts * _normal(random, len(winds))
        return np.asarray(winds * (np.abs(winds) > stall))

    winds = measured(tile.reports[:, 0] + 1j * tile.reports[:, 1])
    reports = np.column_stack([winds.real, winds.imag, tile.reports[:, 2:]])
    return replace(tile, reports=reports, truth=measured(tile.truth), obs_error=np.nan)


def _augment(tile: _Tile, random: np.random.Generator) -> _Tile:
    factor = np.exp(random.normal(0.05, 0.15))
    winds, truth = factor * (tile.reports[:, 0] + 1j * tile.reports[:, 1]), factor * tile.truth
    if np.isnan(tile.obs_error):
        if tile.mask.sum() > 5 and random.random() < 0.1:
            wild = random.integers(min(tile.mask.sum(), 20))
            winds[wild] = np.exp(2j * np.pi * random.random()) * _log_uniform(random, 8, 70)
        forget_all = random.random() < 0.25
        tile = replace(
            tile,
            stations=_disguise(tile.stations, forget_all | (random.random(MAX_CONTEXT) < 0.03), random),
            targets=_disguise(tile.targets, np.full(TARGETS, forget_all or random.random() < 0.4), random),
        )
    elif random.random() < 0.1:
        error = _log_uniform(random, 0.1, 5)
        winds, truth = winds + error * _normal(random, MAX_CONTEXT), truth + error * _normal(random, TARGETS)
        tile = replace(tile, obs_error=error)
    return replace(tile, reports=np.column_stack([winds.real, winds.imag, tile.reports[:, 2:]]), truth=truth)


def _disguise(places: Places, forget_elevation: np.ndarray, random: np.random.Generator) -> Places:
    """Blur the terrain of real stations: there are few enough for a model to learn them by heart."""
    assert places.sites is not None
    parts = vars(without_elevation(places.sites, forget_elevation)).values()
    blurred = (part * (1 + 0.1 * random.standard_normal(part.shape, np.float32)) for part in parts)
    return replace(places, sites=Sites(*blurred))


def _mirror(batch: Batch, chosen: Tensor) -> Batch:
    """Flip y in the chosen tiles. The weather is then that of the other hemisphere."""
    task, sign = batch.task, 1 - 2 * chosen.float()
    flip = torch.stack([torch.ones_like(sign), sign], -1)[:, None]
    terrain = task.terrain
    if terrain is not None:
        context, target = (
            replace(part, slopes=part.slopes * flip[:, None], axes=part.axes * flip[:, None])
            for part in (terrain.context, terrain.target)
        )
        maps = torch.where(chosen[:, None, None, None], terrain.maps.flip(2), terrain.maps)
        terrain = replace(terrain, context=context, target=target, maps=maps)
    values = torch.cat([task.context_values[..., :-2], task.context_values[..., -2:] * flip], -1)
    coriolis = None if task.coriolis is None else task.coriolis * sign
    task = replace(task, context_xy=task.context_xy * flip, context_values=values, target_xy=task.target_xy * flip)
    return Batch(replace(task, coriolis=coriolis, terrain=terrain), batch.truth * flip, batch.scored)


def _stack(items: Sequence[Any]) -> Any:
    """Stack nested dataclasses of arrays along a new first axis."""
    if isinstance(items[0], _Tile | Frame | Places | Sites):
        return type(items[0])(*(_stack(parts) for parts in zip(*(vars(item).values() for item in items), strict=True)))
    return np.stack(items)


def _in_disc(random: np.random.Generator, count: int, exponent: float = 0.5) -> np.ndarray:
    return np.asarray(random.random(count) ** exponent * np.exp(2j * np.pi * random.random(count)))


def _normal(random: np.random.Generator, count: int) -> np.ndarray:
    return np.asarray(random.normal(size=count) + 1j * random.normal(size=count))


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
