"""A seeded, resumable training loop."""

from __future__ import annotations

import math
import shutil
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.stats import chi2
from torch import Tensor
from tqdm import tqdm

from windfill.errors import InputError, ModelError, notice
from windfill.files import atomic_path, check_writable
from windfill.models.base import Model, Prediction
from windfill.models.checkpoint import build, config_of, read_checkpoint, save_model
from windfill.models.cnp import CNPConfig
from windfill.models.layers import FieldConv
from windfill.models.steercnp import SteerCNPConfig
from windfill.models.steering import steer
from windfill.training.soap import Soap
from windfill.training.tasks import Batch

Sampler = Callable[[np.random.Generator, int, int], Batch]  # (generator, batch size, epoch)
_STEPS_PER_EPOCH = 50
_SEEDING = threading.Lock()  # torch has one generator for all threads


@dataclass(frozen=True)
class Recipe:
    """How to train. The same recipe, data and machine give the same weights, interrupted or not.

    With `minutes` they do not: the clock then ends the run, unless the steps run out first.
    """

    steps: int = 2000
    batch_size: int = 16
    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    seed: int = 0
    validate_every: int = 500
    bfloat16: bool = False  # for the convolutions: twice as fast on processors that have it
    compile: bool = False  # torch.compile: slow to start, then faster; needs a C++ compiler
    minutes: float | None = None
    squared_error_weight: float = 0.5  # in the loss; alone, the likelihood gives up on the hardest sites
    soap: bool = False  # in the place of AdamW: a little slower a step, and it needs fewer

    def __post_init__(self) -> None:
        if min(self.steps, self.batch_size, self.validate_every) < 1 or not self.learning_rate > 0 or self.seed < 0:
            raise InputError(
                "The steps, the batch size and the learning rate must be positive, and the seed at least 0."
            )
        if self.minutes is not None and not self.minutes > 0:
            raise InputError(f"The training time must be positive, not {self.minutes} minutes.")

    def progress(self, steps: int, minutes: float) -> float:
        """The share of the run that is done."""
        return min(max(steps / self.steps, minutes / self.minutes if self.minutes else 0.0), 1.0)


def new_model(config: SteerCNPConfig | CNPConfig, seed: int = 0, start_from: str | Path | None = None) -> Model:
    """A trainable model, with random weights or those of a checkpoint."""
    with _SEEDING, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)  # `torch.manual_seed` would also reset the caller's GPUs
        model = build(config)
        if isinstance(config, SteerCNPConfig):
            steer(model, config.group)
    if start_from is not None:
        weights = read_checkpoint(start_from)[1]
        with torch.no_grad():
            for name, parameter in model.named_parameters():
                if name in weights:
                    parameter.copy_(weights[name])
                elif name.startswith("scalar_stem"):  # added inputs start with no effect
                    parameter.zero_()
    return model


