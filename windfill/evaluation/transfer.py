"""Models trained on one region and scored on all, by the paper's protocol."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import torch

from windfill.errors import InputError, ModelError, notice
from windfill.files import make_folder
from windfill.io.containers import naming
from windfill.io.grids import open_grid
from windfill.models.base import Model
from windfill.models.checkpoint import read_checkpoint
from windfill.models.registry import resolve_device, resolve_model
from windfill.schema.datasets import required_covariates
from windfill.schema.regions import disc_of, hours_in
from windfill.training.disc_tasks import DiscSampler
from windfill.training.fingerprint import fingerprint
from windfill.training.run import KINDS, Design
from windfill.training.sources import Source
from windfill.training.tasks import Batch
from windfill.training.trainer import Recipe, evaluate, is_finished, new_model, train

MODELS = ("gp", "cnp", "convcnp", "steercnp")
SCORES = ("loglik", "rmse", "cover90")
_UNTRAINED = ("gp", "default")
_TEST_TASKS = 320


@dataclass(frozen=True)
class Experiment:
    """Each of `models` is gp, default, cnp, convcnp or steercnp, the last with an optional group and +full."""

    regions: tuple[Path, ...]
    folder: Path  # for the checkpoints
    models: tuple[str, ...] = MODELS
    train_on: tuple[str, ...] = ()  # the default is every region that has training times
    seeds: int = 3
    recipe: Recipe = Recipe()
    covariates: tuple[str, ...] = ()
    device: str = "auto"


def run_transfer(experiment: Experiment) -> pd.DataFrame:
    """A row of scores for each model, seed, training region and test region. Finished trainings are reused."""
    paths = {path.stem: path.absolute() for path in experiment.regions}
    if len(paths) < len(experiment.regions) or experiment.seeds < 1:
        raise InputError("Each region needs a file name of its own, and there must be at least one seed.")
    hours = {name: _split_sizes(path, experiment.covariates) for name, path in paths.items()}
    teachers = experiment.train_on or [name for name, sizes in hours.items() if sizes["train"]]
    designs = {model: _design(model, experiment.covariates) for model in experiment.models}
    unfit = [name for name in teachers if not all(hours.get(name, {}).get(split) for split in ("train", "validation"))]
    if unfit or (not teachers and any(designs.values())):
        raise InputError(
            f"Cannot train on {', '.join(unfit) or 'any region'}: give a region, of {', '.join(paths)}, that has "
            "training and validation times."
        )
    tests = {name: path for name, path in paths.items() if hours[name]["test"]}
    if not tests:
        raise InputError("No region has test times. Cut one without --split, or with --split test.")
    make_folder(experiment.folder)
    experiment = replace(experiment, folder=experiment.folder.absolute())
    runs = [
        _Run(experiment, model, design, teacher, seed, tests)
        for model, design in designs.items()
        for teacher, seed in (
            [(paths[name], seed) for name in teachers for seed in range(experiment.seeds)] if design else [(None, 0)]
        )
    ]
    results = dask.compute(*(dask.delayed(run.scores)() for run in runs))
    return pd.DataFrame([row for rows in results for row in rows])


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """The mean of each score over the seeds, and its standard deviation."""
    grouped = scores.groupby(["model", "trained_on", "scored_on"], sort=False)
    columns = {
        f"{name}{suffix}": grouped[name].agg(how) for name in SCORES for suffix, how in (("", "mean"), ("_std", "std"))
    }
    return pd.DataFrame(columns | {"seeds": grouped.size()}).reset_index()


def as_text(summary: pd.DataFrame) -> str:
    """A table for each score: models down, test regions across."""
    tables = []
    for name in SCORES:
        cells = summary[name].map("{:.3f}".format) + summary[f"{name}_std"].map(
            lambda std: "" if np.isnan(std) else f" ± {std:.3f}"
        )
        table = summary.assign(cell=cells).pivot_table(
            "cell", ["model", "trained_on"], "scored_on", "first", sort=False
        )
        tables.append(f"{name}\n{table.to_string()}")
    return "\n\n".join(tables)


@dataclass(frozen=True)
class _Run:
    experiment: Experiment
    name: str
    design: Design | None
    teacher: Path | None
    seed: int
    tests: dict[str, Path]

    def scores(self) -> list[dict[str, object]]:
        device = resolve_device(self.experiment.device)
        model = resolve_model(
            self._trained(self.design, self.teacher, device) if self.design and self.teacher else self.name, device
        )
        labels = {"model": self.name, "trained_on": self.teacher.stem if self.teacher else "-", "seed": self.seed}
        return [
            labels | {"scored_on": name} | evaluate(model, _fixed_batches(path, "test", model, _TEST_TASKS), device)
            for name, path in self.tests.items()
        ]

    def _trained(self, design: Design, teacher: Path, device: torch.device) -> Path:
        recipe, region = replace(self.experiment.recipe, seed=self.seed), open_grid(teacher)
        settings = design, recipe, disc_of(region), region.time.values.tolist(), region.split.values.tolist()
        digest = hashlib.sha256(repr(settings).encode()).hexdigest()[:8]  # other settings must not reuse these weights
        path = (
            self.experiment.folder
            / f"{self.name.replace(':', '-')}_{teacher.stem}_seed{self.seed}_{digest}.safetensors"
        )
        identity = fingerprint([region], design.covariates)
        if not is_finished(path):
            notice(f"Training {self.name} on {teacher.stem}, seed {self.seed}.")
            model = new_model(design.config(), self.seed)
            validation = {teacher.stem: _fixed_batches(teacher, "validation", model, _TEST_TASKS // 2)}
            train(model, _sampler(teacher, "train", model, 128), validation, recipe, path, device, identity)
        elif read_checkpoint(path)[0]["notes"].get("fingerprint", identity) != identity:
            raise ModelError(
                f"The data in {teacher} differ from those that {path} was trained on. "
                "Delete that checkpoint, or choose another folder."
            )
        return path


def _design(name: str, covariates: tuple[str, ...]) -> Design | None:
    if name in _UNTRAINED:
        return None
    kind, _, group = name.removesuffix("+full").partition(":")
    if kind not in KINDS:
        raise InputError(
            f"Unknown model {name!r}. "
            f"Use {', '.join((*_UNTRAINED, *KINDS))}, or the like of steercnp:D4 and steercnp+full."
        )
    design = Design(kind, group or "C4", not name.endswith("+full"), covariates)
    design.config()  # refuses an unknown group before any training
    return design


def _split_sizes(path: Path, covariates: Sequence[str]) -> dict[str, int]:
    region = open_grid(path)
    with naming(path):
        disc_of(region)
        required_covariates(region, covariates)
    return {split: len(hours_in(region, split)) for split in ("train", "validation", "test")}


def _sampler(path: Path, split: str, model: Model, targets: int) -> DiscSampler:
    region = open_grid(path)
    source = Source(region, covariates=model.covariates, smooth_terrain=model.smooth_terrain)
    source = source.restricted(hours=hours_in(region, split))
    return DiscSampler(source, disc_of(region), model.terrain_grid_size, targets)


def _fixed_batches(path: Path, split: str, model: Model, tasks: int) -> list[Batch]:
    """The same tasks for every model."""
    sampler, random = _sampler(path, split, model, 256), np.random.default_rng(0)
    return [sampler(random, 16, epoch) for epoch in range(tasks // 16)]
