"""What the paper's two tables share: the models by name, one timed training run, and its stored scores."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from windfill.errors import InputError
from windfill.files import atomic_path
from windfill.models.base import Model
from windfill.models.checkpoint import load_checkpoint
from windfill.models.cnp import CNPConfig
from windfill.models.groups import Group
from windfill.models.registry import resolve_device
from windfill.models.steercnp import SteerCNPConfig
from windfill.training.tasks import Batch
from windfill.training.trainer import Recipe, Sampler, is_finished, new_model, train

GROUPS = ("SO2", "C4", "C8", "C16", "D4", "D8")
MODELS = ("GP", "CNP", "ConvCNP", *GROUPS)
GRID_SIZE = 29
_WIDTH = 32
_FEWEST_FIELDS = 4


def add_options(parser: argparse.ArgumentParser, folder: Path, models: Sequence[str]) -> None:
    names = {name.lower(): name for name in MODELS} | {"so(2)": "SO2"}

    def model(text: str) -> str:
        return names.get(text.lower(), text)

    def minutes(text: str) -> float:
        if not 0 < float(text) < math.inf:
            raise ValueError(text)
        return float(text)

    def seed(text: str) -> int:
        if not 0 <= int(text) < 2**32:
            raise ValueError(text)
        return int(text)

    parser.add_argument("--model", nargs="+", type=model, choices=MODELS, default=models)
    parser.add_argument("--minutes", type=minutes, default=3.0, help="of training for each model (default: 3)")
    parser.add_argument("--seeds", "--seed", nargs="+", type=seed, default=[0], help="one run for each (default: 0)")
    parser.add_argument("--folder", type=Path, default=folder, help=f"for checkpoints and scores (default: {folder})")


def config_for(name: str, head: str, **settings: Any) -> SteerCNPConfig | CNPConfig:
    """The plain model `name`: no terrain and no first guess."""
    if name == "CNP":
        return CNPConfig(head="image" if head == "image" else "moments", frequencies=3, **settings)
    group = "C1" if name == "ConvCNP" else name
    width = max(_WIDTH, _FEWEST_FIELDS * Group.named(group).field_size)
    return SteerCNPConfig(group, grid_size=GRID_SIZE, width=width, head=head, **settings)


def held_out_generator(split: str) -> np.random.Generator:
    """Random numbers for "validation" or "test". The trainer's come from [seed, step], never from three numbers."""
    return np.random.default_rng([0, 0, 1 + ("validation", "test").index(split)])


def trained(
    config: SteerCNPConfig | CNPConfig,
    sampler: Sampler,
    validation: Sequence[Batch],
    minutes: float,
    seed: int,
    path: Path,
) -> Model:
    """The model at `path`, first trained for what is left of `minutes`."""
    if not is_finished(path):
        device = resolve_device("auto")
        recipe = Recipe(
            steps=10**9,
            minutes=minutes,
            seed=seed,
            learning_rate=3e-3 if isinstance(config, CNPConfig) else 6e-3,
            weight_decay=0.01,
            squared_error_weight=0.0,
            validate_every=1000,
            bfloat16=device.type == "cpu" and _has_bfloat16(),
        )
        train(new_model(config, seed), sampler, {"validation": validation}, recipe, path, device)
    return load_checkpoint(path)


@torch.no_grad()
def log_likelihood(model: Model, batches: Sequence[Batch]) -> float:
    """The paper's score: the mean over each task's targets, then over the tasks."""
    means = [(model(task).log_likelihood(truth) * scored).sum(1) / scored.sum(1) for task, truth, scored in batches]
    return float(torch.cat(means).mean())


def stored(path: Path, compute: Callable[[], dict[str, float]]) -> dict[str, float]:
    """The scores in the JSON file at `path`, computed if it is not there yet."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        scores = compute()
        with atomic_path(path) as temporary:
            temporary.write_text(json.dumps(scores))
    try:
        return json.loads(path.read_text())
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Delete it to score that model again.") from error


def summary(scores: Sequence[float], digits: int) -> str:
    """The mean over seeds, with their standard deviation if there are several."""
    spread = f" ± {np.std(scores, ddof=1):.{digits}f}" if len(scores) > 1 else ""
    return f"{np.mean(scores):.{digits}f}{spread}"


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _has_bfloat16() -> bool:
    """Whether the processor has it. Emulated, it is slower than float32."""
    capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()  # older torch cannot tell
    return bool(capabilities.get("avx512_bf16"))