def train(
    model: Model,
    sampler: Sampler,
    validation: Mapping[str, Sequence[Batch]],
    recipe: Recipe,
    path: str | Path,
    device: torch.device | str = "cpu",
    fingerprint: str | None = None,
) -> dict[str, Any]:
    """Train `model`, and leave at `path` the weights with the best mean validation log-likelihood.

    `sampler(generator, batch size, epoch)` gives a `Batch`. `path` is untouched until the run ends. Till then
    the progress is in `<path>.resume` and the best weights in `<path>.best`. A second call carries on from there,
    unless its `fingerprint`, any text that identifies the data, differs. Returns the checkpoint's notes.
    """
    if not validation or not all(validation.values()):
        raise InputError("Training needs at least one validation batch, to choose the weights that it keeps.")
    path = Path(path)
    check_writable(path)
    model.to(device).train()
    trainable = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
    optimiser = _optimiser(model, trainable, recipe)
    resume_path, best_path = _resume_path(path), path.with_name(path.name + ".best")
    notes: dict[str, Any] = {"recipe": asdict(recipe), "step": 0, "minutes": 0.0, "best": None}
    if resume_path.exists():
        notes = _resume(resume_path, model, optimiser, recipe, fingerprint)
        _recover_best(model, notes, best_path, path)
    if fingerprint:
        notes["fingerprint"] = fingerprint
    started = time.monotonic() - 60 * notes["minutes"]

    def minutes() -> float:
        return (time.monotonic() - started) / 60

    convolutions = [module for module in model.modules() if isinstance(module, FieldConv)]
    forward = torch.compile(model) if recipe.compile else model
    steps = range(notes["step"], recipe.steps)
    total = None if recipe.minutes else recipe.steps
    for step in tqdm(iter(steps), "training", total, initial=notes["step"], unit="step", disable=None):
        batch = sampler(np.random.default_rng([recipe.seed, step]), recipe.batch_size, step // _STEPS_PER_EPOCH).to(
            device
        )
        warm_up = min((step + 1) / min(200, recipe.steps / 10 + 1), 1.0)
        for group in optimiser.param_groups:
            group["lr"] = recipe.learning_rate * (warm_up * (1 - recipe.progress(step, minutes())))
        with _prepared_filters(convolutions, recipe.bfloat16):
            loss = _loss(forward(batch.task), batch, recipe.squared_error_weight)
        optimiser.zero_grad()
        loss.backward()
        if torch.nn.utils.clip_grad_norm_(trainable.values(), 1.0).isfinite():
            optimiser.step()
        finished = recipe.progress(step + 1, minutes()) == 1
        if (step + 1) % recipe.validate_every and not finished:
            continue
        scores = {name: evaluate(model, batches, device) for name, batches in validation.items()}
        mean = _mean_loglik(scores)
        notes |= {"step": step + 1, "minutes": round(minutes(), 2), "validation": scores}
        summary = "; ".join(f"{name} {row['loglik']:.3f} ({row['rmse']:.3f})" for name, row in scores.items())
        notice(f"Step {step + 1}, {notes['minutes']:.1f} min. Validation log-likelihood (RMSE): {summary}")
        if not np.isfinite(mean):
            raise ModelError(f"Training diverged by step {step + 1}. Lower the learning rate.")
        if notes["best"] is None or mean > notes["best"]:
            notes["best"] = mean
        state = {f"{name}/{key}": value for name, p in trainable.items() for key, value in optimiser.state[p].items()}
        save_model(model, resume_path, notes, state)  # first: the best can be recovered from it
        if notes["best"] == mean:
            save_model(model, best_path, notes)
        if finished:
            break
    _copy(best_path, path)
    best_path.unlink()
    resume_path.unlink()
    return read_checkpoint(path)[0]["notes"]


def is_finished(path: Path) -> bool:
    """Whether `train` ran to its end for this checkpoint."""
    return path.exists() and not _resume_path(path).exists()


@torch.no_grad()
def evaluate(model: Model, batches: Sequence[Batch], device: torch.device | str = "cpu") -> dict[str, float]:
    """Mean log-likelihood, vector RMSE and the share within the 90% ellipse, over the scored targets."""
    rows = []
    for batch in (batch.to(device) for batch in batches):
        prediction, truth = model(batch.task), batch.truth
        inside = prediction.mahalanobis2(truth) < chi2.ppf(0.9, truth.shape[-1])
        scores = prediction.log_likelihood(truth), (prediction.mean - truth).square().sum(-1), inside
        rows.append(torch.stack(scores, -1).flatten(0, 1))
    scored = torch.cat([batch.scored.flatten() for batch in batches]).cpu()
    loglik, square, cover90 = torch.cat(rows).cpu()[scored].mean(0).tolist()
    return {"loglik": loglik, "rmse": square**0.5, "cover90": cover90}


