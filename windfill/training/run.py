"""From a user's files and choices to a checkpoint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.models.base import Fields
from windfill.models.checkpoint import config_of, read_checkpoint
from windfill.models.cnp import CNPConfig
from windfill.models.registry import SHIPPED, resolve_device
from windfill.models.steercnp import SteerCNPConfig
from windfill.schema.anemometers import at_standard_height
from windfill.schema.datasets import COVARIATES, is_grid
from windfill.schema.regions import hours_in, split_by_time
from windfill.training.fingerprint import fingerprint
from windfill.training.sources import Source
from windfill.training.tasks import TileSampler
from windfill.training.trainer import Recipe, new_model, train

KINDS = ("steercnp", "convcnp", "cnp")
PAPER_SCALE = 3.4162  # m/s: what the paper divides its winds by
_VALIDATION_TILES = 256
_PAIRED_WEIGHT = 3.0  # tasks with the background for each one without, which keeps the model good without it


@dataclass(frozen=True)
class Design:
    """Which model to build."""

    kind: str = "steercnp"
    group: str = "C4"
    plain: bool = False  # the paper's model: no terrain and no first guess
    covariates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"Unknown model {self.kind!r}. Use {', '.join(KINDS)}.")
        if not set(self.covariates) <= set(COVARIATES):
            raise InputError(f"The extra inputs can be {' and '.join(COVARIATES)}, not {', '.join(self.covariates)}.")

    def config(self) -> SteerCNPConfig | CNPConfig:
        shared: dict[str, Any] = {
            "inputs": Fields(len(self.covariates), 1),
            "covariates": self.covariates,
            "value_scale": PAPER_SCALE,
        }
        if self.kind == "cnp":
            return CNPConfig(**shared)
        group = "C1" if self.kind == "convcnp" else self.group.upper()
        shared |= dict.fromkeys(("terrain", "first_guess", "smooth_terrain", "consensus"), not self.plain)
        return SteerCNPConfig(group, **shared)


def train_on(
    datasets: Sequence[xr.Dataset],
    path: Path,
    design: Design,
    recipe: Recipe,
    start_from: str | None = None,
    device: str = "auto",
    background: xr.Dataset | None = None,
) -> dict[str, Any]:
    """Train on standard Datasets of regions, grids or stations. `start_from` is a model's name or path.

    With a `background`, the model learns both with and without it. A region's test times are left alone.
    Returns the checkpoint's notes.
    """
    start = None if start_from is None else SHIPPED.get(start_from, Path(start_from))
    config = (
        design.config() if start is None else _with_covariates(config_of(read_checkpoint(start)[0]), design.covariates)
    )
    if background is not None:
        if not (isinstance(config, SteerCNPConfig) and config.terrain and config.first_guess):
            raise InputError("A CNP or a --plain model cannot take a background. Leave out --background.")
        config = replace(config, background=True)
    model = new_model(config, recipe.seed, start)
    make = partial(Source, covariates=config.covariates, smooth_terrain=model.smooth_terrain)
    identity = fingerprint(datasets, config.covariates, background)
    datasets = [data if is_grid(data) else at_standard_height(data) for data in datasets]
    parts = [_split(make(data), data) for data in datasets]
    if background is not None:
        parts += [_split(make(data, background=background, weight=_PAIRED_WEIGHT), data) for data in datasets]
    training, validation = zip(*parts, strict=True)
    checker, random = TileSampler(validation, model.terrain_grid_size, augment=False), np.random.default_rng(0)
    batches = [checker(random, 16) for _ in range(_VALIDATION_TILES // 16)]
    sampler = TileSampler(training, model.terrain_grid_size)
    return train(model, sampler, {"withheld": batches}, recipe, path, resolve_device(device), identity)


def _with_covariates(config: SteerCNPConfig | CNPConfig, covariates: tuple[str, ...]) -> SteerCNPConfig | CNPConfig:
    if not covariates or covariates == config.covariates:
        return config
    if config.covariates or isinstance(config, CNPConfig):
        raise InputError(
            "The extra inputs of that checkpoint cannot be changed. Train from scratch, or leave out --inputs."
        )
    return replace(config, inputs=Fields(len(covariates), 1), covariates=covariates)


def _split(source: Source, data: xr.Dataset) -> tuple[Source, Source]:
    """The training and the validation part."""
    if "split" in data.variables:
        parts = [np.intersect1d(hours_in(data, name), source.hours) for name in ("train", "validation")]
        if not len(parts[0]):
            raise InputError("A region has no training times. Cut it again from more hours, and without --split.")
        if len(parts[1]):
            return source.restricted(hours=parts[0]), source.restricted(hours=parts[1])
        source = source.restricted(hours=parts[0])
    if len(source.hours) >= 4:
        held = split_by_time(source.data.time.values[source.hours]).values == 2
        return source.restricted(hours=source.hours[~held]), source.restricted(hours=source.hours[held])
    held = source.lat > np.quantile(source.lat, 0.8)  # too few hours: withhold the northern fifth
    return source.restricted(scored=~held), source.restricted(scored=held)