def _optimiser(model: Model, trainable: dict[str, torch.nn.Parameter], recipe: Recipe) -> torch.optim.Optimizer:
    decayed = [p for name, p in trainable.items() if name.endswith(("weight", "weights"))]
    rest = [p for name, p in trainable.items() if not name.endswith(("weight", "weights"))]
    groups: list[dict[str, Any]] = [{"params": decayed}, {"params": rest, "weight_decay": 0.0}]
    if not recipe.soap:
        return torch.optim.AdamW(groups, betas=(0.9, 0.98), weight_decay=recipe.weight_decay, fused=True)
    rows: dict[Tensor, int] = {p: len(p) for p in decayed if p.ndim > 1}
    for conv in model.modules():
        if isinstance(conv, FieldConv) and conv.steerable is not None and conv.inputs.size == conv.inputs.hidden:
            # Between hidden fields, escnn's coefficients run by output field, then input field, then basis.
            coefficients: Any = conv.steerable
            rows[coefficients.weights] = math.gcd(len(coefficients.out_type), len(coefficients.weights))
    return Soap(groups, rows, recipe.weight_decay)


def _loss(prediction: Prediction, batch: Batch, squared_error_weight: float) -> Tensor:
    """Negative log-likelihood, plus squared error in units of the task's variance."""
    scored = batch.scored.float()
    weights = scored / (scored.sum(1, keepdim=True) + 4)  # a tile with few targets is a noisy teacher
    variance = prediction.covariance.detach().diagonal(dim1=-2, dim2=-1).sum(-1)
    tile_variance = (variance * scored).sum(1, keepdim=True) / scored.sum(1, keepdim=True)
    squared_error = (prediction.mean - batch.truth).square().sum(-1) / (tile_variance + 1e-3)
    losses = squared_error_weight * squared_error - prediction.log_likelihood(batch.truth)
    return (weights * losses).sum() / weights.sum()


@contextmanager
def _prepared_filters(convolutions: list[FieldConv], bfloat16: bool) -> Iterator[None]:
    """Expand the steerable filters ahead of the forward pass, which keeps escnn out of compiled code."""
    for conv in convolutions:
        dtype = torch.bfloat16 if bfloat16 and conv.kernel_size != (1, 1) else conv.weight.dtype
        weight, bias = conv.filters()
        conv.prepared = weight.to(dtype), bias.to(dtype)
    try:
        yield
    finally:
        for conv in convolutions:
            conv.prepared = None


def _resume_path(path: Path) -> Path:
    return path.with_name(path.name + ".resume")


def _mean_loglik(scores: Mapping[str, Mapping[str, float]]) -> float:
    return float(np.mean([row["loglik"] for row in scores.values()]))


def _copy(source: Path, path: Path) -> None:
    with atomic_path(path) as temporary:
        shutil.copyfile(source, temporary)


def _recover_best(model: Model, notes: dict[str, Any], best_path: Path, path: Path) -> None:
    """Make sure that `best_path` has the best weights of the resumed run."""
    for kept in (best_path, path):  # windfill 0.1 kept them at `path`, as does a run killed at its very end
        with suppress(ModelError):
            if read_checkpoint(kept)[0]["notes"].get("best") == notes["best"]:
                _copy(kept, best_path)
                return
    notes["best"] = _mean_loglik(notes["validation"])  # the kill came between the two saves, or the file is lost
    save_model(model, best_path, notes)


def _resume(
    path: Path, model: Model, optimiser: torch.optim.Optimizer, recipe: Recipe, fingerprint: str | None
) -> dict[str, Any]:
    header, weights, state = read_checkpoint(path)
    if fingerprint and header["notes"].get("fingerprint", fingerprint) != fingerprint:
        raise ModelError(
            f"{path} is an unfinished run, and the data differ from its own. Give the same files, period, inputs and "
            "background, or delete it to start again."
        )
    if Recipe(**header["notes"]["recipe"]) != recipe or config_of(header) != model.config:
        raise ModelError(f"{path} is an unfinished run with other settings. Repeat them, or delete it to start again.")
    with torch.no_grad():
        for name, parameter in model.named_parameters():
            parameter.copy_(weights[name])
            keys = [key.partition("/")[2] for key in state if key.startswith(f"{name}/")]
            if keys:
                optimiser.state[parameter] = {key: state[f"{name}/{key}"].to(parameter.device) for key in keys}
    notice(f"Resuming from step {header['notes']['step']}.")
    return header["notes"]
